"""A fit's estimates on each effect scale. Each is computed when it is first asked for, and kept."""

from functools import cached_property

import numpy as np
import pandas as pd

from hetdecomp.additive.additivity import additivity_p_values
from hetdecomp.additive.published import PublishedSurface
from hetdecomp.additive.several import AdditiveFormulaSurface
from hetdecomp.additive.surface import AdditiveSurface
from hetdecomp.errors import HetdecompError
from hetdecomp.formulas import TAKE_UP, formula_of, own_response
from hetdecomp.inference.pooling import Pooled
from hetdecomp.inference.saturated import SaturatedSurface
from hetdecomp.inference.scales import SCALES, Scale, scale_for
from hetdecomp.inference.several import FormulaSurface
from hetdecomp.inference.surface import Surface
from hetdecomp.inference.take_up import TakeUpSurface
from hetdecomp.inference.unit_of_effect import PooledVariances
from hetdecomp.nuisance.analysis import Analysis
from hetdecomp.results.compliers import Compliers, unmoved_studies
from hetdecomp.settings import Settings
from hetdecomp.support.arguments import one_of
from hetdecomp.support.spelling import option, spelled


class Surfaces:
    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
        self._by_scale: dict[str, Surface] = {}
        self._additivity: dict[str, dict[str, float]] = {}
        # By response of a formula; None is the outcome.
        self._pooled: dict[int | None, Pooled] = {}

    def pooled(self, response: int | None = None) -> Pooled:
        """The saturated model's estimates of each arm, which all its scales share. Take no names from its rows."""
        if response not in self._pooled:
            analysis = self._analysis if response is None else self._analysis.of_response(response)
            self._pooled[response] = Pooled(analysis)
        return self._pooled[response]

    @cached_property
    def of_rows(self) -> "Surfaces":
        """Without the published studies, for the checks that need rows."""
        return self if self._analysis.published is None else _OfRows(self._analysis.without_published())

    def take_over(self, other: "Surfaces") -> None:
        """Keep what has been estimated of the same analysis under other names."""
        studies = self._analysis.roster.studies
        self._by_scale = {scale: surface.under_names(studies) for scale, surface in other._by_scale.items()}
        self._additivity = other._additivity
        self._pooled = other._pooled
        if "of_rows" in vars(other) and self.of_rows is not self:
            self.of_rows.take_over(other.of_rows)

    def on(self, scale: str) -> Surface:
        name = one_of("scale", scale, list(SCALES))
        if name not in self._by_scale:
            self._by_scale[name] = self._estimate(name).under_names(self._analysis.roster.studies)
        return self._by_scale[name]

    def additivity(self, scale: str) -> pd.Series:
        """For an additive fit: the p-values of the hypothesis that the studies share their slopes."""
        if self._analysis.rows.n_studies == 1:
            return pd.Series({"either": np.nan}, name="p_value")
        surface = self.of_rows.on(scale)
        assert isinstance(surface, AdditiveSurface)
        if scale not in self._additivity:
            settings = self._analysis.settings
            self._additivity[scale] = additivity_p_values(surface, settings.control.draws, settings.seed)
        return pd.Series(self._additivity[scale], name="p_value", dtype=float)

    def _estimate(self, name: str) -> Surface:
        settings = self._analysis.settings
        outcome = self._analysis.first_pass.outcome
        scale = scale_for(name, settings, outcome)
        formula = formula_of(settings)
        if formula is None:
            return self._additive(scale) if settings.is_additive else SaturatedSurface(self.pooled(), scale)
        if settings.is_additive:
            if formula is TAKE_UP:
                self.compliers.refuse_without_first_stage()
            return AdditiveFormulaSurface(formula, self._analysis, scale)
        if formula is TAKE_UP:
            return TakeUpSurface(self._responses, unmoved_studies(self._analysis))
        variances = PooledVariances(self._analysis, self.pooled()) if formula.needs_variance else None
        return FormulaSurface(formula, self._responses, scale, variances)

    @property
    def _responses(self) -> list[Pooled]:
        """The saturated model's estimates for each response of a formula. The last is the outcome."""
        further = range(own_response(self._analysis.settings))
        return [*map(self.pooled, further), self.pooled()]

    @cached_property
    def compliers(self) -> Compliers:
        analysis = self._analysis
        if analysis.settings.roles.received is None:
            raise HetdecompError(
                "This fit does not know who received the treatment, so it has no effects among compliers. "
                f"Fit again with {option('received')}."
            )
        difference = SCALES["difference"]
        received: Surface
        outcome: Surface
        if analysis.settings.is_additive:
            positions = range(len(TAKE_UP.responses))
            received, outcome = (AdditiveSurface(analysis.of_response(each), difference) for each in positions)
        else:
            received, outcome = (SaturatedSurface(each, difference) for each in self._responses)
        return Compliers(analysis, outcome, received)

    def _additive(self, scale: Scale) -> Surface:
        if self._analysis.published is not None:
            return PublishedSurface(self._analysis, scale)
        return AdditiveSurface(self._analysis, scale)


class _OfRows(Surfaces):
    """Beside published studies, one study with an effect is enough."""

    def _additive(self, scale: Scale) -> Surface:
        return AdditiveSurface(self._analysis, scale, fewest_effects=1)


def needs_rows(asked: str) -> HetdecompError:
    how = spelled("Use fit.without_published().", "Leave it out, or leave out --published.")
    return HetdecompError(f"{asked} needs each study's rows, and some of these are known only from their papers. {how}")


def needs_saturated(asked: str) -> HetdecompError:
    return HetdecompError(
        f"{asked} needs the saturated model's chances of being in each study, and this fit is additive. Leave it out, "
        f"or fit the larger studies with {option('model', 'saturated')}."
    )


def refuse_formula(settings: Settings, asked: str) -> None:
    """For an analysis that works from the outcome's own regressions, and would miss the other responses."""
    formula = formula_of(settings)
    if formula is not None:
        raise formula.refusal(asked)

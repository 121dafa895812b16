"""How much all the studies differ, and why: τ² and its parts."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hetdecomp.data.sample import Rows
from hetdecomp.errors import HetdecompError, HetdecompWarning
from hetdecomp.inference.orders import PAPER_TAU_ORDER, Order, coefficients, components_of
from hetdecomp.inference.tau import TauEstimates, TauTests, corrected_shares, estimate_tau, retest_tau
from hetdecomp.notes.note import Note
from hetdecomp.notes.results import tau_leaves_out
from hetdecomp.presentation.names import component_names, scale_name
from hetdecomp.presentation.summary import Hint, Summary, Table
from hetdecomp.presentation.tables import tau_tables
from hetdecomp.published.described import Roster
from hetdecomp.results.base import Result
from hetdecomp.results.fit import ThetaFit
from hetdecomp.results.fragility import cochran_p, most_extreme, repeat_notes, seed_notes, study_notes
from hetdecomp.results.notes import NO_CASE_MIX, order_sentence, printed, studies_among
from hetdecomp.results.tau_wording import tau_sentences, weighting_sentence
from hetdecomp.support.arguments import by_position_of_study, one_of
from hetdecomp.support.arrays import Floats
from hetdecomp.support.spelling import option
from hetdecomp.support.wording import quoted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEFT_OUT_AT_ONCE = 100


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TauDecomposition(Result):
    """The variance of θ over all combinations of studies, and its parts. Made by `tau_decomp`.

    Attributes
    ----------
    fit
        The fit that it came from.
    study_weights
        Each study's share, in the order of ``fit.studies``.
    order
        ``"shapley"``, or the sources in the order in which they are conditioned on.
    scale, level
        The effect scale and the confidence level.
    test
        ``"precision"`` or ``"unweighted"``.
    """

    fit: ThetaFit
    study_weights: tuple[float, ...]
    order: Order
    scale: str
    level: float
    _table: pd.DataFrame
    _missing: tuple[str, ...] = ()
    test: str = "precision"
    _each_left_out: Sequence[TauTests] = ()

    def tidy(self) -> pd.DataFrame:
        """One row a component.

        ``estimate``, ``std_error``, ``percent`` and ``percent_std_error`` are the paper's, and include sampling
        noise. ``corrected`` has the noise removed and may be negative, even beside a small p-value: it counts
        imprecise comparisons as much as precise ones, and the test does not. ``conf_low``, ``conf_high`` and
        ``p_value`` are about the true value and hold at zero. ``corrected_percent`` floors each source at zero, and is
        NaN when the total cannot be told from zero or its corrected value is not above zero.
        """
        return self._table.copy()

    def leave_one_out(self) -> pd.DataFrame:
        """τ² among the other studies, for each study in turn: ``left_out``, ``component``, ``corrected``, ``p_value``.

        The study gets weight 0 and the others keep their proportions. Nothing is refitted, so its rows still
        inform the models. It needs three studies.
        """
        if len(self._included) < 3:
            raise HetdecompError(
                "Leaving a study out needs at least three studies, since τ² needs two that remain; this τ² has only "
                f"{quoted(self.fit.studies[s] for s in self._included)}. delta_decomp() compares two studies."
            )
        return self._left_out.copy()

    def fragility(self) -> list[Note]:
        """A `Note` on each finding that hangs on one study, or on the choice of folds. Usually there are none."""
        found = self._table.set_index("component")
        names = component_names(self.fit.settings)
        notes = []
        if len(self._included) > 2 and (found["p_value"] <= 1 - self.level).any():
            if len(self._included) > _LEFT_OUT_AT_ONCE:
                left_out = self._leaving_out(most_extreme(self.fit, self.scale, np.array(self.study_weights)))
            else:
                left_out = self._left_out
            notes += study_notes(found, left_out, self._upper_limits, self._cochran_p, self.level, names)
        if self.fit.settings.repeats > 1:
            notes += repeat_notes(found, self._by_repeat["p_value"], self.level, names)
        return notes + self._seed_notes()

    def plot(self, kind: str = "components", *, ax: "Axes | None" = None) -> "Axes":
        """Draw τ², and return the axes, which are new without ``ax``.

        ``"components"`` is a bar for each of the paper's estimates, hatched where it is sampling noise; under it is
        the corrected estimate with its interval. ``"leave_one_out"`` is the corrected total and its sources without
        each study in turn.
        """
        from hetdecomp.presentation.plots.variances import left_out_dots, tau_bars

        name = scale_name(self.scale, self.fit.settings)
        if one_of("kind", kind, ["components", "leave_one_out"]) == "leave_one_out":
            return left_out_dots(
                self._table, self.leave_one_out(), name, self.level, ax, component_names(self.fit.settings)
            )
        return tau_bars(self._table, name, self.level, ax, component_names(self.fit.settings))

    def summary(self, *, paper_shares: bool = True) -> Summary:
        """The paper's table, with or without its shares; the corrected table; what they say; and the fit's notes."""
        settings = self.fit.settings
        parts: list[Table | str] = [
            *tau_tables(self._table, self.level, component_names(self.fit.settings), paper_shares=paper_shares)
        ]
        if not settings.roles.covariates:
            parts.append(NO_CASE_MIX)
        parts += self._missing
        parts += tau_sentences(self._table, self.level, self.test, component_names(self.fit.settings))
        parts += self._seed_notes()
        parts += weighting_sentence(self.fit.studies, self.study_weights)
        parts += order_sentence(self.order, PAPER_TAU_ORDER, settings)
        parts += printed(self.fit.notes_on(self.scale))
        parts.append(Hint("tidy() gives these numbers, unscaled, as a data frame, and plot() draws them."))
        studies = studies_among(self.study_weights)
        return Summary(f"Heterogeneity τ² across {studies} ({scale_name(self.scale, settings)})", parts)

    @property
    def _included(self) -> list[int]:
        return np.flatnonzero(self.study_weights).tolist()

    def _without(self, study: Hashable) -> Floats:
        return _without(np.array(self.study_weights), self.fit.studies.index(study))

    def _upper_limits(self, left_out: Hashable) -> pd.Series:
        table = tau_table(self.fit, self._without(left_out), self.order, self.scale, self.level, self.test)
        return table.set_index("component")["conf_high"]

    def _cochran_p(self, left_out: Hashable) -> float:
        return cochran_p(self.fit, self.scale, self._without(left_out))

    def _seed_notes(self) -> list[Note]:
        found = self._table.set_index("component")
        return seed_notes(found, self.fit.settings, lambda: self._by_repeat["corrected"]["total"], self.level)

    @cached_property
    def _left_out(self) -> pd.DataFrame:
        if self._each_left_out:
            return self._left_out_table(self._included, self._each_left_out)
        return self._leaving_out(self._included)

    def _leaving_out(self, studies: list[int]) -> pd.DataFrame:
        shares = np.array(self.study_weights)
        tests = []
        for first in range(0, len(studies), _LEFT_OUT_AT_ONCE):
            batch = studies[first : first + _LEFT_OUT_AT_ONCE]
            tests += self._retest(self.fit, [_without(shares, study) for study in batch])
        return self._left_out_table(studies, tests)

    def _left_out_table(self, studies: list[int], tests: Sequence[TauTests]) -> pd.DataFrame:
        labels = [self.fit.studies[s] for s in studies]
        components = self._table["component"].tolist()
        return pd.DataFrame(
            {
                "left_out": [label for label in labels for _ in components],
                "component": components * len(tests),
                "corrected": np.concatenate([each.corrected for each in tests]),
                "p_value": np.concatenate([each.p_value for each in tests]),
            }
        )

    @cached_property
    def _by_repeat(self) -> dict[str, pd.DataFrame]:
        """(repeats, components) tables, of the repeats in which every study has a value on this scale."""
        shares = np.array(self.study_weights)
        tests = []
        for repeat in range(self.fit.settings.repeats):
            fit = ThetaFit(self.fit.analysis.repeat(repeat))
            with suppress(HetdecompError):
                if fit.surface(self.scale).complete_studies(shares)[self._included].all():
                    tests += self._retest(fit, [shares])
        return {
            name: pd.DataFrame([getattr(each, name) for each in tests], columns=self._table["component"], dtype=float)
            for name in ("corrected", "p_value")
        }

    def _retest(self, fit: ThetaFit, weightings: list[Floats]) -> list[TauTests]:
        combinations = coefficients(self.order, fit.settings.roles.splits_heterogeneity)
        return retest_tau(fit.surface(self.scale), combinations, weightings, fit.settings, self.test)


def resolve_study_weights(given: Any, roster: Rows | Roster) -> Floats:
    """(K,) shares from ``"equal"``, ``"size"``, a dict by study or a list in the studies' order."""
    n_studies = roster.n_studies
    if isinstance(given, str) and given in ("equal", "size"):
        return np.full(n_studies, 1 / n_studies) if given == "equal" else roster.population_shares
    values: Any = given
    if isinstance(given, Mapping | pd.Series):
        by_study = by_position_of_study(option("study_weights"), given, roster.studies)
        values = [by_study.get(study) for study in range(n_studies)]
    has_one_each = isinstance(values, Sequence | np.ndarray) and len(values) == n_studies
    are_weights = has_one_each and all(isinstance(value, Real) and 0 <= float(value) < np.inf for value in values)
    if not are_weights or np.count_nonzero(values) < 2:
        raise HetdecompError(
            f'{option("study_weights")} must be "equal", "size", or a non-negative number for each of '
            f"{quoted(roster.studies)}, at least two of them above zero; got {given!r}."
        )
    return np.asarray(values, dtype=float) / np.sum(values)


def usable_shares(fit: ThetaFit, scale: str, wanted: Floats) -> tuple[Floats, tuple[str, ...]]:
    """Without the studies that have no value on this scale, and a note that names them. It is also a warning.

    In the additive model such studies are ordinary, and the fit's own notes name them.
    """
    surface = fit.surface(scale)
    shares = surface.complete_studies(wanted)
    is_left_out = (wanted > 0) & (shares == 0)
    if fit.settings.is_additive or not is_left_out.any():
        return shares, ()
    left_out = [fit.studies[study] for study in np.flatnonzero(is_left_out)]
    every_cell = np.arange(len(shares) ** 3)
    note = tau_leaves_out(left_out, surface.why_missing(every_cell) or "")
    warnings.warn(HetdecompWarning(note), stacklevel=3)
    return shares, (note,)


def _without(shares: Floats, study: int) -> Floats:
    others = shares.copy()
    others[study] = 0
    return others / others.sum()


def without_each(shares: Floats) -> list[Floats]:
    """The shares without each study that has one; or none, if those are too few, or too many to test at once."""
    included = np.flatnonzero(shares).tolist()
    if not 2 < len(included) <= _LEFT_OUT_AT_ONCE:
        return []
    return [_without(shares, study) for study in included]


def tau_table(fit: ThetaFit, shares: Floats, order: Order, scale: str, level: float, test: str) -> pd.DataFrame:
    return as_table(tau_estimates(fit, shares, order=order, scale=scale, level=level, test=test), fit, level)


def tau_estimates(
    fit: ThetaFit, shares: Floats, *, order: Order, scale: str, level: float, test: str, further: Sequence[Floats] = ()
) -> TauEstimates:
    """With the tests under any ``further`` shares, from the same draws."""
    combinations = coefficients(order, fit.settings.roles.splits_heterogeneity)
    surface = fit.surface(scale)
    key = ("tau", combinations.tobytes(), test, level, tuple(shares), tuple(map(tuple, further)))
    estimate = partial(estimate_tau, surface, combinations, shares, fit.settings, test, level, further)
    return surface.once(key, estimate)


def as_table(tau: TauEstimates, fit: ThetaFit, level: float) -> pd.DataFrame:
    components = components_of(fit.settings.roles.splits_heterogeneity)
    total = components.index("total")
    detected = tau.p_value[total] <= 1 - level and tau.corrected[total] > 0
    return pd.DataFrame(
        {
            "component": components,
            "estimate": tau.estimate,
            "std_error": tau.std_error,
            "percent": 100 * tau.share,
            "percent_std_error": 100 * tau.share_std_error,
            "corrected": tau.corrected,
            "corrected_percent": 100 * corrected_shares(tau.corrected) if detected else np.nan,
            "conf_low": tau.low,
            "conf_high": tau.high,
            "p_value": tau.p_value,
        }
    )

"""The result of `theta`: every cell of θ, from which the decompositions follow without refitting."""

import os
import warnings
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hetdecomp.additive.conversion import as_additive
from hetdecomp.diagnostics.second_opinion.comparison import Comparison
from hetdecomp.errors import HetdecompError, OverlapWarning
from hetdecomp.inference.pooling import Pooled
from hetdecomp.inference.saturated import SaturatedSurface
from hetdecomp.inference.surface import Surface
from hetdecomp.meta.prediction import PREDICTIONS
from hetdecomp.notes.note import Note, reworded
from hetdecomp.nuisance.analysis import Analysis
from hetdecomp.presentation.names import outcome_name, scale_name
from hetdecomp.presentation.summary import Hint, Summary, Table
from hetdecomp.presentation.tables import estimates_table
from hetdecomp.results.base import Result
from hetdecomp.results.baseline import Baseline, baseline
from hetdecomp.results.cells import cell_table, heatmap, listed_cells
from hetdecomp.results.checks import Checks
from hetdecomp.results.compliers import compliers_plot, summary_parts
from hetdecomp.results.curves import as_curves, curve_points
from hetdecomp.results.diagnostics import Diagnostics
from hetdecomp.results.estimate import Estimate
from hetdecomp.results.fit_plots import check_plot_arguments, curves_plot, effects_plot
from hetdecomp.results.labels import labelled
from hetdecomp.results.meta_analysis import METHODS, MetaAnalysis, meta_analysis
from hetdecomp.results.notes import design_sentence, printed
from hetdecomp.results.ordinal import as_win_probabilities, level_shares, levels_of, levels_plot, wins_table
from hetdecomp.results.population import OverlapPopulation, overlap_population
from hetdecomp.results.standardized import effects_table, own_or_standardized
from hetdecomp.results.storage import write_analysis
from hetdecomp.results.surfaces import Surfaces, refuse_formula
from hetdecomp.results.surfaces import needs_saturated as needs_saturated
from hetdecomp.settings import Settings
from hetdecomp.support.arguments import fraction, one_of, position_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Beyond so many studies, an additive fit lists only their own cells.
_MOST_IN_FULL = 30
# Beyond so many, its summary lists only the largest studies.
_MOST_LISTED = 40


@dataclass(frozen=True, eq=False, repr=False)
class ThetaFit(Result):
    """Estimates of θ(s_Y, s_M, s_W) for every combination of three studies. Made by `theta` or `load`.

    θ is the treatment effect among people with the covariates of study s_W, if their mediators arose as in
    study s_M and their outcomes as in study s_Y. ``fit[s_Y, s_M, s_W]`` is one cell, as an `Estimate`.
    """

    analysis: Analysis

    @property
    def studies(self) -> tuple[Hashable, ...]:
        """The studies' labels, in sorted or category order; and then any published ones, in their table's order."""
        return self.analysis.roster.studies

    @property
    def n(self) -> int:
        """The number of rows analysed."""
        return len(self.analysis.rows)

    @property
    def settings(self) -> Settings:
        """How the analysis was set up."""
        return self.analysis.settings

    @property
    def columns(self) -> pd.DataFrame:
        """How each column was understood: ``column``, ``role``, ``read_as``, and ``missing`` among analysed rows."""
        return self.analysis.columns.copy()

    @property
    def notes(self) -> tuple[Note, ...]:
        """What was dropped, merged, clipped or found doubtful: each a `Note`, the gravest first."""
        return self.notes_on("difference")

    def __getitem__(self, studies: tuple[Any, Any, Any]) -> Estimate:
        if not isinstance(studies, tuple) or len(studies) != 3:
            raise HetdecompError(
                f"A cell needs three studies: fit[outcome_study, mediator_study, covariate_study]; got {studies!r}."
            )
        surface = self.surface("difference")
        cell = np.array([[position_of(label, self.studies, "study")] for label in studies])
        return Estimate(surface, surface.cells(*cell))

    def tidy(self, level: float = 0.95, scale: str = "difference") -> pd.DataFrame:
        """One row a cell: its three studies, ``estimate``, ``std_error``, ``conf_low``, ``conf_high``, ``plug_in``.

        On the ``"risk_ratio"`` and ``"odds_ratio"`` scales the values are logarithms. An additive fit of more than 30
        studies lists only their own cells: index it for any other, or see `study_decomp`.
        """
        own_only = self.settings.is_additive and len(self.studies) > _MOST_IN_FULL
        cells = listed_cells(len(self.studies), own_only)
        return cell_table(self.analysis, self.surface(scale), cells, level).drop(columns="p_value")

    def study_effects(self, level: float = 0.95, scale: str = "difference", *, population: Any = None) -> pd.DataFrame:
        """Each study's own effect θ(s, s, s): ``study``, ``n``, ``estimate``, ``std_error``, limits and ``p_value``.

        On a ratio scale these are logarithms, and ``ratio``, ``ratio_low`` and ``ratio_high`` are added.
        With ``population`` they are what each study would have found among the same people: those of one study,
        all the studies' ``"pooled"``, or the ``"target"`` that was given to `theta`. With survey weights, choose
        ``"pooled_by_rows"`` or ``"pooled_by_weight"``. ``attrs["population"]`` names the people in words.
        """
        surface = self.surface(scale)
        effects = own_or_standardized(self.analysis, surface, population)
        return effects_table(self.analysis, surface, effects, level)

    def complier_effects(self, level: float = 0.95) -> pd.DataFrame:
        """For a fit with ``received``: each ``study``'s ``first_stage``, and its effect among compliers, ``estimate``.

        The first stage is by how much assignment raises the share who receive the treatment; it has limits of its own.
        ``conf_low`` and ``conf_high`` are Fieller's, and are infinite where the first stage could be 0. ``p_value`` is
        that of the effect of assignment. Both stay valid where the first stage is weak, which ``std_error`` does not.
        In an additive fit, ``attrs["common"]`` has the same figures for all the studies together.
        """
        return self._surfaces.compliers.table(fraction("level", level))

    def win_probabilities(self, level: float = 0.95, *, population: Any = None) -> pd.DataFrame:
        """For an `Ordinal` outcome: `study_effects`, as the chance that a treated person is on a higher level than a
        control, with a tie counted as half. So 0.5 is no effect.
        """
        levels_of(self.settings)
        return as_win_probabilities(self.study_effects(level, population=population))

    def levels(self) -> pd.DataFrame:
        """For an `Ordinal` outcome: a row for each ``study``, ``arm`` (``treated`` says which) and ``level``.

        ``count`` is its rows, and ``share`` its part of the arm, with any survey weights. Neither is adjusted for
        covariates. With imputations they are the means over the completed data sets.
        """
        return level_shares(self.analysis)

    def meta_analysis(
        self,
        scale: str = "difference",
        *,
        population: Any = None,
        method: str = "dl",
        level: float = 0.95,
        prediction: str = "plug_in",
    ) -> MetaAnalysis:
        """Cochran's Q, I² and the random-effects τ² of `study_effects`.

        ``method="dl"`` is DerSimonian and Laird's. ``"reml"`` is better: restricted maximum likelihood, Hartung and
        Knapp's standard error, intervals for τ² and I², and a prediction interval for a new study.

        With ``prediction="full"`` that interval allows for the error in τ², as in reports. ``"plug_in"`` takes τ² as
        known, as metafor does, and is too narrow when the studies differ little.
        """
        one_of("method", method, METHODS)
        if one_of("prediction", prediction, PREDICTIONS) == "full" and method != "reml":
            raise HetdecompError('Only method="reml" gives a prediction interval. Add it, or leave out `prediction`.')
        surface = self.surface(scale)
        effects = own_or_standardized(self.analysis, surface, population)
        return meta_analysis(surface, self.analysis, effects, method, fraction("level", level), prediction)

    def additive(self) -> "ThetaFit":
        """The additive model, from this fit's own ensembles. No learner is refitted.

        Its numbers are close to those of ``theta(model="additive")``, whose learners see less of the studies.
        """
        return self if self.settings.is_additive else self._additive

    def without_published(self) -> "ThetaFit":
        """The same fit for the studies with rows alone. No learner is refitted."""
        if self.analysis.published is None:
            return self
        if self.analysis.rows.n_studies < 2:
            raise HetdecompError("Only one study has rows, so without the published ones there is nothing to compare.")
        return ThetaFit(self.analysis.without_published())

    def additivity(self, scale: str = "difference") -> pd.Series:
        """P-values of the additive model's assumption, that the studies share their slopes. Small ones reject it.

        They are for the ``covariates`` and the ``mediators``, where there are any, and for ``either``.
        """
        return self.additive()._surfaces.additivity(scale)

    def at(self, horizon: float) -> "ThetaFit":
        """The same fit at another of the horizons of its `Survival` outcome. Nothing is refitted."""
        survival = self.analysis.timed().settings.at(horizon)
        return self if survival == self.settings.survival else ThetaFit(self.analysis.at(survival))

    def curves(self, level: float = 0.95) -> pd.DataFrame:
        """For a `Survival` outcome: each study's risk, or restricted mean time, had all its people been in one arm.

        One row for each ``study``, ``arm`` (its label; ``treated`` says which) and ``horizon``, with ``estimate``,
        ``std_error`` and limits that hold for that row alone. ``unadjusted`` is the Kaplan–Meier or Aalen–Johansen
        value, and ``at_risk`` counts the arm's rows that are still followed.
        """
        level = fraction("level", level)
        points = []
        for horizon in self.analysis.timed().settings.horizons:
            fit = self.at(horizon)
            points.append(curve_points(fit.analysis, fit.analysis.timed(), fit.surface("difference"), level))
        return as_curves(self.analysis, pd.concat(points))

    def on_overlap(self) -> "ThetaFit":
        """The same fit for the kinds of people that every study has. Nothing is refitted.

        Each person is weighted by how well all the studies represent people like them, so no estimate rests on
        extrapolation. That answers a different question: `overlap_population` shows who is left. It warns if
        some studies share almost nobody, since no weights can mend that.
        """
        if self._checks.unshared:
            warnings.warn(OverlapWarning(reworded(self._checks.unshared)), stacklevel=2)
        return ThetaFit(replace(self.analysis, settings=replace(self.settings, on_overlap=True)))

    def overlap_population(self) -> OverlapPopulation:
        """Who counts in `on_overlap`: effective sizes, and covariate means before and after, by study."""
        return overlap_population(self.analysis, self._checks.unshared)

    def baseline(self) -> Baseline:
        """Each variable by study and arm, as in a paper's first table; and how many rows were left out, and why."""
        return baseline(self.analysis)

    def labelled(self, labels: Any = None) -> "ThetaFit":
        """The same fit under display names, which all its results then use. Arguments may give either name.

        ``labels`` maps a column or a study to its name, and ``"column=level"`` to that level's:
        ``{"y": "Any disorder", "NYC": "New York", "sex=2": "Female"}``. Other columns get their labels from the
        Stata, SPSS, SAS or R file that `read_data` read, if it had any.
        """
        analysis = labelled(self.analysis, labels)
        return self if analysis is self.analysis else self.renamed(analysis)

    def diagnostics(self) -> Diagnostics:
        """A second opinion on each study, overlap, effective sizes, clipping, influential rows and the learners."""
        return self._checks.diagnostics()

    def summary(self) -> Summary:
        """The study effects, how they were estimated, and any notes."""
        settings = self.settings
        effects = self.analysis.roster.with_marks(self.study_effects())
        caption = f"Each study's own effect ({scale_name('difference', settings)})"
        if settings.is_additive and len(effects) > _MOST_LISTED:
            caption += ", in the 10 largest; study_effects() has all"
            effects = effects.nlargest(10, "n")
        parts: list[Table | str] = [estimates_table(effects, ["study"], 0.95, caption)]
        if settings.roles.received is not None:
            parts += summary_parts(self.complier_effects().loc[effects.index], settings, 0.95)
        if settings.kind_name == "ordinal":
            parts.append(wins_table(as_win_probabilities(effects), 0.95))
        parts.append(design_sentence(self.analysis))
        if settings.on_overlap:
            parts += overlap_population(self.analysis).summary().content
        parts += printed(self.notes, in_full=True)
        hint = Hint(
            "Next: tau_decomp(fit) compares all the studies, study_decomp(fit) each with their mean, and "
            "delta_decomp(fit, ...) any two."
        )
        heading = f"Effect of {settings.roles.treatment} on {outcome_name(settings)} in {len(self.studies)} studies"
        return Summary(heading, [*parts, hint])

    def plot(
        self,
        kind: str = "forest",
        *,
        level: float = 0.95,
        scale: str = "difference",
        outcome_study: Any = None,
        mediator_study: Any = None,
        covariate_study: Any = None,
        population: Any = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the fit, and return the axes.

        Parameters
        ----------
        kind
            ``"forest"``, each study's own effect; ``"heatmap"``, a slice of θ; ``"curves"``, as in `curves`, with a
            panel for each study, of which the first is returned; ``"compliers"``, as in `complier_effects`;
            ``"levels"``, as in `levels`, as stacked bars; or ``"overlap"`` or ``"learners"``, as in `Diagnostics.plot`.
        level, scale
            The confidence level and the effect scale of a forest plot or a heat map. Curves take the level.
        outcome_study, mediator_study, covariate_study
            For a heat map, name one study to hold that index fixed. By default the mediators come from the outcome
            study, so that only the case mix changes along a row, and the diagonal holds the studies' own effects.
        population
            For a forest plot, draw under each study's own effect its effect in this population; see `study_effects`.
        ax
            Matplotlib axes to draw on. By default, those of a new figure.
        """
        given = {"outcome_study": outcome_study, "mediator_study": mediator_study, "covariate_study": covariate_study}
        held = {name: study for name, study in given.items() if study is not None}
        check_plot_arguments(kind, level, scale, held, population)
        if kind == "heatmap":
            return heatmap(self.analysis, self.surface(scale), held, level, ax)
        if kind == "forest":
            return effects_plot(self.analysis, self.study_effects, level, scale, population, ax)
        if kind == "compliers":
            return compliers_plot(self.complier_effects(level), self.settings, level, ax)
        if kind == "levels":
            return levels_plot(self.levels(), self.settings, ax)
        if kind == "curves":
            return curves_plot(self.analysis, self.curves(level), level, ax)
        return self.diagnostics().plot(kind, ax=ax)

    def save(self, path: str | os.PathLike[str], *, data: bool = False) -> None:
        """Write the fit to one file, which `load` opens. Guard it as you guard the data.

        It holds each row's study, arm and outcome, and enough to work out its covariates and mediators. With
        ``data=True`` it also holds those columns as they were read, which `explain` needs.
        """
        if data and not self.analysis.samples:
            raise HetdecompError("This fit was saved without data=True, so it has no columns to save. Fit it again.")
        write_analysis(self.analysis, path, data)

    # From here on, everything serves the package and is not public. Nor is `analysis`.

    def renamed(self, analysis: Analysis) -> "ThetaFit":
        """For an ``analysis`` that differs from this one's in its names alone, so that the estimates can be kept."""
        fit = ThetaFit(analysis)
        fit._surfaces.take_over(self._surfaces)
        return fit

    def surface(self, scale: str) -> Surface:
        return self._surfaces.on(scale)

    def saturated_surface(self, scale: str, asked: str) -> SaturatedSurface:
        refuse_formula(self.settings, asked)
        surface = self.surface(scale)
        if not isinstance(surface, SaturatedSurface):
            raise needs_saturated(asked)
        return surface

    def notes_on(self, scale: str) -> tuple[Note, ...]:
        return self._checks.notes_on(scale)

    def take_up_cautions(self) -> list[Note]:
        return [] if self.settings.roles.received is None else list(self._surfaces.compliers.cautions())

    @property
    def pooled(self) -> Pooled:
        return self._surfaces.pooled()

    @property
    def overlap_note(self) -> Note | None:
        return self._checks.overlap_note

    @property
    def comparison(self) -> Comparison | None:
        return self._checks.comparison

    @cached_property
    def by_block(self) -> tuple["ThetaFit", ...]:
        """For mediators in order, the fits with the first block, the first two, and so on up to this one.

        Each is brought to this fit's horizon and population.
        """
        earlier = self.analysis.earlier
        if earlier is None:
            return (self,)
        if self.settings.survival is not None:
            earlier = earlier.at(self.settings.survival)
        earlier = replace(earlier, settings=replace(earlier.settings, on_overlap=self.settings.on_overlap))
        return (*ThetaFit(earlier).by_block, self)

    @cached_property
    def _surfaces(self) -> Surfaces:
        return Surfaces(self.analysis)

    @cached_property
    def _checks(self) -> Checks:
        return Checks(self.analysis, self._surfaces)

    @cached_property
    def _additive(self) -> "ThetaFit":
        return ThetaFit(as_additive(self.analysis))

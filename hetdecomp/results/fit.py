"""The result of `theta`: every cell of θ, from which the decompositions follow without refitting."""

import os
import warnings
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hetdecomp.arguments import fraction, one_of, position_of
from hetdecomp.errors import HetdecompError, HetdecompWarning
from hetdecomp.inference import overlap, weight_checks
from hetdecomp.inference.classical import meta_analyze
from hetdecomp.inference.pooling import Pooled
from hetdecomp.inference.scales import SCALES
from hetdecomp.inference.surface import Surface, Wald
from hetdecomp.nuisance.analysis import Analysis
from hetdecomp.presentation.names import effect_name, scale_name, words
from hetdecomp.presentation.summary import Hint, Summary
from hetdecomp.presentation.tables import estimates_table
from hetdecomp.printing import Text
from hetdecomp.results.base import Result, wald_columns
from hetdecomp.results.diagnostics import Diagnostics
from hetdecomp.results.estimate import Estimate
from hetdecomp.results.meta_analysis import MetaAnalysis
from hetdecomp.results.notes import clipping_note, design_sentence, learner_note
from hetdecomp.results.storage import write_analysis
from hetdecomp.settings import Settings
from hetdecomp.wording import listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CELL_COLUMNS = ["outcome_study", "mediator_study", "covariate_study"]


@dataclass(frozen=True, eq=False, repr=False)
class ThetaFit(Result):
    """Estimates of θ(s_Y, s_M, s_W) for every combination of three studies. Made by `theta` or `load`.

    θ is the treatment effect among people with the covariates of study s_W, if their mediators arose as in
    study s_M and their outcomes as in study s_Y. ``fit[s_Y, s_M, s_W]`` is one cell, as an `Estimate`.
    """

    _analysis: Analysis
    _pooled: Pooled

    @property
    def studies(self) -> tuple[Hashable, ...]:
        """The studies' labels, in sorted or category order."""
        return self._analysis.rows.studies

    @property
    def n(self) -> int:
        """The number of rows analysed."""
        return len(self._analysis.rows)

    @property
    def settings(self) -> Settings:
        """How the analysis was set up."""
        return self._analysis.settings

    @property
    def columns(self) -> pd.DataFrame:
        """How each column was understood: ``column``, ``role``, ``read_as``, and ``missing`` among analysed rows."""
        return self._analysis.columns.copy()

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What was dropped, merged, clipped or found doubtful. Every printed result repeats these."""
        found = (self._overlap_note, learner_note(self._analysis), clipping_note(self._analysis))
        return tuple(map(Text, (*self._analysis.notes, *filter(None, found))))

    def __getitem__(self, studies: tuple[Any, Any, Any]) -> Estimate:
        if not isinstance(studies, tuple) or len(studies) != 3:
            raise HetdecompError(
                f"A cell needs three studies: fit[outcome_study, mediator_study, covariate_study]; got {studies!r}."
            )
        surface = self._difference
        cell = surface.cell(*(position_of(label, self.studies, "study") for label in studies))
        return Estimate(surface, surface.selector(np.array([cell])))

    def tidy(self, level: float = 0.95, scale: str = "difference") -> pd.DataFrame:
        """One row a cell: its three studies, ``estimate``, ``std_error``, ``conf_low``, ``conf_high``, ``plug_in``.

        On the ``"risk_ratio"`` and ``"odds_ratio"`` scales the values are logarithms.
        """
        surface = self._surface(scale)
        wald = _cells(surface, np.arange(len(surface.estimate)))
        table = wald_columns(wald, fraction("level", level), p_value=False).assign(plug_in=surface.plug_in)
        return pd.concat([self._cell_labels(), table], axis=1)

    def study_effects(self, level: float = 0.95, scale: str = "difference") -> pd.DataFrame:
        """Each study's own effect θ(s, s, s): ``study``, ``n``, ``estimate``, ``std_error``, limits and ``p_value``.

        On a ratio scale these are logarithms, and ``ratio``, ``ratio_low`` and ``ratio_high`` are added.
        """
        table = wald_columns(self._own_effects(scale), fraction("level", level), ratio=SCALES[scale].is_ratio)
        sizes = pd.DataFrame({"study": list(self.studies), "n": np.bincount(self._analysis.rows.study)})
        return pd.concat([sizes, table], axis=1)

    def meta_analysis(self, scale: str = "difference") -> MetaAnalysis:
        """Cochran's Q, I² and the random-effects τ² of the study effects."""
        surface = self._surface(scale)
        own = np.array([surface.cell(s, s, s) for s in range(len(self.studies))])
        effects, crude = surface.contrast(surface.selector(own)), self._pooled.crude[:, own]
        # Without events a study's standard error is near 0, and it would outweigh all the others.
        eventless = (crude[0] == crude[1]) & np.isin(crude[0], (0, 1) if self.settings.outcome_labels else 0)
        kept = np.flatnonzero((effects.std_error > 0) & ~eventless)
        reasons = [
            f"Study {self.studies[s]!r} is left out. "
            + (
                surface.why_missing(own[[s]])
                or ("It has no events." if not crude[:, s].any() else "Its outcome does not vary.")
            )
            for s in range(len(own))
            if s not in kept
        ]
        if len(kept) < 2:
            raise HetdecompError(f"A meta-analysis needs two studies. {' '.join(reasons)}")
        effects = Wald(effects.estimate[kept], effects.std_error[kept], effects.freedom[kept])
        return MetaAnalysis(
            **meta_analyze(effects.estimate, effects.std_error),
            _studies=tuple(self.studies[s] for s in kept),
            _effects=effects,
            _scale_name=self._scale_name(scale),
            _left_out=tuple(reasons),
        )

    def diagnostics(self) -> Diagnostics:
        """Overlap, effective sample sizes, clipping, influential rows and the learners' weights."""
        analysis = self._analysis
        studies, treatment, absent = (table.copy() for table in self._overlap)
        sizes = self._cell_labels().assign(**weight_checks.effective_sizes(self._pooled))
        if not self.settings.roles.mediators:
            sizes = sizes[sizes["mediator_study"] == sizes["outcome_study"]].iloc[:, :5].reset_index(drop=True)
        labels = np.array([*self.studies, None], dtype=object)
        learners, learner_notes = (
            table.assign(outcome_study=labels[table["outcome_study"].to_numpy(int)])
            for table in (analysis.learners, analysis.learner_notes)
        )
        return Diagnostics(
            overlap=studies,
            treatment_overlap=treatment,
            absent_levels=absent,
            effective_sizes=sizes,
            clipped=weight_checks.clipped_counts(analysis),
            influential_rows=weight_checks.influential_rows(self._difference.covariance),
            learners=learners,
            learner_notes=learner_notes,
        )

    def summary(self) -> Summary:
        """The study effects, how they were estimated, and any notes."""
        roles = self.settings.roles
        caption = f"Each study's own effect ({self._scale_name('difference')})"
        return Summary(
            f"Effect of {roles.treatment} on {roles.outcome} in {len(self.studies)} studies",
            [
                estimates_table(self.study_effects(), ["study"], 0.95, caption),
                design_sentence(self._analysis),
                *self._printed_notes,
                Hint("Next: delta_decomp(fit, ...) compares two studies, and tau_decomp(fit) all of them."),
            ],
        )

    def plot(
        self,
        kind: str = "forest",
        *,
        level: float = 0.95,
        scale: str = "difference",
        outcome_study: Any = None,
        mediator_study: Any = None,
        covariate_study: Any = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the fit, and return the axes.

        Parameters
        ----------
        kind
            ``"forest"``, each study's own effect; ``"heatmap"``, a slice of θ; or ``"overlap"`` or ``"learners"``,
            as in `Diagnostics.plot`.
        level, scale
            The confidence level and the effect scale of a forest plot or a heat map.
        outcome_study, mediator_study, covariate_study
            For a heat map, name one study to hold that index fixed. By default the mediators come from the outcome
            study, so that only the case mix changes along a row, and the diagonal holds the studies' own effects.
        ax
            Matplotlib axes to draw on. By default, those of a new figure.
        """
        from hetdecomp.presentation.plots.effects import forest

        one_of("kind", kind, ["forest", "heatmap", "overlap", "learners"])
        given = zip(CELL_COLUMNS, (outcome_study, mediator_study, covariate_study), strict=True)
        held = {name: study for name, study in given if study is not None}
        if held and kind != "heatmap":
            raise HetdecompError(f'{listed(held)} chooses a slice of θ, so it needs kind="heatmap"; got {kind!r}.')
        if kind == "heatmap":
            return self._heatmap(held, level, scale, ax)
        if kind == "forest":
            effects = self.study_effects(level, scale)
            label = self._effect_name(scale).capitalize()
            return forest(effects, self.studies, label, level, ax, ratio=SCALES[scale].is_ratio)
        if (level, scale) != (0.95, "difference"):
            raise HetdecompError(f"level and scale do not apply to kind={kind!r}. Leave them out.")
        return self.diagnostics().plot(kind, ax=ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to one file, which `load` opens. It holds each row's study, arm and outcome."""
        write_analysis(self._analysis, path)

    @cached_property
    def _difference(self) -> Surface:
        return Surface(self._pooled, SCALES["difference"])

    @cached_property
    def _overlap(self) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
        analysis = self._analysis
        return (
            overlap.study_overlap(analysis),
            overlap.treatment_overlap(analysis),
            overlap.absent_levels(analysis),
        )

    @cached_property
    def _overlap_note(self) -> str | None:
        return overlap.overlap_message(*self._overlap)

    @property
    def _printed_notes(self) -> list[str]:
        return [f"Note: {note}" for note in self.notes]

    def _surface(self, scale: str) -> Surface:
        check_scale(scale, self.settings, self._analysis.cross_fits[0].outcome)
        return self._difference if scale == "difference" else Surface(self._pooled, SCALES[scale])

    def _scale_name(self, scale: str) -> str:
        return scale_name(scale, self.settings.outcome_labels is not None)

    def _effect_name(self, scale: str) -> str:
        return effect_name(scale, self.settings.outcome_labels is not None)

    def _own_effects(self, scale: str, studies: Iterable[int] | None = None) -> Wald:
        surface = self._surface(scale)
        cells = [surface.cell(s, s, s) for s in (range(len(self.studies)) if studies is None else studies)]
        return _cells(surface, np.array(cells))

    def _heatmap(self, held: dict[str, Any], level: float, scale: str, ax: "Axes | None") -> "Axes":
        from hetdecomp.presentation.plots.grids import effect_grid

        if len(held) > 1:
            raise HetdecompError(f"A heat map holds one study fixed and varies the other two; got {listed(held)}.")
        index = dict(zip(CELL_COLUMNS, np.indices((len(self.studies),) * 3).reshape(3, -1), strict=True))
        name = next(iter(held), "mediator_study")
        if held:
            position = position_of(held[name], self.studies, "study")
            cells, title = np.flatnonzero(index[name] == position), f"{words(name)}: {self.studies[position]}"
        else:
            cells = np.flatnonzero(index[name] == index["outcome_study"])
            title = "Mediators as in the outcome study" if self.settings.roles.mediators else ""
        surface = self._surface(scale)
        numbers = wald_columns(_cells(surface, cells), fraction("level", level))
        table = pd.concat([self._cell_labels().iloc[cells].reset_index(drop=True), numbers], axis=1)
        sides, label = [side for side in CELL_COLUMNS if side != name], f"θ ({self._effect_name(scale)})"
        return effect_grid(table, sides, self.studies, label, level, ax, ratio=surface.scale.is_ratio, title=title)

    def _cell_labels(self) -> pd.DataFrame:
        labels = pd.Series(list(self.studies))
        positions = np.indices((len(labels),) * 3).reshape(3, -1)
        return pd.DataFrame({name: labels.array.take(axis) for name, axis in zip(CELL_COLUMNS, positions, strict=True)})


def _cells(surface: Surface, cells: np.ndarray) -> Wald:
    if reason := surface.why_missing(cells):
        warnings.warn(f"Some estimates are missing. {reason}", HetdecompWarning, stacklevel=4)
    return surface.contrast(surface.selector(cells))


def check_scale(scale: str, settings: Settings, outcome: np.ndarray) -> None:
    """Refuse a ratio of outcomes for which it would mean nothing."""
    chosen = SCALES[one_of("scale", scale, list(SCALES))]
    if not chosen.is_ratio:
        return
    values = np.unique(outcome[~np.isnan(outcome)])
    looks_coded = len(values) == 2 and values[0] != 0
    if values[0] < chosen.low or values[-1] > chosen.high or looks_coded:
        needs = "an outcome that is 0/1" + (" or a proportion" if chosen.high == 1 else " or a non-negative amount")
        raise HetdecompError(
            f"The {scale} scale needs {needs}, but {settings.roles.outcome!r} runs from {values[0]:g} to "
            f'{values[-1]:g}. Use scale="difference"; or, if these are two codes, refit with `event`.'
        )

"""Why two studies differ: δ and its parts, for one pair or for all."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hetdecomp.arguments import one_of
from hetdecomp.errors import HetdecompError
from hetdecomp.inference.covariance import cells_of
from hetdecomp.inference.delta import delta_contrasts
from hetdecomp.inference.orders import PAPER_DELTA_ORDER, Order, coefficients, components_of
from hetdecomp.presentation.names import COMPONENT_NAMES, study_name
from hetdecomp.presentation.summary import Hint, Summary
from hetdecomp.presentation.tables import estimates_table, pairs_table
from hetdecomp.results.base import Result, wald_columns
from hetdecomp.results.fit import ThetaFit
from hetdecomp.results.notes import order_sentence, sign_sentence

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PAIRS_IN_FULL, _PAIRS_PRINTED, _PAIRS_IN_FOREST = 3, 15, 30


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DeltaDecomposition(Result):
    """The comparison study's effect minus the reference study's, and its parts. Made by `delta_decomp`.

    Attributes
    ----------
    fit
        The fit that it came from.
    reference, comparison
        The two studies.
    order
        ``"shapley"``, or the sources in the order in which they switch to the comparison study.
    scale, level
        The effect scale and the confidence level.
    """

    fit: ThetaFit
    reference: Hashable
    comparison: Hashable
    order: Order
    scale: str
    level: float
    _table: pd.DataFrame
    _missing: tuple[str, ...] = ()

    def tidy(self) -> pd.DataFrame:
        """One row a component: ``component``, ``estimate``, ``std_error``, ``conf_low``, ``conf_high``, ``p_value``.

        On a ratio scale these are logarithms, and ``ratio``, ``ratio_low`` and ``ratio_high`` are added.
        Simultaneous intervals add ``simultaneous_low`` and ``simultaneous_high``.
        """
        return self._table.copy()

    def summary(self) -> Summary:
        """The table as readable text, with the fit's notes."""
        ratio = "ratio" in self._table
        return Summary(
            f"{_contrast(self.reference, self.comparison, ratio)} ({self.fit._effect_name(self.scale)})",
            [
                estimates_table(self._table, ["component"], self.level),
                sign_sentence(study_name(self.comparison), ratio, self.fit.settings),
                *order_sentence(self.order, PAPER_DELTA_ORDER, self.fit.settings),
                *self._missing,
                *self.fit._printed_notes,
                Hint("tidy() gives these numbers as a data frame, and plot() draws them."),
            ],
        )

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """A waterfall from the reference study's effect to the comparison study's, in the order of decomposition.

        Under each bar is the confidence interval of that step alone; the simultaneous one, if it was asked for.
        Shapley values have no order, and are drawn in the paper's. Returns the axes, which are new without ``ax``.
        """
        from hetdecomp.presentation.plots.effects import waterfall

        fit = self.fit
        steps = list(PAPER_DELTA_ORDER if isinstance(self.order, str) else self.order)
        if not fit.settings.roles.mediators:
            steps.remove("mediator_variability")
            steps[steps.index("effect_modification")] = "effect_heterogeneity"
        pair = [self.reference, self.comparison]
        effects = fit._own_effects(self.scale, [fit.studies.index(study) for study in pair])
        ends = wald_columns(effects, self.level).assign(study=pair)
        label = fit._effect_name(self.scale).capitalize()
        ax = waterfall(ends, self._table, steps, label, self.level, ax, ratio="ratio" in self._table)
        if isinstance(self.order, str):
            ax.set_title("Steps are means over all orders (Shapley)", fontsize="medium")
        return ax


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DeltaPairs(Result):
    """δ and its parts for every pair of studies. Made by `delta_pairs`; attributes as in `DeltaDecomposition`."""

    fit: ThetaFit
    order: Order
    scale: str
    level: float
    _table: pd.DataFrame
    _missing: tuple[str, ...] = ()

    def tidy(self) -> pd.DataFrame:
        """``reference`` and ``comparison``, then the columns of `DeltaDecomposition.tidy`."""
        return self._table.copy()

    def summary(self) -> Summary:
        """A table for each of up to three pairs; otherwise one row a pair, for the 15 largest totals."""
        return self._summary(_PAIRS_PRINTED)

    def plot(self, component: str = "total", *, ax: "Axes | None" = None) -> "Axes":
        """One ``component`` for every pair, as a forest plot; with over 30 pairs, as a heat map.

        Intervals are the simultaneous ones, if there are any. Returns the axes, which are new without ``ax``.
        """
        from hetdecomp.presentation.plots.effects import forest
        from hetdecomp.presentation.plots.grids import effect_grid

        one_of("component", component, list(dict.fromkeys(self._table["component"])))
        rows, ratio = self._table[self._table["component"] == component], "ratio" in self._table
        label = f"{COMPONENT_NAMES[component]}: {'ratio of' if ratio else 'difference in'} "
        label += f"{self.fit._effect_name(self.scale)}s"
        if len(rows) > _PAIRS_IN_FOREST and rows["reference"].nunique() > 1:
            sides, title = ["comparison", "reference"], f"Comparison {_operation(ratio)} reference"
            return effect_grid(rows, sides, self.fit.studies, label, self.level, ax, ratio=ratio, title=title)
        pairs = zip(rows["reference"], rows["comparison"], strict=True)
        names = [f"{study_name(second)} {'/' if ratio else '−'} {study_name(first)}" for first, second in pairs]
        return forest(rows, names, label, self.level, ax, ratio=ratio)

    def _document(self) -> Summary:
        return self._summary(None)

    def _summary(self, most: int | None) -> Summary:
        ratio = "ratio" in self._table
        pairs = self._table.groupby(["reference", "comparison"], sort=False)
        if pairs.ngroups > _PAIRS_IN_FULL:
            tables = [pairs_table(self._table, self.level, most)]
        else:
            tables = [
                estimates_table(rows, ["component"], self.level, _contrast(first, second, ratio))
                for (first, second), rows in pairs
            ]
        return Summary(
            f"{_contrast('the reference', 'the comparison study', ratio)} ({self.fit._effect_name(self.scale)})",
            [
                *tables,
                sign_sentence("the comparison study", ratio, self.fit.settings),
                *order_sentence(self.order, PAPER_DELTA_ORDER, self.fit.settings),
                *self._missing,
                *self.fit._printed_notes,
                Hint("tidy() gives every pair and part, with all intervals, as a data frame; plot() draws them."),
            ],
        )


def _contrast(reference: object, comparison: object, ratio: bool) -> str:
    return f"Effect in {study_name(comparison)} {_operation(ratio)} effect in {study_name(reference)}"


def _operation(ratio: bool) -> str:
    return "divided by" if ratio else "minus"


def delta_table(
    fit: ThetaFit,
    pairs: Sequence[tuple[int, int]],
    order: Order,
    scale: str,
    level: float,
    simultaneous: bool,
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    surface, settings = fit._surface(scale), fit.settings
    has_mediators = bool(settings.roles.mediators)
    contrasts = delta_contrasts(pairs, coefficients(order, has_mediators), len(fit.studies))
    wald = surface.contrast(contrasts)
    reason = surface.why_missing(cells_of(contrasts))
    if np.isnan(wald.estimate[:: len(components_of(has_mediators))]).all():
        raise HetdecompError(str(reason))
    labels = pd.DataFrame(
        [(fit.studies[r], fit.studies[c], name) for r, c in pairs for name in components_of(has_mediators)],
        columns=["reference", "comparison", "component"],
    )
    table = pd.concat([labels, wald_columns(wald, level, ratio=surface.scale.is_ratio)], axis=1)
    if simultaneous:
        each = surface.simultaneous_level(contrasts, wald, level, settings.control.draws, settings.seed)
        table["simultaneous_low"], table["simultaneous_high"] = wald.interval(each)
    return table, () if reason is None else (f"Some estimates are missing. {reason}",)

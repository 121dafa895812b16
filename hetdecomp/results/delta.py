"""Why two studies differ: δ and its parts, for one pair or for all."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import pandas as pd

from hetdecomp.inference.delta import delta_contrasts
from hetdecomp.inference.orders import PAPER_DELTA_ORDER, Order, coefficients, components_of
from hetdecomp.presentation.summary import Summary
from hetdecomp.presentation.tables import estimates_table
from hetdecomp.results.base import Result, wald_columns
from hetdecomp.results.fit import ThetaFit
from hetdecomp.results.notes import order_sentence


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

    def tidy(self) -> pd.DataFrame:
        """One row a component: ``component``, ``estimate``, ``std_error``, ``conf_low``, ``conf_high``, ``p_value``.

        On a ratio scale these are logarithms, and ``ratio``, ``ratio_low`` and ``ratio_high`` are added.
        Simultaneous intervals add ``simultaneous_low`` and ``simultaneous_high``.
        """
        return self._table.copy()

    def summary(self) -> Summary:
        """The table as readable text, with the fit's notes."""
        return Summary(
            f"Effect in {self.comparison} minus effect in {self.reference} ({self.fit._scale_name(self.scale)})",
            [
                estimates_table(self._table, ["component"], self.level),
                *order_sentence(self.order, PAPER_DELTA_ORDER, self.fit.settings),
                *self.fit._printed_notes,
            ],
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DeltaPairs(Result):
    """δ and its parts for every pair of studies. Made by `delta_pairs`; attributes as in `DeltaDecomposition`."""

    fit: ThetaFit
    order: Order
    scale: str
    level: float
    _table: pd.DataFrame

    def tidy(self) -> pd.DataFrame:
        """``reference`` and ``comparison``, then the columns of `DeltaDecomposition.tidy`."""
        return self._table.copy()

    def summary(self) -> Summary:
        """The table as readable text, with the fit's notes."""
        return Summary(
            f"Effect in the comparison study minus effect in the reference ({self.fit._scale_name(self.scale)})",
            [
                estimates_table(self._table, ["reference", "comparison", "component"], self.level),
                *order_sentence(self.order, PAPER_DELTA_ORDER, self.fit.settings),
                *self.fit._printed_notes,
            ],
        )


def delta_table(
    fit: ThetaFit,
    pairs: Sequence[tuple[int, int]],
    order: Order,
    scale: str,
    level: float,
    simultaneous: bool,
) -> pd.DataFrame:
    surface, settings = fit._surface(scale), fit.settings
    has_mediators = bool(settings.roles.mediators)
    contrasts = delta_contrasts(pairs, coefficients(order, has_mediators), len(fit.studies))
    wald = surface.contrast(contrasts)
    labels = pd.DataFrame(
        [(fit.studies[r], fit.studies[c], name) for r, c in pairs for name in components_of(has_mediators)],
        columns=["reference", "comparison", "component"],
    )
    table = pd.concat([labels, wald_columns(wald, level, ratio=surface.scale.is_ratio)], axis=1)
    if simultaneous:
        each = surface.simultaneous_level(contrasts, wald, level, settings.control.draws, settings.seed)
        table["simultaneous_low"], table["simultaneous_high"] = wald.interval(each)
    return table

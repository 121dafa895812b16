"""How much all the studies differ, and why: τ² and its parts."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hetdecomp.data.sample import Rows
from hetdecomp.errors import HetdecompError
from hetdecomp.inference.orders import PAPER_TAU_ORDER, Order, coefficients, components_of
from hetdecomp.inference.quadratic import QuadraticForms
from hetdecomp.inference.tau import corrected_shares, estimate_tau
from hetdecomp.presentation import numbers
from hetdecomp.presentation.names import scale_name
from hetdecomp.presentation.summary import Hint, Summary
from hetdecomp.presentation.tables import tau_tables
from hetdecomp.results.base import Result
from hetdecomp.results.fit import ThetaFit
from hetdecomp.results.notes import order_sentence, printed
from hetdecomp.support.arguments import position_of
from hetdecomp.support.arrays import Floats
from hetdecomp.support.wording import listed, quoted

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    """

    fit: ThetaFit
    study_weights: tuple[float, ...]
    order: Order
    scale: str
    level: float
    _table: pd.DataFrame
    _missing: tuple[str, ...] = ()

    def tidy(self) -> pd.DataFrame:
        """One row a component.

        ``estimate``, ``std_error``, ``percent`` and ``percent_std_error`` are the paper's, and include sampling
        noise. ``corrected`` has the noise removed and may be negative. ``conf_low``, ``conf_high`` and ``p_value``
        are about the true value and hold at zero. ``corrected_percent`` floors each source at zero, and is NaN when
        the total cannot be told from zero.
        """
        return self._table.copy()

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """A bar for each of the paper's estimates, hatched where it is sampling noise.

        Under it is the corrected estimate with its interval. Returns the axes, which are new without ``ax``.
        """
        from hetdecomp.presentation.plots.variances import tau_bars

        return tau_bars(self._table, scale_name(self.scale, self.fit.settings), self.level, ax)

    def summary(self, *, paper_shares: bool = True) -> Summary:
        """The paper's table, with or without its shares; the corrected table; what they say; and the fit's notes."""
        shares = zip(self.fit.studies, self.study_weights, strict=True)
        weighting = [f"Studies are weighted: {listed(f'{label} {share:.0%}' for label, share in shares)}."]
        count = np.count_nonzero(self.study_weights)
        return Summary(
            f"Heterogeneity τ² across {count} studies ({scale_name(self.scale, self.fit.settings)})",
            [
                *tau_tables(self._table, self.level, paper_shares=paper_shares),
                *self._missing,
                *self._verdict(),
                *(weighting if len(set(self.study_weights) - {0}) > 1 else []),
                *order_sentence(self.order, PAPER_TAU_ORDER, self.fit.settings),
                *printed(self.fit.notes),
                Hint("tidy() gives these numbers, unscaled, as a data frame, and plot() draws them."),
            ],
        )

    def _verdict(self) -> list[str]:
        total, parts = self._table.iloc[0], self._table.iloc[1:]
        sentences = []
        noise = total["estimate"] - total["corrected"]
        if noise > total["estimate"] / 2:
            share = "all" if total["corrected"] <= 0 else f"{noise / total['estimate']:.0%}"
            sentences.append(
                f"The total by the paper's formula is mostly noise: sampling error alone would give {share} of it."
            )
        else:
            noisy = parts.loc[parts["corrected"] < parts["estimate"] / 2, "component"].str.replace("_", " ")
            if len(noisy):
                sentences.append(f"The value by the paper's formula is mostly noise for {listed(noisy)}.")
        if np.isnan(total["corrected_percent"]):
            sentences.append(
                f"The total cannot be told from zero ({numbers.p_statement(total['p_value'])}), so no corrected shares "
                "are given. That does not show that the studies agree: see the upper confidence limit."
            )
        if (self._table["corrected"] < 0).any():
            sentences.append("A corrected variance is negative when the estimate is below the average of pure noise.")
        return sentences


def resolve_study_weights(given: Any, rows: Rows) -> Floats:
    """(K,) shares from ``"equal"``, ``"size"``, a dict by study or a list in the studies' order."""
    k = rows.n_studies
    if isinstance(given, str) and given in ("equal", "size"):
        return np.full(k, 1 / k) if given == "equal" else rows.population_shares
    values: Any = given
    if isinstance(given, Mapping | pd.Series):
        by_study: dict[Hashable, Any] = {position_of(label, rows.studies, "study"): v for label, v in given.items()}
        values = [by_study.get(study) for study in range(k)]
    usable = isinstance(values, Sequence | np.ndarray) and len(values) == k
    usable = usable and all(isinstance(value, Real) and 0 <= float(value) < np.inf for value in values)
    if not usable or np.count_nonzero(values) < 2:
        raise HetdecompError(
            f'study_weights must be "equal", "size", or a non-negative number for each of {quoted(rows.studies)}, '
            f"at least two of them above zero; got {given!r}."
        )
    return np.asarray(values, dtype=float) / np.sum(values)


def tau_table(fit: ThetaFit, shares: Floats, order: Order, scale: str, level: float) -> pd.DataFrame:
    settings = fit.settings
    has_mediators = bool(settings.roles.mediators)
    forms = QuadraticForms(coefficients(order, has_mediators), shares)
    tau = estimate_tau(fit.surface(scale), forms, settings.control.draws, settings.seed)
    low, high = tau.interval(level)
    detected = tau.p_value[0] <= 1 - level
    return pd.DataFrame(
        {
            "component": components_of(has_mediators),
            "estimate": tau.estimate,
            "std_error": tau.std_error,
            "percent": 100 * tau.share,
            "percent_std_error": 100 * tau.share_std_error,
            "corrected": tau.corrected,
            "corrected_percent": 100 * corrected_shares(tau.corrected) if detected else np.nan,
            "conf_low": low,
            "conf_high": high,
            "p_value": tau.p_value,
        }
    )

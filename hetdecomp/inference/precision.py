"""The precision-weighted test of τ², and the lower bound that goes with it.

θ̂′Qθ̂ weighs all cells alike, so the noise of a few extrapolated cells drowns what the others show. This test looks
at small tables of means of θ, which are far more precise, and each of which is flat if its component is zero. A
table x with covariance V scores x′(V + λI)⁻¹x after centring. A component's statistic is a weighted sum of its
tables' scores, each divided by its mean under pure noise. θ̂′Qθ̂ stays on as a guard, for what no table shows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from hetdecomp.inference.covariance import Covariance
from hetdecomp.inference.noise import p_values
from hetdecomp.support.arrays import Floats, Ints


class Table(NamedTuple):
    """θ's mean for each value of the axes (s_Y, s_M, s_W) in ``given``; with none, the studies' own effects.

    λ is ``ridge`` times the median variance in the table. ``weights`` are by component, in the usual order.
    """

    given: tuple[int, ...]
    ridge: float
    weights: tuple[int, int, int, int, int]


# The variances for s_M and s_W rise and fall with the estimates. A large ridge heeds only gross differences in them.
TABLES = (
    Table((0,), 0.1, (1, 0, 1, 1, 0)),
    Table((1,), 10.0, (1, 0, 1, 0, 1)),
    Table((2,), 10.0, (1, 1, 0, 0, 0)),
    Table((), 0.05, (3, 0, 0, 0, 0)),
    Table((0, 1), 0.05, (0, 0, 3, 0, 0)),
)
# A table with more entries than this, and than there are studies, is too dear to whiten.
_MOST_ENTRIES = 64
# The sum and the guard count as equally extreme at these quantiles of pure noise.
_SUM_QUANTILE, _GUARD_QUANTILE = 0.955, 0.99
_RIDGES = np.geomspace(1e-8, 1e12, 1000)
_TINY = 1e-100


@dataclass(frozen=True)
class Scores:
    """The whitened tables for one choice of study weights.

    Attributes
    ----------
    rows : (entries, K³) every table's entries, whitened
    membership : (tables, entries)
    gram : (entries, entries) the least τ² that gives the entries x is x′ gram⁺ x
    """

    rows: Floats
    membership: Floats
    gram: Floats

    def values(self, vectors: Floats, cells: Ints | None = None) -> Floats:
        """(tables, vectors), for rows of ``vectors`` that are zero outside ``cells``."""
        return self.membership @ ((self.rows if cells is None else self.rows[:, cells]) @ vectors.T) ** 2


def whiten(covariance: Covariance, cells: Ints, weightings: Sequence[Floats]) -> list[Scores]:
    """V treats rows as independent and complete.

    Any V gives a valid test so long as it is stable. One from a few clusters or imputations is not: it would seem
    to find precision wherever they happened to agree.
    """
    tables = [[_entries(table, shares) for table in TABLES] for shares in weightings]
    stacked = [np.vstack(each) for each in tables]
    covariances = [np.zeros((len(rows),) * 2) for rows in stacked]
    for block in covariance.row_blocks(cells):
        for rows, total in zip(stacked, covariances, strict=True):
            entries = rows[:, block.cells] @ block.values.T
            total += entries @ entries.T
    return [_whitened(*each) for each in zip(tables, covariances, weightings, strict=True)]


def _entries(table: Table, shares: Floats) -> Floats:
    """(entries, K³) centred means."""
    k, probability = len(shares), _cell_probabilities(shares)
    index = np.indices((k, k, k)).reshape(3, -1)
    if table.given:
        entry = k ** np.arange(len(table.given)) @ index[list(table.given)]
    else:
        entry, probability = index[0], probability * (np.ptp(index, axis=0) == 0)
    present = np.unique(entry[probability > 0])
    if len(present) > max(_MOST_ENTRIES, k):
        return np.zeros((1, k**3))
    rows = (entry == present[:, None]) * probability
    means = rows / rows.sum(axis=1, keepdims=True)
    return means - means.mean(axis=0)


def _cell_probabilities(shares: Floats) -> Floats:
    return np.einsum("y,m,w->ymw", shares, shares, shares).ravel()


def _whitened(tables: list[Floats], covariance: Floats, shares: Floats) -> Scores:
    owner = np.repeat(np.arange(len(tables)), [len(rows) for rows in tables])
    whitened = []
    for index, rows in enumerate(tables):
        variance = covariance[np.ix_(owner == index, owner == index)]
        ridge = TABLES[index].ridge * np.median(variance.diagonal())
        # Without mediators or covariates a table is flat by construction, and holds rounding error alone.
        varies = ridge > 1e-20 * covariance.diagonal().max()
        values, vectors = linalg.eigh(variance)
        root = vectors.T / np.sqrt(np.maximum(values, 0) + ridge)[:, None] if varies else 0 * vectors
        whitened.append(root @ rows)
    rows, probability = np.vstack(whitened), _cell_probabilities(shares)
    gram = rows / np.where(probability > 0, probability, np.inf) @ rows.T
    return Scores(rows, 1.0 * (owner == np.arange(len(tables))[:, None]), gram)


class PrecisionTest:
    """``squares`` has a row for each component's θ̂′Qθ̂, and then for each table's score. Its first column is
    observed and the others are pure noise, whose mean is ``noise``.
    """

    def __init__(self, squares: Floats, noise: Floats) -> None:
        n = len(squares) - len(TABLES)
        unit = np.where(noise[n:] > 0, noise[n:], np.inf)
        weights = np.array([table.weights for table in TABLES]).T[:n] / unit * (noise[:n, None] > 0)
        weights /= _scale(weights @ squares[n:], _SUM_QUANTILE)
        guard = _scale(squares[:n], _GUARD_QUANTILE)
        self._statistic = np.maximum(weights @ squares[n:], squares[:n] / guard)
        self._weights, self._guard, self._estimate = weights, guard[:, 0], squares[:n, 0]

    @property
    def p_value(self) -> Floats:
        return p_values(self._statistic[:, 0], self._statistic[:, 1:])

    def lower_bound(self, level: float, scores: Scores, theta: Floats) -> Floats:
        """The least that each component can be, if the noise in θ̂ would not itself be rejected.

        It is above 0 exactly when the p-value is at most 1 − ``level``.
        """
        null = -np.sort(-self._statistic[:, 1:], axis=1)
        allowed = np.count_nonzero(np.arange(1, null.shape[1] + 1) / (1 + null.shape[1]) <= 1 - level)
        if not allowed:
            return np.zeros(len(null))
        critical, entries = null[:, allowed - 1], scores.rows @ theta
        by_guard = np.maximum(np.sqrt(self._estimate) - np.sqrt(critical * self._guard), 0) ** 2
        roots = np.sqrt(self._weights @ scores.membership)
        by_sum = [_least(r * entries, scores.gram * np.outer(r, r), c) for r, c in zip(roots, critical, strict=True)]
        return np.maximum(by_guard, by_sum)


def _least(entries: Floats, gram: Floats, critical: float) -> float:
    """The least x′ gram⁺ x with |entries − x|² ≤ ``critical``. Every Lagrange multiplier gives a bound from below."""
    if entries @ entries <= critical:
        return 0.0
    sizes, axes = linalg.eigh(gram)
    ridges = sizes.max() * _RIDGES
    return float((((entries @ axes) ** 2 / (sizes + ridges[:, None])).sum(axis=1) - critical / ridges).max())


def _scale(squares: Floats, quantile: float) -> Floats:
    return np.maximum(np.quantile(squares[:, 1:], quantile, axis=1, keepdims=True), _TINY)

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
_TINY = 1e-100


@dataclass(frozen=True)
class Scores:
    """The whitened tables for one choice of study weights.

    Attributes
    ----------
    rows : (entries, K³) every table's entries, whitened
    membership : (tables, entries)
    gain : (tables,) the largest score that a component of size 1 can give
    """

    rows: Floats
    membership: Floats
    gain: Floats

    def values(self, vectors: Floats, cells: Ints | None = None) -> Floats:
        """(tables, vectors), for rows of ``vectors`` that are zero outside ``cells``."""
        return self.membership @ ((self.rows if cells is None else self.rows[:, cells]) @ vectors.T) ** 2


def whiten(covariance: Covariance, cells: Ints, weightings: Sequence[Floats]) -> list[Scores]:
    """V treats rows as independent and complete.

    Any V gives a valid test so long as it is stable. One from a few clusters or imputations is not: it would seem
    to find precision wherever they happened to agree.
    """
    tables = [[_entries(table, shares) for table in TABLES] for shares in weightings]
    stacked = [np.vstack([rows for rows, _ in each]) for each in tables]
    covariances = [np.zeros((len(rows),) * 2) for rows in stacked]
    for block in covariance.row_blocks(cells):
        for rows, total in zip(stacked, covariances, strict=True):
            entries = rows[:, block.cells] @ block.values.T
            total += entries @ entries.T
    return [_whitened(*each) for each in zip(tables, covariances, strict=True)]


def _entries(table: Table, shares: Floats) -> tuple[Floats, Floats]:
    """(entries, K³) centred means, and the probability of each entry."""
    k = len(shares)
    index = np.indices((k, k, k)).reshape(3, -1)
    probability = shares[index].prod(axis=0)
    if table.given:
        entry = k ** np.arange(len(table.given)) @ index[list(table.given)]
    else:
        entry, probability = index[0], probability * (np.ptp(index, axis=0) == 0)
    present = np.unique(entry[probability > 0])
    if len(present) > max(_MOST_ENTRIES, k):
        return np.zeros((1, k**3)), np.ones(1)
    rows = (entry == present[:, None]) * probability
    means = rows / rows.sum(axis=1, keepdims=True)
    return means - means.mean(axis=0), rows.sum(axis=1)


def _whitened(tables: list[tuple[Floats, Floats]], covariance: Floats) -> Scores:
    owner = np.repeat(np.arange(len(tables)), [len(rows) for rows, _ in tables])
    whitened, gain = [], []
    for index, (rows, probability) in enumerate(tables):
        variance = covariance[np.ix_(owner == index, owner == index)]
        ridge = TABLES[index].ridge * np.median(variance.diagonal())
        # Without mediators or covariates a table is flat by construction, and holds rounding error alone.
        varies = ridge > 1e-20 * covariance.diagonal().max()
        values, vectors = linalg.eigh(variance)
        root = vectors.T / np.sqrt(np.maximum(values, 0) + ridge)[:, None] if varies else 0 * vectors
        whitened.append(root @ rows)
        gain.append(np.linalg.norm((root - root.mean(axis=1, keepdims=True)) / np.sqrt(probability), 2) ** 2)
    return Scores(np.vstack(whitened), 1.0 * (owner == np.arange(len(tables))[:, None]), np.array(gain))


class PrecisionTest:
    """``squares`` has a row for each component's θ̂′Qθ̂, and then for each table's score. Its first column is
    observed and the others are pure noise, whose mean is ``noise``.
    """

    def __init__(self, squares: Floats, noise: Floats, gain: Floats) -> None:
        n = len(squares) - len(TABLES)
        unit = np.where(noise[n:] > 0, noise[n:], np.inf)
        weights = np.array([table.weights for table in TABLES]).T[:n] / unit * (noise[:n, None] > 0)
        weights /= _scale(weights @ squares[n:], _SUM_QUANTILE)
        guard = 1 / _scale(squares[:n], _GUARD_QUANTILE)
        sums = weights @ squares[n:]
        self._statistic = np.maximum(sums, guard * squares[:n])
        # Each is a squared length that is at most the statistic, and at most its gain times the component.
        self._lengths = np.column_stack([sums[:, 0], guard[:, 0] * squares[:n, 0], weights * squares[n:, 0]])
        self._gains = np.column_stack([weights @ gain, guard, weights * gain])

    @property
    def p_value(self) -> Floats:
        return p_values(self._statistic[:, 0], self._statistic[:, 1:])

    def lower_bound(self, level: float) -> Floats:
        """What the component must be, if the noise is no longer than the critical value: the triangle inequality.

        It is above 0 exactly when the p-value is at most 1 − ``level``.
        """
        null = -np.sort(-self._statistic[:, 1:], axis=1)
        allowed = np.count_nonzero(np.arange(1, null.shape[1] + 1) / (1 + null.shape[1]) <= 1 - level)
        critical = null[:, [allowed - 1]] if allowed else np.inf
        excess = np.maximum(np.sqrt(self._lengths) - np.sqrt(critical), 0)
        return (excess**2 / np.where(self._gains > 0, self._gains, np.inf)).max(axis=1)


def _scale(squares: Floats, quantile: float) -> Floats:
    return np.maximum(np.quantile(squares[:, 1:], quantile, axis=1, keepdims=True), _TINY)

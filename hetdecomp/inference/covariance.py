"""The covariance Σ of the K³ estimates: the one source of every standard error, correction and test.

Σ has K⁶ entries and is never formed. It is a sum of outer products z z′, and this module yields the vectors z
a block at a time:

- for each imputation, one for each row or cluster: its weighted influence values, averaged over repeats;
- for each repeat, its distance from the mean of the repeats;
- for each imputation, its distance from the mean of the imputations, as in Rubin's rules.
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hetdecomp.arrays import Floats, Ints
from hetdecomp.inference.influence import OneStep
from hetdecomp.inference.pooling import Pooled

_BLOCK_VALUES = 1_000_000
_BLOCK_UNITS = 2_000


@dataclass(frozen=True)
class Block:
    """Rows of ``values`` are vectors z, zero outside ``cells``. Blocks of one ``part`` share ``freedom``."""

    cells: Ints
    values: Floats
    part: Hashable
    freedom: float


@dataclass(frozen=True)
class Covariance:
    """``slope`` is (2, K³): the derivative of each cell's effect in each of its arms.

    No term's variance is taken to be less than ``floor`` times what the models expect; see `shortfall`.
    """

    pooled: Pooled
    slope: Floats
    floor: float

    def blocks(self, wanted: Ints) -> Iterator[Block]:
        """The blocks of Σ, restricted to the ``wanted`` cells."""
        pooled = self.pooled
        n_imputations, n_repeats = pooled.by_pass.shape[:2]
        for index, stratum in enumerate(pooled.strata):
            cells = wanted[np.isin(pooled.source[:, wanted], stratum.studies).any(axis=0)]
            if not len(cells):
                continue
            size = np.sqrt(stratum.n_units / (stratum.n_units - 1) / n_imputations)
            for members, unit in stratum.batches(max(1, min(_BLOCK_UNITS, _BLOCK_VALUES // len(cells)))):
                for repeats in pooled.passes:
                    yield Block(cells, self.unit_sums(repeats, members, unit, cells, size), index, stratum.freedom)

        by_pass = np.einsum("irac,ac->irc", pooled.by_pass[..., wanted], self.slope[:, wanted])
        by_imputation = by_pass.mean(axis=1)
        if n_repeats > 1:
            spread = (by_pass - by_imputation[:, None]).reshape(-1, len(wanted))
            yield Block(wanted, spread / np.sqrt(n_imputations * n_repeats * (n_repeats - 1)), "repeats", np.inf)
        if n_imputations > 1:
            spread = by_imputation - by_imputation.mean(axis=0)
            size = np.sqrt((1 + 1 / n_imputations) / (n_imputations - 1))
            yield Block(wanted, size * spread, "imputations", n_imputations - 1)

    def unit_sums(self, passes: list[OneStep], members: Ints, unit: Ints, cells: Ints, size: float = 1.0) -> Floats:
        """(units, cells): ``size`` / n times the sum over each unit's rows of survey weight × mean influence."""
        rows, source = self.pooled.rows, self.pooled.source[:, cells]
        sums = np.zeros((unit[-1] + 1, len(cells)))
        for study in np.unique(rows.study[members]):
            touched = np.flatnonzero((source == study).any(axis=0))
            if not len(touched):
                continue
            y, m, w = source[:, touched]
            slope = self.slope[:, cells[touched]]
            in_study = np.flatnonzero(rows.study[members] == study)
            for part in np.array_split(in_study, -(-len(in_study) * len(touched) // _BLOCK_VALUES)):
                i = members[part]
                weights = rows.weights[i] * (size / len(rows) / len(passes))
                to_units = sparse.csc_array((weights, unit[part], np.arange(len(i) + 1)), shape=(len(sums), len(i)))
                for each in passes:
                    # Indexing every column by a slice avoids a slow gather in the usual case.
                    columns = slice(None) if len(touched) == len(cells) else touched
                    sums[:, columns] += to_units @ each.influence(i, (y, m, w), slope)
        return sums

    def shortfall(self, wanted: Ints, squares: Callable[[Floats, Ints], Floats]) -> Floats | float:
        """What to add to variances, or traces, that ``squares`` takes of vectors z over some cells.

        Σ takes each row's own squared residual. If the heaviest rows happen to have no event, that is nearly 0
        just when the estimate is furthest off. So each term is raised to ``floor`` times its expected size.
        """
        passes = [each for repeats in self.pooled.passes for each in repeats] if self.floor else []
        y, m, w = self.pooled.source[:, wanted]
        gaps: dict[str, Floats] = {}
        for study in np.unique([y, m, w]):
            for each in passes:
                for term, at, vectors, sizes in each.shortfalls(study, (y, m, w), self.slope[:, wanted], self.floor):
                    if len(at):
                        gaps[term] = gaps.get(term, 0) + squares(vectors, wanted[at]) @ sizes / len(passes)
        return sum(np.maximum(gap, 0) for gap in gaps.values())

    def variances(self, contrasts: sparse.csc_array) -> tuple[Floats, Floats, Floats]:
        """Of each row of ``contrasts`` (P × K³): the variance, its shortfall, and Satterthwaite's degrees of freedom.

        Those are infinite for independent rows; with imputations alone they are Rubin's.
        """
        parts: dict[tuple[Hashable, float], Floats] = {}
        for block in self.blocks(cells_of(contrasts)):
            used, local = restrict(contrasts, block.cells)
            projected = local @ block.values.T
            total = parts.setdefault((block.part, block.freedom), np.zeros(contrasts.shape[0]))
            total[used] += np.einsum("pu,pu->p", projected, projected)
        variance = sum(parts.values(), np.zeros(contrasts.shape[0]))
        with np.errstate(divide="ignore", invalid="ignore"):
            freedom = 1 / sum(((part / variance) ** 2 / df for (_, df), part in parts.items()), 0 * variance)
        shortfall = self.shortfall(cells_of(contrasts), lambda z, cells: (contrasts[:, cells] @ z.T) ** 2)
        return variance, shortfall + 0 * variance, np.where(variance > 0, freedom, np.inf)

    def draws(self, wanted: Ints, count: int, seed: int) -> Iterator[Floats]:
        """Batches of (draws, K³) vectors from N(0, Σ), by Gaussian multipliers. Other cells are zero."""
        n_cells = self.slope.shape[1]
        n_batches = -(-count * n_cells // (20 * _BLOCK_VALUES))
        random = np.random.default_rng(seed)
        for batch in np.array_split(np.arange(count), n_batches):
            noise = np.zeros((n_cells, len(batch)))
            for block in self.blocks(wanted):
                noise[block.cells] += block.values.T @ random.standard_normal((len(block.values), len(batch)))
            yield noise.T


def cells_of(contrasts: sparse.csc_array) -> Ints:
    return np.flatnonzero(np.diff(contrasts.indptr))


def restrict(matrix: sparse.csc_array, cells: Ints) -> tuple[Ints, sparse.csr_array]:
    """The columns ``cells`` of a matrix, without the rows that this leaves empty; and which rows remain."""
    columns = matrix[:, cells].tocsr()
    used = np.flatnonzero(np.diff(columns.indptr))
    return used, columns[used]

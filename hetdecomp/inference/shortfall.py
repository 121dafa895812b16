"""By how much the squared terms of the influence function fall short of what the models expect of them.

The usual variance takes each row's own squared residual. If the heaviest rows happen to have no event, that is
nearly 0 just when the estimate is furthest off. Each function takes the rows of one study and the cells that its
term touches, and yields vectors z with numbers c: Σ c z z′ is ``share`` times the expected, minus the observed.
"""

from collections.abc import Iterator

import numpy as np

from hetdecomp.data.sample import effective_size
from hetdecomp.inference.influence import OneStep
from hetdecomp.support.arrays import Floats, Ints

_BLOCK_VALUES = 1_000_000
_SLACK, _EVEN, _FAIR_PART = 0.25, 0.8, 0.05

Gaps = Iterator[tuple[Floats, Floats]]


def floor_shares(step: OneStep, is_ratio: bool, every_term: bool) -> Floats:
    """(terms, populations). Ratios and unequal weights need the whole floor; elsewhere it mostly adds width by chance.

    A difference holds its level without the outcome term's, which is the dearest, so long as the survey weights are
    even and a fair part of the study stands for every other.
    """
    rows, f = step.rows, step.factors
    members = [np.flatnonzero(rows.study == s) for s in range(rows.n_studies)]
    evenness = min(effective_size(rows.weights[i]) / len(i) for i in members)
    shares = np.full((len(GAPS), len(members)), 1.0 if is_ratio else 1 - _SLACK * evenness)
    if not (every_term or is_ratio or evenness < _EVEN):
        for s, i in enumerate(members[: f.u.shape[1]]):
            shares[0, s] *= min(effective_size(f.t[i] * v) for v in f.v[i, : f.u.shape[1]].T) < _FAIR_PART * len(i)
    return shares


def _outcome_gaps(step: OneStep, members: Ints, cells: Ints, slope: Floats, share: float) -> Gaps:
    f, rows = step.factors, step.rows
    for a in (0, 1):
        i = members[(rows.treatment[members] == a) & f.observed[members]]
        squares, spread = (f.outcome_residual[i] - step.outcome_center[a, cells[0, 0]]) ** 2, f.outcome_spread[i]
        gap = (share * spread * squares.mean() / spread.mean() - squares) * (rows.weights[i] / len(rows)) ** 2
        yield from ((step.outcome_weight(i[j], cells, slope), gap[j]) for j in _batches(i, cells))


def _mediator_gaps(step: OneStep, members: Ints, cells: Ints, slope: Floats, share: float) -> Gaps:
    f, rows, (y, m, w) = step.factors, step.rows, cells
    for a in (0, 1):
        i = members[rows.treatment[members] == a]
        weights = rows.weights[i] / len(rows)
        yield from ((step.mediator_term(i[j], cells, slope), -(weights[j] ** 2)) for j in _batches(i, cells))
        # Every weight with every residual of the arm. Their triangular factors hold all that matters of both.
        heavy = _root((weights * f.t[i])[:, None] * f.v[i])[:, w]
        residuals = _root(f.mediator_residual[i] - step.mediator_center[a, m[0]])[:, y]
        for residual in residuals * slope[a] / step.mediator_mean_weight[a, m, w]:
            yield heavy * residual, np.full(len(heavy), share / len(i))


def _covariate_gaps(step: OneStep, members: Ints, cells: Ints, slope: Floats, share: float) -> Gaps:
    squares = (step.rows.weights[members] / len(step.rows)) ** 2
    for j in _batches(members, cells) if np.ptp(squares) > 0 else ():
        yield step.covariate_term(members[j], cells, slope), share * squares.mean() - squares[j]


def _root(rows: Floats) -> Floats:
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _batches(i: Ints, cells: Ints) -> list[Ints]:
    return np.array_split(np.arange(len(i)), 1 + len(i) * cells.shape[1] // _BLOCK_VALUES)


GAPS = (_outcome_gaps, _mediator_gaps, _covariate_gaps)

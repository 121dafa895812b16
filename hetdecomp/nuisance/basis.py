"""The columns on which the weights are calibrated: B(W) for the covariates, and C(M) for the mediators."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hetdecomp.data.columns import Column
from hetdecomp.data.sample import Sample
from hetdecomp.nuisance.own_slopes import levels_within_studies, studies_with_own_slopes
from hetdecomp.support.arrays import Floats, read_only

_ROWS_PER_COLUMN = 5
_MOST_COLUMNS = 200
_TAIL = 0.01
_ROUNDING = 1e-9


class Basis(NamedTuple):
    """The first two are rotated to their principal components, which changes no estimate.

    Attributes
    ----------
    covariates, mediators : (N, p) B and (n, q) C
    own : (N, r) the columns on which a study needs slopes of its own; they are 0 in the studies that need none
    """

    covariates: Floats
    mediators: Floats
    own: Floats


def basis_of(sample: Sample) -> Basis:
    """Of one completed data set."""
    rows = sample.rows
    room = min(np.bincount(rows.treatment).min() // _ROWS_PER_COLUMN, _MOST_COLUMNS)
    covariates = _expanded(sample.distinct_covariates, len(rows.everyone), len(rows), room)
    mediators = _expanded(sample.distinct_mediators, len(rows), len(rows), room)
    return Basis(read_only(covariates), read_only(mediators), read_only(_own_columns(sample, covariates)))


def curves(x: Floats, knots_from: Floats) -> list[Floats]:
    """With x itself, a quadratic spline with a knot at the median. Its tails are straight, since squares run away."""
    low, middle, high = np.quantile(knots_from, [_TAIL, 0.5, 1 - _TAIL])
    sides = (np.clip(x, low, middle) - middle, np.clip(x, middle, high) - middle)
    return [side * (2 * (x - middle) - side) for side in sides]


def standardized(values: Floats, analysed: int) -> Floats:
    """The columns that vary in the first rows, with mean 0 and variance 1 there."""
    first = values[:analysed]
    varies = np.ptp(first, axis=0) > _ROUNDING * np.abs(first).max(axis=0)
    mean = first.mean(axis=0)[varies]
    std_dev = first.std(axis=0)[varies]
    # In place, since the learners may be using much of the memory meanwhile.
    kept = values[:, varies].astype(float, copy=False)
    kept -= mean
    kept /= std_dev
    return kept


def _expanded(columns: Sequence[Column], n_rows: int, analysed: int, room: int) -> Floats:
    """Without ``room`` for all, the curves go first, and then the least principal components."""
    values = standardized(_lines_and_curves(columns, n_rows, analysed, room), analysed)
    sizes, axes = np.linalg.eigh(values[:analysed].T @ values[:analysed] / analysed)
    largest_first = np.flatnonzero(sizes > _ROUNDING)[::-1]
    return values @ axes[:, largest_first[:room]]


def _lines_and_curves(columns: Sequence[Column], n_rows: int, analysed: int, room: int) -> Floats:
    lines = [each.indicators() for each in columns]
    numbers = [each.values for each in columns if each.levels is None and len(np.unique(each.values)) > 2]
    if sum(each.width for each in columns) + 2 * len(numbers) <= room:
        lines += [np.column_stack(curves(x, x[:analysed])) for x in numbers]
    return np.hstack([np.empty((n_rows, 0)), *lines])


def _own_columns(sample: Sample, covariates: Floats) -> Floats:
    """A category's indicators; or a number, standardised, with its curves."""
    everyone = sample.rows.everyone
    analysed = len(sample.rows)
    found = [np.empty((len(everyone), 0))]
    for column, studies in zip(sample.distinct_covariates, studies_with_own_slopes(sample, covariates), strict=True):
        if not studies.any():
            continue
        chosen = np.isin(everyone.study, np.flatnonzero(studies))
        x = column.values
        if column.levels is not None:
            level = levels_within_studies(column, everyone.study)
            values = level[:, None] == np.arange(level[chosen].max() + 1)
        elif len(np.unique(x)) > 2:
            values = standardized(np.column_stack([x, *curves(x, x[:analysed])]), analysed)
        else:
            values = x[:, None]
        found.append(values * chosen[:, None])
    return np.hstack(found)

"""The independent units of the sample, rows or clusters, in batches of bounded size."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hetdecomp.data.sample import Rows, effective_size
from hetdecomp.support.arrays import Ints


@dataclass(frozen=True)
class Stratum:
    """Units sampled together: one study's, or all of them if clusters span studies.

    ``members`` lists its rows sorted by ``unit``, which counts from 0. ``freedom`` is that of its variance.
    """

    studies: Ints
    members: Ints
    unit: Ints
    freedom: float

    @property
    def n_units(self) -> int:
        return int(self.unit[-1]) + 1

    def batches(self, size: int) -> Iterator[tuple[Ints, Ints]]:
        """Rows and their units, counted from 0 again, for at most ``size`` whole units at a time."""
        for first in range(0, self.n_units, size):
            start, stop = np.searchsorted(self.unit, (first, first + size))
            yield self.members[start:stop], self.unit[start:stop] - first


@dataclass(frozen=True)
class Units:
    rows: Rows
    strata: list[Stratum]


def stratify(rows: Rows, small_sample: bool) -> Units:
    """A target is always sampled apart."""
    unit = np.arange(len(rows)) if rows.cluster is None else rows.cluster
    order = rows.appearance_order
    nested = len(np.unique(unit * rows.n_studies + rows.study)) == unit.max() + 1
    strata = []
    for studies in [*(order[:, None] if nested else [order]), *np.arange(len(order), rows.n_studies)[:, None]]:
        members = np.flatnonzero(np.isin(rows.study, studies))
        codes = pd.factorize(unit[members])[0]
        by_unit = np.argsort(codes, kind="stable")
        sizes = np.bincount(codes, rows.weights[members])
        freedom = np.inf if rows.cluster is None else len(sizes) - 1
        if small_sample and np.ptp(sizes) > 0:
            freedom = max(effective_size(sizes) - 1, 1)
        strata.append(Stratum(studies, members[by_unit], codes[by_unit], freedom))
    return Units(rows, strata)

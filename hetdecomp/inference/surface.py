"""The K³ effects θ on one scale, and linear contrasts of them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from hetdecomp.arrays import Floats, Ints
from hetdecomp.data.sample import effective_size
from hetdecomp.errors import HetdecompError
from hetdecomp.inference.covariance import Covariance, cells_of
from hetdecomp.inference.pooling import Pooled
from hetdecomp.inference.scales import Scale
from hetdecomp.wording import listed

# Relative to the estimates themselves, anything smaller is rounding error.
ROUNDING = 1e-12
_SLACK = 0.25


@dataclass(frozen=True)
class Wald:
    """Estimates with standard errors. Inference is Student's t, which is normal at infinite ``freedom``.

    ``widening`` is the factor by which a shortfall has raised each standard error.
    """

    estimate: Floats
    std_error: Floats
    freedom: Floats
    widening: Floats | float = 1.0

    def interval(self, level: float) -> tuple[Floats, Floats]:
        tail = (1 + level) / 2
        finite = np.isfinite(self.freedom)
        critical = np.where(finite, special.stdtrit(np.where(finite, self.freedom, 1), tail), special.ndtri(tail))
        return self.estimate - critical * self.std_error, self.estimate + critical * self.std_error

    @property
    def p_value(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            z = -np.where(self.estimate == 0, 0.0, np.abs(self.estimate) / self.std_error)
        finite = np.isfinite(self.freedom)
        return 2 * np.where(finite, special.stdtr(np.where(finite, self.freedom, 1), z), special.ndtr(z))


class Surface:
    """``estimate`` and ``plug_in`` are (K³,), and NaN where an arm lies outside the scale's range."""

    def __init__(self, pooled: Pooled, scale: Scale) -> None:
        self.pooled, self.scale = pooled, scale
        self.n_studies = pooled.rows.n_studies
        # An arm without events has no logarithm, whichever side of zero its estimate happens to fall on.
        self.arms = np.where((pooled.crude > scale.low) & (pooled.crude < scale.high), pooled.arms, pooled.crude)
        self.estimate, self.plug_in = self._effects(self.arms), self._effects(pooled.plug_in)
        with np.errstate(divide="ignore"):
            slope = np.where(np.isnan(self.estimate), 0, scale.derivative(self.arms)) * np.array([[-1], [1]])
        self.covariance = Covariance(pooled, slope, self._floor())

    def cell(self, outcome_study: int, mediator_study: int, covariate_study: int) -> int:
        return (outcome_study * self.n_studies + mediator_study) * self.n_studies + covariate_study

    def selector(self, cells: Ints) -> sparse.csc_array:
        """Contrasts that pick out one cell each."""
        shape = (len(cells), len(self.estimate))
        return sparse.csc_array((np.ones(len(cells)), (np.arange(len(cells)), cells)), shape=shape)

    def contrast(self, contrasts: sparse.csc_array) -> Wald:
        """NaN for a contrast of cells that have no value on this scale."""
        estimate = contrasts @ self.estimate
        variance, shortfall, freedom = self.covariance.variances(contrasts)
        rounding = ROUNDING * (abs(contrasts) @ self.magnitude)
        std_error = np.where(np.isnan(estimate), np.nan, np.sqrt(variance + shortfall))
        vanishes = (np.abs(estimate) <= rounding) & (std_error <= rounding)
        widening = np.sqrt(1 + shortfall / np.where(variance > 0, variance, np.inf))
        return Wald(np.where(vanishes, 0.0, estimate), np.where(vanishes, 0.0, std_error), freedom, widening)

    @property
    def magnitude(self) -> Floats:
        """(K³,) the size of the numbers that each effect was computed from."""
        return np.abs(self.arms * self.covariance.slope).sum(axis=0)

    def why_missing(self, cells: Ints) -> str | None:
        """The reason why some of these cells have no value on this scale."""
        outside = cells[np.isnan(self.estimate[cells])]
        if not len(outside):
            return None
        scale, studies = self.scale, self.pooled.rows.studies
        reasons = []
        for cell in outside:
            arm = int(scale.low < self.arms[0, cell] < scale.high)
            y, m, w = (studies[s] for s in np.unravel_index(cell, (self.n_studies,) * 3))
            where, crude = f"the {('control', 'treated')[arm]} arm of study {y!r}", self.pooled.crude[arm, cell]
            if not scale.low < crude < scale.high:
                reasons.append(f"{where} has {'no events' if crude == 0 else 'only events'}")
            else:
                moved = f", carried over to study {m if w == y else w!r}," if (y, y) != (m, w) else ""
                reasons.append(
                    f"the estimate for {where}{moved} is {'0 or less' if self.arms[arm, cell] <= 0 else '1 or more'}"
                )
        return (
            f"There is no {scale.name.replace('_', ' ')} where {listed(dict.fromkeys(reasons), 3)}. Rare outcomes and "
            'poor overlap cause this. scale="difference" gives every result.'
        )

    def complete_studies(self, shares: Floats) -> Floats:
        """``shares``, with 0 for as few studies as must go so that every remaining cell has a value."""
        shares, missing = shares.copy(), np.isnan(self.estimate).reshape((self.n_studies,) * 3)
        shares[missing.all(axis=(1, 2))] = 0
        while (blocked := np.argwhere(missing & np.einsum("y,m,w->ymw", *[shares > 0] * 3))).size:
            # A cell's outcome study is the likeliest cause, so it breaks ties.
            shares[np.bincount(blocked.ravel(), np.tile([1.01, 1, 1], len(blocked))).argmax()] = 0
        if np.count_nonzero(shares) < 2:
            raise HetdecompError(f"τ² needs two studies. {self.why_missing(np.arange(missing.size))}")
        return shares / shares.sum()

    def simultaneous_level(self, contrasts: sparse.csc_array, wald: Wald, level: float, draws: int, seed: int) -> float:
        """The level that each interval needs so that all of them hold at once with probability ``level``."""
        varying = np.flatnonzero(wald.std_error > 0)
        if not len(varying):
            return level
        standardized = (
            sparse.diags_array((wald.widening / np.where(wald.std_error > 0, wald.std_error, 1))[varying])
            @ contrasts.tocsr()[varying]
        )
        batches = self.covariance.draws(cells_of(contrasts), draws, seed)
        largest = np.concatenate([np.abs(standardized @ noise.T).max(axis=0) for noise in batches])
        return max(level, float(2 * special.ndtr(np.quantile(largest, level)) - 1))

    def _floor(self) -> float:
        """Ratios and unequal weights need the whole floor. Elsewhere it would mostly add width by chance."""
        if not self.pooled.small_sample:
            return 0.0
        rows = self.pooled.rows
        evenness = min(effective_size(rows.weights[rows.study == s]) / n for s, n in enumerate(np.bincount(rows.study)))
        return 1.0 if self.scale.is_ratio else 1 - _SLACK * evenness

    def _effects(self, arms: Floats) -> Floats:
        inside = np.where((arms > self.scale.low) & (arms < self.scale.high), arms, np.nan)
        return self.scale.link(inside[1]) - self.scale.link(inside[0])

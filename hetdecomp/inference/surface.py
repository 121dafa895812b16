"""The K³ effects θ on one scale, and linear contrasts of them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from hetdecomp.arrays import Floats, Ints
from hetdecomp.errors import HetdecompError
from hetdecomp.inference.covariance import Covariance, cells_of
from hetdecomp.inference.pooling import Pooled
from hetdecomp.inference.scales import Scale

# Relative to the estimates themselves, anything smaller is rounding error.
ROUNDING = 1e-12


@dataclass(frozen=True)
class Wald:
    """Estimates with standard errors. Inference is Student's t, which is normal at infinite ``freedom``."""

    estimate: Floats
    std_error: Floats
    freedom: Floats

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
            self.covariance = Covariance(pooled, scale.derivative(self.arms) * np.array([[-1], [1]]))

    def cell(self, outcome_study: int, mediator_study: int, covariate_study: int) -> int:
        return (outcome_study * self.n_studies + mediator_study) * self.n_studies + covariate_study

    def selector(self, cells: Ints) -> sparse.csc_array:
        """Contrasts that pick out one cell each."""
        shape = (len(cells), len(self.estimate))
        return sparse.csc_array((np.ones(len(cells)), (np.arange(len(cells)), cells)), shape=shape)

    def contrast(self, contrasts: sparse.csc_array) -> Wald:
        cells = cells_of(contrasts)
        self.require(cells)
        estimate = contrasts[:, cells] @ self.estimate[cells]
        variance, freedom = self.covariance.variances(contrasts)
        rounding = ROUNDING * (abs(contrasts[:, cells]) @ self.magnitude[cells])
        std_error = np.sqrt(variance)
        vanishes = (np.abs(estimate) <= rounding) & (std_error <= rounding)
        return Wald(np.where(vanishes, 0.0, estimate), np.where(vanishes, 0.0, std_error), freedom)

    @property
    def magnitude(self) -> Floats:
        """(K³,) the size of the numbers that each effect was computed from."""
        with np.errstate(invalid="ignore"):
            return np.abs(self.arms * self.covariance.slope).sum(axis=0)

    def require(self, cells: Ints) -> None:
        """Refuse cells that have no value on this scale."""
        outside = cells[np.isnan(self.estimate[cells])]
        if not len(outside):
            return
        cell, scale = outside[0], self.scale
        arm = int(scale.low < self.arms[0, cell] < scale.high)
        labels = [repr(self.pooled.rows.studies[s]) for s in np.unravel_index(cell, (self.n_studies,) * 3)]
        allowed = "above 0" if np.isinf(scale.high) else "between 0 and 1"
        raise HetdecompError(
            f"The {scale.name} scale needs each arm's estimate {allowed}, but the {('control', 'treated')[arm]} arm of "
            f"θ({', '.join(labels)}) is {self.arms[arm, cell]:.3g} (cells out of range: {len(outside)}). Rare outcomes "
            'and poor overlap cause this. Use scale="difference", or leave out the studies concerned.'
        )

    def simultaneous_level(self, contrasts: sparse.csc_array, wald: Wald, level: float, draws: int, seed: int) -> float:
        """The level that each interval needs so that all of them hold at once with probability ``level``."""
        varying = np.flatnonzero(wald.std_error > 0)
        if not len(varying):
            return level
        standardized = sparse.diags_array(1 / wald.std_error[varying]) @ contrasts.tocsr()[varying]
        batches = self.covariance.draws(cells_of(contrasts), draws, seed)
        largest = np.concatenate([np.abs(standardized @ noise.T).max(axis=0) for noise in batches])
        return max(level, float(2 * special.ndtr(np.quantile(largest, level)) - 1))

    def _effects(self, arms: Floats) -> Floats:
        inside = np.where((arms > self.scale.low) & (arms < self.scale.high), arms, np.nan)
        return self.scale.link(inside[1]) - self.scale.link(inside[0])

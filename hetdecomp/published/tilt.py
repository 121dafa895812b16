"""Weighting our rows until they have a paper's Table 1: entropy balancing, as in a matching-adjusted comparison.

With b a row's own weight and h its covariates, and their squares where an SD is given, the weights are

    w ∝ b · exp(λ′h),        where λ makes Σ w h equal to the published means μ.

Of all the weights that have those means, they are the nearest to b. λ minimises the convex log Σ b exp(λ′(h − μ)).

Means and SDs do not fix a distribution's shape, so the tilt is a little wrong about anything else. How wrong is judged
one step down: by how far the published SDs lie from those that a tilt to the means alone would have predicted.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from hetdecomp.support.arrays import Floats

_MOST_STEPS = 200
_MOST_TYPICAL_DISTANCES = 100
# In the unit of a column of h.
_SETTLED = 1e-9
_ROUNDING = 1e-10


class Tilt(NamedTuple):
    """Our N rows, as they stand for another population.

    Attributes
    ----------
    weights : (N,) they add up to 1
    balanced : (N, r) h − μ, turned to have the identity for covariance
    unknown_shape : the squared error to expect in the mean of what h does not explain, over its variance
    """

    weights: Floats
    balanced: Floats
    unknown_shape: float

    @property
    def effective_rows(self) -> float:
        """Kish's."""
        return float(1 / (self.weights @ self.weights))

    def slopes(self, values: Floats) -> Floats:
        """(r, ...) β, from the tilted regression of (N, ...) ``values`` on `balanced`. So β′β is what h explains."""
        return (self.balanced.T * self.weights) @ values

    def residuals(self, values: Floats) -> Floats:
        return values - self.weights @ values - self.balanced @ self.slopes(values)


def tilt_to(columns: Floats, own_weights: Floats, means: Floats, sds: Floats, size: float) -> Tilt | None:
    """To the (q,) ``means`` and ``sds`` of ``size`` people, which are NaN where they are not known.

    None if no weights can give the (N, q) ``columns`` those.
    """
    has_mean = ~np.isnan(means)
    has_sd = ~np.isnan(sds)
    # A published SD has n − 1 below the line.
    squares = (columns[:, has_sd] - means[has_sd]) ** 2 - sds[has_sd] ** 2 * (size - 1) / size
    gaps = np.hstack([columns[:, has_mean] - means[has_mean], squares])
    gaps /= np.array([_unit_of(gap) for gap in gaps.T])

    # A mean at the end of a column's range, such as a share of 0%, leaves only the rows at that end.
    at_end = (np.abs(gaps.min(axis=0)) < _SETTLED) | (np.abs(gaps.max(axis=0)) < _SETTLED)
    kept = (own_weights > 0) & (np.abs(gaps[:, at_end]) < _SETTLED).all(axis=1)
    found = _solved(gaps[kept], own_weights[kept]) if kept.any() else None
    if found is None:
        return None
    weights = np.zeros(len(columns))
    weights[kept] = found
    balanced = gaps @ _whitening(gaps, weights)
    of_means = tilt_to(columns, own_weights, means, np.full(len(sds), np.nan), size) if has_sd.any() else None
    return Tilt(weights, balanced, 0.0 if of_means is None else _unknown_shape(of_means, balanced, size))


def _unit_of(gap: Floats) -> float:
    """Its standard deviation. A far value, such as a year of 19577, must not make all the other rows look alike."""
    distances = np.abs(gap)
    if gap.std() <= _ROUNDING * distances.max():
        return 1.0
    typical = np.median(distances[distances > distances.min()]) if np.ptp(distances) else distances.max()
    return float(min(gap.std(), _MOST_TYPICAL_DISTANCES * typical))


def _unknown_shape(of_means: Tilt, balanced: Floats, size: float) -> float:
    """The mean square of the standardised gaps that the tilt ``of_means`` alone leaves in the SDs, less their noise."""
    n_sds = balanced.shape[1] - of_means.balanced.shape[1]
    if n_sds <= 0:
        return 0.0
    gaps = of_means.weights @ balanced
    standardized = gaps @ _whitening(balanced - gaps, of_means.weights)
    noise = 1 / size + 1 / of_means.effective_rows
    return max(float(standardized @ standardized) / n_sds - noise, 0.0)


def _solved(gaps: Floats, own_weights: Floats) -> Floats | None:
    """Newton's method. ``gaps`` is h − μ, whose tilted mean is the gradient and whose covariance is the Hessian."""
    log_weights = np.log(own_weights / own_weights.sum())
    # If any weights have the means μ, the minimum is at least this. Otherwise there is none.
    floor = log_weights.min()
    value = 0.0
    for _ in range(_MOST_STEPS):
        weights = np.exp(log_weights - value)
        gradient = weights @ gaps
        if np.abs(gradient).max(initial=0) < _SETTLED:
            return weights
        # While far values still have weight, their columns would drown the others.
        size = np.maximum(np.sqrt(weights @ (gaps - gradient) ** 2), 1)
        whitening = _whitening((gaps - gradient) / size, weights) / size[:, None]
        step = -gaps @ (whitening @ (gradient @ whitening))
        while special.logsumexp(log_weights + step) > value + _ROUNDING:
            step /= 2
        log_weights = log_weights + step
        value = float(special.logsumexp(log_weights))
        if value < floor - _ROUNDING:
            break
    return None


def _whitening(centered: Floats, weights: Floats) -> Floats:
    """(q, r) turns the columns into uncorrelated ones of variance 1, without those that follow from the others."""
    variances, axes = np.linalg.eigh((centered.T * weights) @ centered)
    varies = variances > _ROUNDING
    return axes[:, varies] / np.sqrt(variances[varies])

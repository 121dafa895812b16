"""τ² and its parts: the paper's estimates, and their noise-corrected values, tests and intervals.

Write θ̂ = θ + G, with G approximately N(0, Σ). Then θ̂′Qθ̂ = θ′Qθ + 2θ′QG + G′QG. The paper keeps the middle
term alone, which gives its standard error. The last term has mean tr(QΣ), the bias that the correction removes,
and is all there is when θ′Qθ = 0, where it follows a weighted sum of χ² variables.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hetdecomp.arrays import Floats
from hetdecomp.inference.quadratic import QuadraticForms
from hetdecomp.inference.surface import ROUNDING, Surface

_BISECTIONS = 60


@dataclass(frozen=True)
class TauEstimates:
    """Arrays over components, the total first.

    Attributes
    ----------
    estimate, std_error : θ̂′Qθ̂, and its standard error from the influence function 2θ′QD
    share, share_std_error : the ratio to the total, by the delta method
    noise : tr(QΣ)
    null_draws : (components, draws) G′QG
    cross_draws : (components, draws) θ̂′QG / √(θ̂′Qθ̂)
    """

    estimate: Floats
    std_error: Floats
    share: Floats
    share_std_error: Floats
    noise: Floats
    null_draws: Floats
    cross_draws: Floats

    @property
    def corrected(self) -> Floats:
        return self.estimate - self.noise

    @property
    def p_value(self) -> Floats:
        as_large = (self.null_draws >= self.estimate[:, None]).sum(axis=1)
        return (1 + as_large) / (1 + self.null_draws.shape[1])

    def interval(self, level: float) -> tuple[Floats, Floats]:
        """The values r² under which the estimate is not extreme, when it is drawn as r² + 2r·cross + null.

        An estimate that is small even for pure noise would give an upper limit near 0, and false certainty.
        So the upper limit is computed as if the estimate were at least the median of pure noise.
        """
        tail = (1 - level) / 2
        typical = np.median(self.null_draws, axis=1)
        return self._value_at(self.estimate, 1 - tail), self._value_at(np.maximum(self.estimate, typical), tail)

    def _value_at(self, observed: Floats, probability: float) -> Floats:
        """The r² at which a draw falls below ``observed`` with this probability; 0 if it is rarer even at 0."""
        # G and −G are equally likely. With both, the probability falls as r grows (Anderson's inequality).
        cross = np.hstack([self.cross_draws, -self.cross_draws])
        null = np.hstack([self.null_draws, self.null_draws])
        low, high = np.zeros(len(observed)), np.sqrt(observed) + np.sqrt(null.max(axis=1))
        for _ in range(_BISECTIONS):
            r = (low + high) / 2
            below = (r[:, None] ** 2 + 2 * r[:, None] * cross + null <= observed[:, None]).mean(axis=1)
            low, high = np.where(below > probability, r, low), np.where(below > probability, high, r)
        return low**2


def estimate_tau(surface: Surface, forms: QuadraticForms, draws: int, seed: int) -> TauEstimates:
    every_cell = np.arange(len(surface.estimate))
    surface.require(every_cell)
    covariance = surface.covariance
    # Q ignores a constant. Removing it first keeps the differences of squares accurate.
    theta = surface.estimate - surface.estimate.mean()
    estimate, pulled = forms.values(theta[None])[:, 0], forms.apply(theta)
    noise = sum(forms.values(block.values, block.cells).sum(axis=1) for block in covariance.blocks(every_cell))
    noise = np.asarray(noise)

    # A part that is zero by construction, such as case mix without covariates, must not be tested on rounding.
    rounding = ROUNDING * (estimate[0] + noise[0]) + (ROUNDING * surface.magnitude.max()) ** 2
    estimate, noise = np.where(estimate > rounding, estimate, 0.0), np.where(noise > rounding, noise, 0.0)
    pulled[estimate == 0] = 0

    total = estimate[0] or 1.0
    share = estimate / total
    gradients = np.vstack([2 * pulled, 2 * (pulled - share[:, None] * pulled[0]) / total])
    std_error, share_std_error = np.sqrt(covariance.variances(sparse.csc_array(gradients))[0]).reshape(2, -1)

    direction = pulled / np.sqrt(np.where(estimate > 0, estimate, 1.0))[:, None]
    batches = [(forms.values(batch), direction @ batch.T) for batch in covariance.draws(every_cell, draws, seed)]
    null_draws, cross_draws = (np.hstack(parts) * (noise > 0)[:, None] for parts in zip(*batches, strict=True))
    return TauEstimates(estimate, std_error, share, share_std_error, noise, np.maximum(null_draws, 0), cross_draws)


def corrected_shares(corrected: Floats) -> Floats:
    """Shares of the corrected total, after flooring each source at zero. Components are in their usual order."""
    case_mix, *heterogeneity = np.maximum(corrected[[1, 3, 4] if len(corrected) == 5 else [1, 2]], 0)
    total = case_mix + sum(heterogeneity)
    parts = np.array([total, case_mix, sum(heterogeneity), *heterogeneity])[: len(corrected)]
    return parts / total if total > 0 else np.full(len(corrected), np.nan)

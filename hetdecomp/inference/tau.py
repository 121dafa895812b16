"""τ² and its parts: the paper's estimates, and their noise-corrected values, tests and intervals.

Write θ̂ = θ + G, with G approximately N(0, Σ). Then θ̂′Qθ̂ = θ′Qθ + 2θ′QG + G′QG. The paper keeps the middle
term alone, which gives its standard error. The last term has mean tr(QΣ), the bias that the correction removes,
and is all there is when θ′Qθ = 0, where it follows a weighted sum of χ² variables.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hetdecomp.inference.noise import NoiseLaw, noise_law
from hetdecomp.inference.quadratic import QuadraticForms
from hetdecomp.inference.surface import Surface
from hetdecomp.inference.wald import ROUNDING
from hetdecomp.support.arrays import Floats


@dataclass(frozen=True)
class TauEstimates:
    """Arrays over components, the total first.

    Attributes
    ----------
    estimate, std_error : θ̂′Qθ̂, and its standard error from the influence function 2θ′QD
    share, share_std_error : the ratio to the total, by the delta method
    noise : tr(QΣ)
    """

    estimate: Floats
    std_error: Floats
    share: Floats
    share_std_error: Floats
    noise: Floats
    law: NoiseLaw

    @property
    def corrected(self) -> Floats:
        return self.estimate - self.noise

    @property
    def p_value(self) -> Floats:
        return self.law.p_value

    def interval(self, level: float) -> tuple[Floats, Floats]:
        return self.law.interval(level)


def estimate_tau(surface: Surface, forms: QuadraticForms, draws: int, seed: int) -> TauEstimates:
    """``forms`` must give no weight to the cells that have no value on this scale."""
    every_cell = np.flatnonzero(~np.isnan(surface.estimate))
    covariance = surface.covariance
    # Q ignores a constant. Removing it first keeps the differences of squares accurate.
    theta = np.nan_to_num(surface.estimate - np.nanmean(surface.estimate))
    estimate = np.maximum(forms.values(theta[None])[:, 0], 0)
    traces = [forms.values(block.values, block.cells).sum(axis=1) for block in covariance.blocks(every_cell)]
    noise = np.maximum(np.sum(traces, axis=0), 0)

    # A part that is zero by construction, such as case mix without covariates, must not be tested on rounding.
    vanishing = estimate + noise <= ROUNDING * (estimate[0] + noise[0]) + (ROUNDING * surface.magnitude.max()) ** 2
    forms = forms.without(vanishing)
    estimate[vanishing] = noise[vanishing] = 0

    total, pulled = estimate[0] or 1.0, forms.apply(theta)
    share = estimate / total
    gradients = np.vstack([2 * pulled, 2 * (pulled - share[:, None] * pulled[0]) / total])
    std_error, share_std_error = np.sqrt(covariance.variances(sparse.csc_array(gradients))[0]).reshape(2, -1)
    inflation = 1 + covariance.shortfall(every_cell, forms.values) / np.where(noise > 0, noise, np.inf)
    law = noise_law(forms, theta, estimate, covariance.draws(every_cell, draws, seed)).inflated(inflation)
    return TauEstimates(estimate, std_error, share, share_std_error, noise, law)


def corrected_shares(corrected: Floats) -> Floats:
    """Shares of the corrected total, after flooring each source at zero. Components are in their usual order."""
    case_mix, *heterogeneity = np.maximum(corrected[[1, 3, 4] if len(corrected) == 5 else [1, 2]], 0)
    total = case_mix + sum(heterogeneity)
    parts = np.array([total, case_mix, sum(heterogeneity), *heterogeneity])[: len(corrected)]
    return parts / total if total > 0 else np.full(len(corrected), np.nan)

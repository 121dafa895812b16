"""The law of θ̂′Qθ̂ around any true value, from draws of the noise G. It gives the intervals of τ².

If the truth is μ, the estimate is |μ|² + 2μ′QG + G′QG, where |μ|² = μ′Qμ. At μ = 0 that is a weighted sum of χ²
variables, which gives the unweighted test. The interval holds each r² under which the observed estimate is not
extreme. That needs a μ of length r. It points along θ̂ as far as the data give evidence of, which is the
noise-corrected length. The rest is a step along a noisy direction, because that is where a large truth can hide.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hetdecomp.inference.quadratic import QuadraticForms
from hetdecomp.support.arrays import Floats, Mask

_BISECTIONS = 40
_POWER_STEPS = 15


@dataclass(frozen=True)
class NoiseLaw:
    """Arrays over components. v is the direction, of length 1, in which the truth may hide.

    Attributes
    ----------
    observed : θ̂′Qθ̂
    alignment : θ̂′Qv, not negative
    null : (components, draws) G′QG
    along_estimate, along_hidden : (components, draws) θ̂′QG and v′QG
    """

    observed: Floats
    alignment: Floats
    null: Floats
    along_estimate: Floats
    along_hidden: Floats

    def interval(self, level: float) -> tuple[Floats, Floats]:
        """With equal tails.

        An estimate that is small even for pure noise would give an upper limit near 0, and false certainty. So the
        upper limit is computed as if the estimate were at least the median of pure noise.
        """
        tail = (1 - level) / 2
        at_least_typical = np.maximum(self.observed, np.median(self.null, axis=1))
        return self._truth_at(self.observed, lambda _: 1 - tail), self._truth_at(at_least_typical, lambda _: tail)

    def short_interval(self, level: float, proven: Floats, even: Mask | bool = False) -> tuple[Floats, Floats]:
        """With unequal tails, and a lower limit above 0 just where a test has ``proven`` a positive lower bound.

        Near the noise the upper limit is much the farther one, so it gets nine tenths of the error rate; far above
        the noise, and for the components marked ``even``, it gets half. Below the least upper limit that any
        estimate could give, the upper limit cannot err, and there the test may spend the whole rate.
        """
        rate, noise = 1 - level, np.maximum(self.null.mean(axis=1), np.finfo(float).tiny ** 0.5)

        def upper_tail(r: Floats) -> Floats:
            return rate * np.where(even, 0.5, np.interp(r**2 / noise, (5, 20), (0.9, 0.5)))

        # As in `interval`, a luckily small estimate is raised, though less far.
        least = np.quantile(self.null, 0.2 + 0.8 * rate, axis=1)
        least = np.where(even, np.maximum(least, np.median(self.null, axis=1)), least)
        high = self._truth_at(np.maximum(self.observed, least), upper_tail)
        low = self._truth_at(self.observed, lambda r: level + upper_tail(r))
        low = np.maximum(low, np.minimum(proven, self._truth_at(least, upper_tail)))
        return np.where(proven > 0, low, 0.0), high

    def _truth_at(self, estimate: Floats, probability: Callable[[Floats], Floats | float]) -> Floats:
        """The r² under which a draw falls below ``estimate`` with this probability; 0 if even 0 makes it rarer."""
        low, high = np.zeros(len(estimate)), np.sqrt(estimate) + np.sqrt(self.null.max(axis=1))
        evident = np.maximum(self.observed - self.null.mean(axis=1), 0)
        for _ in range(_BISECTIONS):
            r = (low + high) / 2
            too_small = self._chance_below(estimate, r, np.minimum(evident, r**2)) > probability(r)
            low, high = np.where(too_small, r, low), np.where(too_small, high, r)
        return low**2

    def _chance_below(self, estimate: Floats, r: Floats, evident: Floats) -> Floats:
        shortening = np.sqrt(np.divide(evident, self.observed, out=np.zeros_like(r), where=evident > 0))
        alignment = shortening * self.alignment
        step = np.sqrt(alignment**2 + (r**2 - evident)) - alignment
        cross = 2 * shortening[:, None] * self.along_estimate + 2 * step[:, None] * self.along_hidden
        room = (estimate - r**2)[:, None] - self.null
        # G and −G are equally likely, so each draw counts twice.
        return ((cross <= room).mean(axis=1) + (-cross <= room).mean(axis=1)) / 2


def p_values(observed: Floats, null: Floats) -> Floats:
    return (1 + (null >= observed[:, None]).sum(axis=1)) / (1 + null.shape[1])


def noisiest_direction(forms: QuadraticForms, theta: Floats, draws: Floats) -> Floats:
    """(components, K³) Qv for the v in which G varies most, by the power method from the largest draw."""
    return _power_method(forms, theta, draws, draws[forms.values(draws).argmax(axis=1)], _POWER_STEPS)


def suggested_direction(forms: QuadraticForms, theta: Floats, draws: Floats) -> Floats:
    """(components, K³) Qv for v along ΣQθ̂: the noisy directions, each as far as the estimate points along it."""
    start = np.where(forms.values(theta[None]) > 0, theta, draws[0])
    return _power_method(forms, theta, draws, start, 1)


def _power_method(forms: QuadraticForms, theta: Floats, draws: Floats, direction: Floats, steps: int) -> Floats:
    for _ in range(steps):
        direction = (forms.apply(direction) @ draws.T) @ draws
        direction /= np.maximum(np.abs(direction).max(axis=1, keepdims=True), np.finfo(float).tiny)
    pulled = forms.apply(direction)
    squared_length = np.einsum("kc,kc->k", pulled, direction)
    signs = np.where(pulled @ theta < 0, -1, 1)
    return pulled * (signs / np.sqrt(np.where(squared_length > 0, squared_length, np.inf)))[:, None]

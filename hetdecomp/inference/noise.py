"""The law of θ̂′Qθ̂ around any true value, from draws of the noise G. It gives the tests and intervals of τ².

If the truth is μ, the estimate is |μ|² + 2μ′QG + G′QG, where |μ|² = μ′Qμ. At μ = 0 that is a weighted sum of χ²
variables, which gives the test. The interval holds each r² under which the observed estimate is not extreme.
That needs a μ of length r. It points along θ̂ as far as the data give evidence of, which is the noise-corrected
length. The rest is a step along the noisiest direction, because that is where a large truth can best hide.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hetdecomp.inference.quadratic import QuadraticForms
from hetdecomp.support.arrays import Floats

_BISECTIONS = 40
_POWER_STEPS = 15


@dataclass(frozen=True)
class NoiseLaw:
    """Arrays over components. v is the direction, of length 1, in which G varies most.

    Attributes
    ----------
    observed : θ̂′Qθ̂
    alignment : θ̂′Qv, not negative
    null : (components, draws) G′QG
    along_estimate, along_noisiest : (components, draws) θ̂′QG and v′QG
    """

    observed: Floats
    alignment: Floats
    null: Floats
    along_estimate: Floats
    along_noisiest: Floats

    def inflated(self, factor: Floats) -> "NoiseLaw":
        """With each component's noise variance multiplied by ``factor``."""
        root = np.sqrt(factor)[:, None]
        return NoiseLaw(
            self.observed, self.alignment, root**2 * self.null, root * self.along_estimate, root * self.along_noisiest
        )

    @property
    def p_value(self) -> Floats:
        return (1 + (self.null >= self.observed[:, None]).sum(axis=1)) / (1 + self.null.shape[1])

    def interval(self, level: float) -> tuple[Floats, Floats]:
        """An estimate that is small even for pure noise would give an upper limit near 0, and false certainty.

        So the upper limit is computed as if the estimate were at least the median of pure noise.
        """
        tail = (1 - level) / 2
        at_least_typical = np.maximum(self.observed, np.median(self.null, axis=1))
        return self._truth_at(self.observed, 1 - tail), self._truth_at(at_least_typical, tail)

    def _truth_at(self, estimate: Floats, probability: float) -> Floats:
        """The r² under which a draw falls below ``estimate`` with this probability; 0 if even 0 makes it rarer."""
        low, high = np.zeros(len(estimate)), np.sqrt(estimate) + np.sqrt(self.null.max(axis=1))
        for _ in range(_BISECTIONS):
            r = (low + high) / 2
            too_small = self._chance_below(estimate, r) > probability
            low, high = np.where(too_small, r, low), np.where(too_small, high, r)
        return low**2

    def _chance_below(self, estimate: Floats, r: Floats) -> Floats:
        evident = np.clip(self.observed - self.null.mean(axis=1), 0, r**2)
        shortening = np.sqrt(np.divide(evident, self.observed, out=np.zeros_like(r), where=evident > 0))
        alignment = shortening * self.alignment
        step = np.sqrt(alignment**2 + (r**2 - evident)) - alignment
        cross = 2 * (shortening[:, None] * self.along_estimate + step[:, None] * self.along_noisiest)
        room = (estimate - r**2)[:, None] - self.null
        # G and −G are equally likely, so each draw counts twice.
        return ((cross <= room).mean(axis=1) + (-cross <= room).mean(axis=1)) / 2


def noise_law(forms: QuadraticForms, theta: Floats, observed: Floats, batches: Iterable[Floats]) -> NoiseLaw:
    """``batches`` are (draws, K³) arrays of G; ``observed`` is ``forms``' value at ``theta``."""
    pulled = forms.apply(theta)
    noisiest, parts = None, []
    for batch in batches:
        if noisiest is None:
            noisiest = _noisiest_direction(forms, batch)
            noisiest *= np.where(noisiest @ theta < 0, -1, 1)[:, None]
        parts.append((np.maximum(forms.values(batch), 0), pulled @ batch.T, noisiest @ batch.T))
    assert noisiest is not None
    return NoiseLaw(observed, noisiest @ theta, *(np.hstack(part) for part in zip(*parts, strict=True)))


def _noisiest_direction(forms: QuadraticForms, draws: Floats) -> Floats:
    """(components, K³) Qv, by the power method on ΣQ from each component's largest draw."""
    direction = draws[forms.values(draws).argmax(axis=1)]
    for _ in range(_POWER_STEPS):
        direction = (forms.apply(direction) @ draws.T) @ draws
        direction /= np.maximum(np.abs(direction).max(axis=1, keepdims=True), np.finfo(float).tiny)
    pulled = forms.apply(direction)
    squared_length = np.einsum("kc,kc->k", pulled, direction)
    return pulled / np.sqrt(np.where(squared_length > 0, squared_length, np.inf))[:, None]

"""Effect scales: how a cell's two arms become one number."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from hetdecomp.arrays import Floats


@dataclass(frozen=True)
class Scale:
    """The effect is link(θ₁) − link(θ₀). Each arm must lie strictly between ``low`` and ``high``."""

    name: str
    link: Callable[[Floats], Floats]
    derivative: Callable[[Floats], Floats]
    low: float
    high: float

    @property
    def is_ratio(self) -> bool:
        return self.name != "difference"


def _logit_derivative(risk: Floats) -> Floats:
    return 1 / (risk * (1 - risk))


SCALES = {
    scale.name: scale
    for scale in (
        Scale("difference", np.positive, np.ones_like, -np.inf, np.inf),
        Scale("risk_ratio", np.log, np.reciprocal, 0.0, np.inf),
        Scale("odds_ratio", logit, _logit_derivative, 0.0, 1.0),
    )
}

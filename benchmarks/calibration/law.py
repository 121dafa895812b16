"""A synthetic four-study law of MTO's size, with adjustable heterogeneity and overlap, and an exact truth.

Risks are additive, so that "no heterogeneity" is exactly true although treatment, mediator and covariates all
matter. That also makes every logistic model of the outcome somewhat wrong, as it would be in practice.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from hetdecomp.arrays import Floats, Ints

SIZES = np.array([500, 600, 400, 600])
COVARIATES = [f"x{j}" for j in range(20)]
_CONTINUOUS = 6
_CLUSTERS_PER_STUDY = 30

# How each covariate's mean (or log odds) moves with the study. x0 and x6 modify the effect.
_PATTERN = np.tile(np.array([[1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]], dtype=float).T, 7)[:, :20]
_PATTERN[:, 0] = [-3, -1, 1, 3]
_PATTERN[:, _CONTINUOUS:] *= 2

_STUDY_EFFECT = np.array([-0.06, -0.10, 0.06, 0.10])
_STUDY_BY_COVARIATE = np.array([0.03, -0.03, -0.03, 0.03])
_STUDY_ON_MEDIATOR = np.array([-0.25, 0.1, -0.1, 0.25])


@dataclass(frozen=True)
class Law:
    """``heterogeneity`` scales all three sources from 0 to 1; ``separation`` scales the covariate shifts."""

    heterogeneity: float
    separation: float
    mediator_effect: float

    def draw(self, random: np.random.Generator, design: str | None = None) -> pd.DataFrame:
        """``design`` is None, ``"clusters"``, ``"weights"`` or ``"missing"``."""
        study = np.repeat(np.arange(4), SIZES * (4 if design == "weights" else 1))
        shift = self._shifts[study]
        x = random.normal(shift)
        x[:, _CONTINUOUS:] = random.random(x[:, _CONTINUOUS:].shape) < expit(shift[:, _CONTINUOUS:])
        data = pd.DataFrame(x, columns=COVARIATES).assign(study=study)
        treated, shared_risk = random.random(len(x)) < self.treatment_chance(x, study), np.zeros(len(x))
        if design == "clusters":
            # Whole clusters are randomised, and each has a risk of its own.
            data["cluster"] = study * _CLUSTERS_PER_STUDY + np.arange(len(x)) % _CLUSTERS_PER_STUDY
            treated = data["cluster"].to_numpy() % 2 == 1
            shared_risk = random.uniform(-0.19, 0.19, 4 * _CLUSTERS_PER_STUDY)[data["cluster"]]
        mediator = random.random(len(x)) < self.mediator_chance(x, study, treated)
        outcome = random.random(len(x)) < self.risk(x, study, treated, mediator) + shared_risk
        data = data.assign(a=treated * 1, m=mediator * 1, y=outcome * 1.0)
        if design == "weights":
            # Two studies undersample treated cases, and two undersample by a covariate.
            data["weight"] = np.where(np.where(study < 2, treated & outcome, x[:, 0] > 0), 2.5, 1.0)
            data = data[random.random(len(x)) < 1 / data["weight"]]
            data = data[data.groupby("study").cumcount() < SIZES[data["study"]]]
        if design == "missing":
            # Who is lost depends on the mediator and an effect modifier, in ways that differ by study and arm.
            direction = np.where(study < 2, 1, -1) * (2 * treated - 1)
            lost = expit(-1.3 + direction * 2 * (mediator - 0.5) + 0.5 * x[:, 0])
            data["y"] = data["y"].mask(random.random(len(x)) < lost)
        return data

    def theta(self) -> Floats:
        """(4, 4, 4) by Gauss–Hermite quadrature."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(80)
        mean_tanh = np.tanh(self._shifts[:, :1] + nodes) @ weights / weights.sum()
        mean_sign = 2 * expit(self._shifts[:, _CONTINUOUS]) - 1
        direct = _STUDY_EFFECT[:, None] + 0.17 * mean_tanh + _STUDY_BY_COVARIATE[:, None] * mean_sign
        indirect = self.mediator_effect * (0.3 + self.heterogeneity * _STUDY_ON_MEDIATOR)
        return self.heterogeneity * direct[:, None, :] + indirect[None, :, None]

    def study_chance(self, x: Floats) -> Floats:
        shifts = self._shifts
        normalizer = (shifts[:, :_CONTINUOUS] ** 2 / 2).sum(axis=1) + np.logaddexp(0, shifts[:, _CONTINUOUS:]).sum(
            axis=1
        )
        return softmax(x @ shifts.T - normalizer + np.log(SIZES), axis=1)

    def treatment_chance(self, x: Floats, study: Ints | int) -> Floats:
        return expit(0.3 * x[:, 1] - 0.4 * x[:, 7] + 0.15 * study)

    def mediator_chance(self, x: Floats, study: Ints | int, treated: np.ndarray | int) -> Floats:
        effect = 0.3 + self.heterogeneity * _STUDY_ON_MEDIATOR[study]
        return 0.25 + 0.12 * np.tanh(x[:, 2] + x[:, 8] - 0.5) + treated * effect

    def risk(self, x: Floats, study: Ints | int, treated: np.ndarray | int, mediator: np.ndarray) -> Floats:
        baseline = 0.5 + 0.1 * np.tanh(0.6 * x[:, 0] + 0.6 * x[:, 1] - 0.6 * x[:, 2] + x[:, 7] - x[:, 9])
        modification = _STUDY_EFFECT[study] + 0.17 * np.tanh(x[:, 0])
        modification = modification + _STUDY_BY_COVARIATE[study] * (2 * x[:, _CONTINUOUS] - 1)
        return baseline + self.mediator_effect * (mediator - 0.5) + treated * self.heterogeneity * modification

    @property
    def _shifts(self) -> Floats:
        return self.separation * _PATTERN

"""Undoing an ensemble's shrinkage of e and e_M, in the directions that best tell the studies apart.

The best prediction of the study pulls the studies towards one population. The weights then carry only part of their
differences and q_Y carries the rest, whose noise the influence function does not see: case mix looks surer than it is.
"""

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from hetdecomp.data.columns import standardized
from hetdecomp.data.sample import Sample
from hetdecomp.nuisance.directions import discriminants, most_related
from hetdecomp.support.arrays import Floats, Ints

# No probability is lowered below this part of its study's share, so that the heaviest weights stay as they were.
_LOWEST = 0.25
# Many columns tell few rows apart by chance. With this many rows for each, a study takes about half of its step.
_ROWS_A_COLUMN = 2
_TINY = np.finfo(float).tiny


def sharpened(sample: Sample, training: Ints, fitted: Floats, predicted: Ints, chances: Floats) -> Floats:
    """``fitted`` has each study's probability for the ``training`` rows, and ``chances`` for the ``predicted``."""
    study, weights = sample.rows.study[training], sample.rows.weights[training] / sample.rows.weights[training].sum()
    learnt = standardized(sample.everyones_covariates, training, training)
    kept, shares = most_related(learnt, fitted), np.bincount(study, weights)
    directions = discriminants(learnt[:, kept], study)

    def predictors(covariates: Floats) -> Floats:
        return np.column_stack([np.ones(len(covariates)), covariates[:, kept] @ directions])

    ridges = shares * (_ROWS_A_COLUMN * (1 + learnt.shape[1]) / np.bincount(study)) ** 2
    slopes = _multinomial_slopes(predictors(learnt), np.log(fitted + _TINY), study, weights, ridges)
    shift = predictors(standardized(sample.everyones_covariates, training, predicted)) @ slopes
    moved = np.maximum(softmax(np.log(chances + _TINY) + shift, axis=1), np.minimum(chances, _LOWEST * shares))
    return moved / moved.sum(axis=1, keepdims=True)


def _multinomial_slopes(x: Floats, offset: Floats, study: Ints, weights: Floats, ridges: Floats) -> Floats:
    """(columns, studies) of a logistic regression with an offset, and a ridge for each study."""
    own, ridges = (np.arange(len(x)), study), np.repeat(ridges, x.shape[1])

    def logs(slopes: Floats) -> Floats:
        return log_softmax(offset + x @ slopes.reshape(-1, x.shape[1]).T, axis=1)

    def loss(slopes: Floats) -> tuple[float, Floats]:
        errors = np.exp(fitted := logs(slopes))
        errors[own] -= 1
        gradient = ((errors.T * weights) @ x).ravel() + ridges * slopes
        return float(ridges @ slopes**2 / 2 - weights @ fitted[own]), gradient

    def curvature(slopes: Floats) -> Floats:
        scaled = np.exp(logs(slopes))[:, :, None] * x[:, None]
        within = block_diag(*np.tensordot(scaled, x * weights[:, None], (0, 0)))
        across = scaled.reshape(len(x), -1) * np.sqrt(weights)[:, None]
        return within - across.T @ across + np.diag(ridges)

    best = minimize(loss, np.zeros(len(ridges)), jac=True, hess=curvature, method="trust-exact", tol=1e-8)
    return best.x.reshape(-1, x.shape[1]).T

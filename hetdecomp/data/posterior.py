"""Posterior draws for the imputation models. Drawing parameters, not only values, makes Rubin's rules hold."""

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.special import expit

from hetdecomp.arrays import Floats, Ints, Mask

_NEWTON_STEPS = 30
# Keeps a column that others determine exactly, such as a total, from dividing by zero.
_SMALLEST_VARIANCE = 1e-8


def draw_coefficients(
    design: Floats,
    target: Floats,
    offset: Floats,
    spreads: Floats,
    logistic: bool,
    random: np.random.Generator,
) -> Floats:
    """A draw from the normal approximation to a regression's posterior, under N(0, spreads²) priors."""
    prior = np.diag(spreads**-2.0)
    if logistic:
        mode, root = _logistic_mode(design, target, offset, prior)
    else:
        mode, root = _linear_mode(design, target - offset, prior, random)
    return mode + solve_triangular(root, random.standard_normal(len(mode)))


def draw_cluster_effects(
    target: Floats, linear: Floats, known: Mask, cluster: Ints, logistic: bool, random: np.random.Generator
) -> Floats:
    """(n,) a draw of each row's random cluster intercept, whose variance is estimated by moments."""
    mean = expit(linear) if logistic else linear
    residual = np.where(known, target - mean, 0.0)
    curvature = known * (mean * (1 - mean) if logistic else 1.0)
    score, information = np.bincount(cluster, residual), np.bincount(cluster, curvature)
    pairs = (information**2).sum() - (curvature**2).sum()
    between = ((score**2).sum() - (residual**2).sum()) / pairs if pairs > _SMALLEST_VARIANCE else 0.0
    if between <= 0:
        return np.zeros(len(target))
    within = 1.0 if logistic else max(float(np.mean(residual[known] ** 2) - between), _SMALLEST_VARIANCE)
    precision = information / within + 1 / between
    return (score / within / precision + random.standard_normal(len(score)) / np.sqrt(precision))[cluster]


def _linear_mode(design: Floats, target: Floats, prior: Floats, random: np.random.Generator) -> tuple[Floats, Floats]:
    gram, moment = design.T @ design, design.T @ target
    smoother = np.linalg.solve(gram + prior, np.column_stack([moment, gram]))
    residual = target - design @ smoother[:, 0]
    # One imagined residual of a standard deviation keeps a tiny arm's variance finite.
    freedom = len(target) - np.trace(smoother[:, 1:]) + 1
    variance = (residual @ residual + 1) / random.chisquare(freedom)
    root = cholesky(gram / variance + prior)
    return cho_solve((root, False), moment / variance), root


def _logistic_mode(design: Floats, target: Floats, offset: Floats, prior: Floats) -> tuple[Floats, Floats]:
    def loss(coefficients: Floats) -> float:
        linear = offset + design @ coefficients
        return float(np.sum(np.logaddexp(0, linear) - target * linear) + coefficients @ prior @ coefficients / 2)

    mode = np.zeros(design.shape[1])
    current = loss(mode)
    for _ in range(_NEWTON_STEPS):
        chance = expit(offset + design @ mode)
        root = cholesky(design.T @ (design * (chance * (1 - chance))[:, None]) + prior)
        gradient = design.T @ (target - chance) - prior @ mode
        step = cho_solve((root, False), gradient)
        if gradient @ step < 1e-4:
            break
        while (proposed := loss(mode + step)) > current:
            step /= 2
        mode, current = mode + step, proposed
    return mode, root

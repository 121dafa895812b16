"""Undoing an ensemble's shrinkage of q_Y, in the few directions that the decomposition reads.

An ensemble shrinks every slope, which predicts well. But a mediator's slope that is too flat makes the standard
error of mediator variability too small; and an effect modifier that differs between the studies, if missed, is
credited to the studies. So the training residuals are regressed on study × arm, on the mediators, and in each arm
on the combinations of covariates that best tell the studies apart. The fit is added to every prediction.
"""

import numpy as np
from scipy.special import expit, logit

from hetdecomp.data.columns import standardized
from hetdecomp.data.sample import Sample
from hetdecomp.support.arrays import Floats, Ints

_MOST_DIRECTIONS = 3
# The ridge is worth this many rows of a numeric outcome, or of a risk of one half.
_PRIOR_ROWS = 4
_STEADYING = 0.05
_LEAST_RISK = 1e-9


def recalibrated(
    sample: Sample, training: Ints, target: Floats, fitted: Floats, predicted: Ints, values: Floats, *, binomial: bool
) -> Floats:
    """``target`` and ``fitted`` are for the ``training`` rows; ``values`` for the ``predicted``, by (arm and) study."""
    rows = sample.rows
    scores, mediators = _study_scores(sample, training), standardized(sample.mediators, training, len(rows))
    treated, weights = rows.treatment[training, None], rows.weights[training]
    blocks = [np.eye(2 * rows.n_studies)[rows.arm[training]], mediators[training]]
    blocks += [scores[training] * (treated == a) for a in (0, 1)]
    design = np.hstack(blocks)
    # For a risk this is one Newton step of a logistic regression with the ensemble as its offset.
    information = weights * fitted * (1 - fitted) if binomial else weights
    ridge = _PRIOR_ROWS * (0.25 if binomial else 1) * np.eye(design.shape[1])
    step = np.linalg.solve(design.T @ (design * information[:, None]) + ridge, design.T @ (weights * (target - fitted)))
    by_arm, slopes, *directions = np.split(step, np.cumsum([block.shape[1] for block in blocks[:-1]]))

    shift = (scores[predicted] @ np.transpose(directions))[..., None] + by_arm.reshape(-1, 2).T
    if values.ndim == 2:
        shift = shift[np.arange(len(predicted)), rows.treatment[predicted]] + (mediators[predicted] @ slopes)[:, None]
    return expit(logit(values.clip(_LEAST_RISK, 1 - _LEAST_RISK)) + shift) if binomial else values + shift


def _study_scores(sample: Sample, training: Ints) -> Floats:
    """(N, directions) Fisher's discriminants of the studies, with variance about 1 within a study."""
    covariates = standardized(sample.everyones_covariates, training, len(sample.rows.everyone))
    study, own = sample.rows.study[training], covariates[training]
    means = np.array([own[study == s].mean(axis=0) for s in range(sample.rows.n_studies)])
    own -= means[study]
    root = np.linalg.cholesky(own.T @ own / len(own) + _STEADYING * np.eye(own.shape[1]))
    directions = np.linalg.svd(np.linalg.solve(root, (means - means.mean(axis=0)).T), full_matrices=False)[0]
    return covariates @ np.linalg.solve(root.T, directions[:, : min(_MOST_DIRECTIONS, len(means) - 1)])

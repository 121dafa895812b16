"""The few directions among the covariates in which a fitted model is mended."""

import numpy as np

from hetdecomp.support.arrays import Floats, Ints

_MOST_COLUMNS, _MOST_DIRECTIONS = 200, 3
_STEADYING = 0.05


def most_related(covariates: Floats, fitted: Floats) -> Ints | slice:
    """The work grows with the cube of the columns. The residuals must not choose them, or noise would be evidence."""
    if covariates.shape[1] <= _MOST_COLUMNS:
        return slice(None)
    relation = np.linalg.norm(np.atleast_2d(fitted.T @ covariates), axis=0)
    return np.argsort(-relation, kind="stable")[:_MOST_COLUMNS]


def discriminants(covariates: Floats, study: Ints) -> Floats:
    """(covariates, directions) Fisher's discriminants of the studies, with variance about 1 within a study."""
    means = np.array([covariates[study == s].mean(axis=0) for s in range(study.max() + 1)])
    own = covariates - means[study]
    root = np.linalg.cholesky(own.T @ own / len(own) + _STEADYING * np.eye(own.shape[1]))
    directions = np.linalg.svd(np.linalg.solve(root, (means - means.mean(axis=0)).T), full_matrices=False)[0]
    return np.linalg.solve(root.T, directions[:, : min(_MOST_DIRECTIONS, len(means) - 1)])

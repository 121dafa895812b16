"""Pieces shared by every learner that ends in a linear predictor."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from superlearner.encoding import Design

_BLOCK_ROWS = 16384


@dataclass(frozen=True)
class LinearModel:
    """``coefficients`` is (features,), or (classes, features). ``features`` maps a design to them."""

    intercept: np.ndarray
    coefficients: np.ndarray
    family: str
    features: Callable[[Design], np.ndarray] | None = None

    def predict(self, design: Design) -> np.ndarray:
        if self.features is not None and len(design) > _BLOCK_ROWS:
            # Expanded features can be far wider than the design, so they never exist for all rows at once.
            blocks = np.array_split(np.arange(len(design)), -(-len(design) // _BLOCK_ROWS))
            return np.concatenate([self.predict(design.take(rows)) for rows in blocks])
        features = design.matrix if self.features is None else self.features(design)
        link = self.coefficients @ features.T + np.asarray(self.intercept)[..., None]
        return inverse_link(link, self.family).T


def link_of_mean(mean: np.ndarray, family: str) -> np.ndarray:
    """The intercept of a model without columns. It is finite even for a class that never occurs."""
    if family == "gaussian":
        return mean
    return (logit if family == "binomial" else np.log)(np.clip(mean, 1e-12, 1 - 1e-12))


def inverse_link(link: np.ndarray, family: str) -> np.ndarray:
    """Means from linear predictors. Classes run along the first axis."""
    if family == "gaussian":
        return link
    if family == "binomial":
        return expit(link)
    odds = np.exp(link - link.max(axis=0))
    return odds / odds.sum(axis=0)


def standardise(
    matrix: np.ndarray, weights: np.ndarray, centred: bool = True, out: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A row of ones above the standardised columns, as (1 + columns, rows); their centres; 1 / their scales.

    A constant column becomes zeros, and its inverse scale is 0.
    """
    share = weights / weights.sum()
    centre = share @ matrix if centred else np.zeros(matrix.shape[1])
    rows = np.empty((matrix.shape[1] + 1, len(matrix))) if out is None else out
    rows[0] = 1
    columns = np.subtract(matrix.T, centre[:, None], out=rows[1:])
    scale = np.sqrt(np.einsum("ji,ji,i->j", columns, columns, share))
    varies = scale > 1e-11 * np.abs(centre)
    inverse_scale = np.divide(1, scale, out=np.zeros_like(scale), where=varies)
    columns *= inverse_scale[:, None]
    return rows, centre, inverse_scale


def weighted_gram(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """``rows @ diag(weights) @ rows.T``, in blocks that stay in the processor's cache."""
    root = np.sqrt(weights)
    gram = np.zeros((len(rows), len(rows)))
    for start in range(0, len(root), 2048):
        block = rows[:, start : start + 2048] * root[start : start + 2048]
        gram += np.dot(block, block.T)  # Unlike @, it releases the GIL for a small result too.
    return gram

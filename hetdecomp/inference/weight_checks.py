"""How much of the sample the inverse weights really use."""

import numpy as np
import pandas as pd

from hetdecomp.arrays import Floats
from hetdecomp.inference.clipping import bounds
from hetdecomp.inference.covariance import Covariance
from hetdecomp.inference.pooling import Pooled
from hetdecomp.nuisance.analysis import Analysis

_INFLUENTIAL_ROWS = 10


def effective_sizes(pooled: Pooled) -> dict[str, Floats]:
    """(K³,) Kish's effective sample size of each cell's weights, by term and arm, averaged over passes."""
    rows, k = pooled.rows, pooled.rows.n_studies
    passes = [each for repeats in pooled.passes for each in repeats]
    outcome, mediator = np.zeros((2, k, k, k)), np.zeros((2, k, k))
    for factors in (each.factors for each in passes):
        for code in range(2 * k):
            (study, arm), i = divmod(code, 2), np.flatnonzero(rows.arm == code)
            u, t, v = factors.u[i], factors.t[i], factors.v[i] * rows.weights[i, None]
            outcome[arm, study] += (u.T @ v) ** 2 / np.maximum((u**2).T @ v**2, np.finfo(float).tiny)
            mediator[arm, study] += (t @ v) ** 2 / np.maximum(t**2 @ v**2, np.finfo(float).tiny)
    y, m, w = pooled.source
    return {
        f"{term}_{name}": sizes[arm] / len(passes)
        for term, sizes in (("outcome", outcome[:, y, m, w]), ("mediator", mediator[:, m, w]))
        for arm, name in enumerate(("control", "treated"))
    }


def clipped_counts(analysis: Analysis) -> pd.DataFrame:
    """How many of the predicted probabilities met a bound, by nuisance and fold."""
    clip, fitted = float(analysis.settings.control.clip or 0), tuple(analysis.settings.learners)
    records = []
    for cross_fit in analysis.cross_fits:
        fold_sizes = np.bincount(cross_fit.fold)
        for name, (low, high) in bounds(analysis.rows, cross_fit, clip, fitted).items():
            chances = getattr(cross_fit.predictions, name).reshape(len(analysis.rows), -1)
            clipped = np.bincount(cross_fit.fold, ((chances < low) | (chances > high)).sum(axis=1))
            records += [
                (
                    name,
                    cross_fit.imputation,
                    cross_fit.repeat,
                    fold,
                    int(clipped[fold]),
                    size * chances.shape[1],
                )
                for fold, size in enumerate(fold_sizes)
            ]
    return pd.DataFrame(records, columns=["nuisance", "imputation", "repeat", "fold", "clipped", "probabilities"])


def influential_rows(covariance: Covariance) -> pd.DataFrame:
    """The rows with the largest share of the squared influence values, summed over cells."""
    pooled = covariance.pooled
    rows = pooled.rows
    passes = [each for repeats in pooled.passes for each in repeats]
    squares, largest = np.zeros((2, len(rows)))
    for study in range(rows.n_studies):
        cells = np.flatnonzero((pooled.source == study).any(axis=0))
        members = np.flatnonzero(rows.study == study)
        for i in np.array_split(members, -(-len(members) // 500)):
            shifts = covariance.unit_sums(passes, i, np.arange(len(i)), cells)
            squares[i], largest[i] = np.einsum("ic,ic->i", shifts, shifts), np.abs(shifts).max(axis=1)
    top = np.argsort(-squares, kind="stable")[:_INFLUENTIAL_ROWS]
    return pd.DataFrame(
        {
            "position": rows.position[top],
            "study": [rows.studies[s] for s in rows.study[top]],
            "treated": rows.treatment[top] == 1,
            "share_of_variance": squares[top] / (squares.sum() or 1.0),
            "largest_shift": largest[top],
        }
    )

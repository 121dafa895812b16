"""How much of the sample the inverse weights really use."""

import numpy as np
import pandas as pd

from hetdecomp.data.sample import NO_ARM, Rows
from hetdecomp.inference.pooling import Pooled
from hetdecomp.inference.saturated import SaturatedSurface
from hetdecomp.support.arrays import Floats

_INFLUENTIAL_ROWS = 10


def effective_sizes(pooled: Pooled) -> dict[str, Floats]:
    """(K³,) Kish's effective sample size of each cell's weights, by term and arm, averaged over passes."""
    rows = pooled.rows
    k = pooled.n_studies
    outcome = np.zeros((2, k, k, k))
    mediator = np.zeros((2, k, k))
    for factors in (each.factors for each in pooled.steps):
        for code in range(2 * k):
            study, arm = divmod(code, 2)
            i = np.flatnonzero((rows.arm == code) & (rows.treatment != NO_ARM))
            u = factors.u[i]
            t = factors.t[i]
            v = factors.v[i, :k] * rows.weights[i, None]
            outcome[arm, study] += (u.T @ v) ** 2 / np.maximum((u**2).T @ v**2, np.finfo(float).tiny)
            mediator[arm, study] += (t @ v) ** 2 / np.maximum(t**2 @ v**2, np.finfo(float).tiny)
    y, m, w = pooled.source
    return {
        f"{term}_{name}": sizes[arm] / len(pooled.steps)
        for term, sizes in (("outcome", outcome[:, y, m, w]), ("mediator", mediator[:, m, w]))
        for arm, name in enumerate(("control", "treated"))
    }


def influential_rows(surface: SaturatedSurface) -> pd.DataFrame:
    """The rows with the largest share of the squared influence values, summed over the cells that name their study."""
    pooled = surface.pooled
    rows = surface.rows
    squares, largest = np.zeros((2, len(rows)))
    for study in range(pooled.n_studies):
        cells = np.flatnonzero((pooled.source == study).any(axis=0))
        members = np.flatnonzero(rows.study == study)
        for i in np.array_split(members, -(-len(members) // 500)):
            shifts = surface.covariance.shifts(i, cells)
            squares[i] = np.einsum("ic,ic->i", shifts, shifts)
            largest[i] = np.abs(shifts).max(axis=1)
    return largest_shares(rows, squares, largest)


def largest_shares(rows: Rows, squares: Floats, largest: Floats) -> pd.DataFrame:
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

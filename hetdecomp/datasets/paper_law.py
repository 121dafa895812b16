"""The law of the paper's simulation: two studies, and a binary covariate, treatment, mediator and outcome."""

import numpy as np
import pandas as pd
from scipy.special import expit

from hetdecomp.datasets.truth import Truth, sum_theta
from hetdecomp.support.arguments import whole_number
from hetdecomp.support.arrays import Floats, Ints


def paper_data(n: int, seed: int = 0) -> pd.DataFrame:
    """Draw synthetic rows from the law of the paper's simulation.

        P(W = 1)              = 0.5
        P(S = 1 | W)          = expit(0.3 + 0.2 W)
        P(A = 1 | W, S)       = expit(0.75 S + 0.5 W + 0.3 S W)
        P(M = 1 | A, W, S)    = expit(−1 + 0.5 A + 0.5 S − W + A W)
        P(Y = 1 | A, M, W, S) = expit(−1 + A + M + S W)

    Parameters
    ----------
    n
        The number of rows, in both studies together.
    seed
        Fixes the draw.

    Returns
    -------
    pandas.DataFrame
        The 0/1 columns ``w`` (covariate), ``study``, ``a`` (treatment), ``m`` (mediator) and ``y`` (outcome).
    """
    n = whole_number("n", n, 1)
    random = np.random.default_rng(whole_number("seed", seed, 0))

    def draw(probability: Floats | float) -> Ints:
        return (random.random(n) < probability).astype(np.int64)

    w = draw(0.5)
    s = draw(_study(w))
    a = draw(expit(0.75 * s + 0.5 * w + 0.3 * s * w))
    m = draw(_mediator(s, a, w))
    y = draw(_outcome(s, a, m, w))
    frame = pd.DataFrame({"w": w, "study": s, "a": a, "m": m, "y": y})
    frame.attrs["synthetic"] = True
    return frame


def paper_truth() -> Truth:
    """The exact θ, δ and τ² of the law behind `paper_data`. Its studies are 0 and 1."""
    in_second = _study(np.arange(2))
    joint = np.array([1 - in_second, in_second])
    covariates = joint / joint.sum(axis=1, keepdims=True)
    return Truth(sum_theta(covariates, _mediator(*np.indices((2,) * 3)), _outcome(*np.indices((2,) * 4))), (0, 1))


def _study(w: Ints) -> Floats:
    return expit(0.3 + 0.2 * w)


def _mediator(s: Ints, a: Ints, w: Ints) -> Floats:
    return expit(-1 + 0.5 * a + 0.5 * s - w + a * w)


def _outcome(s: Ints, a: Ints, m: Ints, w: Ints) -> Floats:
    return expit(-1 + a + m + s * w)

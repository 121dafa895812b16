"""What the nuisance step hands on: held-out predictions, and no models."""

from dataclasses import dataclass

from hetdecomp.arrays import Floats, Ints

NUISANCES = (
    "outcome",
    "integrated_outcome",
    "treatment",
    "treatment_given_mediator",
    "study",
    "study_given_mediator",
    "observed",
)


@dataclass(frozen=True)
class Predictions:
    """Each row's nuisance values, from models that did not see it. An axis of length K runs over studies.

    Without mediators q_M is q_Y, g_M is g and e_M is e, and the s_M axis has length 1.

    Attributes
    ----------
    outcome : (n, K) q_Y(W, s_Y, A, M)
    integrated_outcome : (n, 2, K, K) q_M(W, s_Y, s_M, a), indexed [row, a, s_Y, s_M]
    treatment : (n, K) g(1 | W, s)
    treatment_given_mediator : (n, K) g_M(1 | W, s, M)
    study : (n, K) e(s | W)
    study_given_mediator : (n, K) e_M(s | W, M)
    observed : (n,) P(Y is observed | W, S, A, M); ones unless missing outcomes are weighted for
    """

    outcome: Floats
    integrated_outcome: Floats
    treatment: Floats
    treatment_given_mediator: Floats
    study: Floats
    study_given_mediator: Floats
    observed: Floats


@dataclass(frozen=True)
class CrossFit:
    """One pass of cross-fitting over one completed data set.

    Attributes
    ----------
    imputation, repeat : counted from 0
    fold : (n,) the fold that held each row out
    outcome : (n,) Y, with NaN only where missing outcomes are weighted for
    """

    imputation: int
    repeat: int
    fold: Ints
    outcome: Floats
    predictions: Predictions

"""The table of nuisances. Fitting, checkpoints, clipping, diagnostics and saving all loop over it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from hetdecomp.data.sample import Rows, Sample
from hetdecomp.support.arrays import Floats, Mask

# Each row's held-out predictions, by nuisance. Their axes are rows, then arms and studies where those are varied.
Predictions = Mapping[str, Floats]
Bounds = tuple[Floats | float, Floats | float]


@dataclass(frozen=True)
class Known:
    """What one regression may learn from.

    Attributes
    ----------
    earlier : the same fold's predictions, for every row, of the nuisances that this one ``needs``
    outcome_study : s_Y, for a nuisance that is fitted once for each
    """

    sample: Sample
    earlier: Predictions
    outcome_study: int


@dataclass(frozen=True)
class Nuisance:
    """One regression on the covariates W.

    Attributes
    ----------
    given : what it conditions on besides W, from study S, treatment A and mediators M
    varied : which of S and A it is predicted at every value of
    family : ``"binomial"``, ``"multinomial"``, or ``"outcome"`` for whichever suits the outcome
    target : a value for every row; it learns from the rows where that is not NaN
    is_needed : whether this sample calls for it
    needs : the nuisances that its target is made from
    per_outcome_study : fit it once for each s_Y
    bounds : the limits of a probability, from the rows, which outcomes are observed, and `Control.clip`
    """

    title: str
    given: str
    varied: str
    family: str
    target: Callable[[Known], np.ndarray]
    is_needed: Callable[[Sample], bool] = lambda _: True
    needs: tuple[str, ...] = ()
    per_outcome_study: bool = False
    bounds: Callable[[Rows, Mask, float], Bounds] | None = None


# A bound relative to the overall share suits 2 studies as well as 30, and a 1:1 trial as well as a rare exposure.
def _treatment_bounds(rows: Rows, _: Mask, clip: float) -> Bounds:
    totals = rows.arm_totals(rows.weights)
    treated = totals[:, 1] / totals.sum(axis=1)
    return clip * treated, 1 - clip * (1 - treated)


def _has_mediators(sample: Sample) -> bool:
    return bool(sample.mediators)


_TREATMENT = Nuisance("Treatment", "S", "S", "binomial", lambda k: k.sample.rows.treatment, bounds=_treatment_bounds)
_STUDY = Nuisance(
    "Study",
    "",
    "",
    "multinomial",
    lambda k: k.sample.rows.study,
    bounds=lambda rows, _, clip: (clip * rows.study_shares, 1.0),
)

# A nuisance's position seeds its learners, so new ones go last. In the paper: q_Y, q_M, g, g_M, e and e_M.
NUISANCES = {
    "outcome": Nuisance("Outcome", "SAM", "S", "outcome", lambda k: k.sample.outcome.values),
    "integrated_outcome": Nuisance(
        "Integrated outcome",
        "SA",
        "SA",
        "outcome",
        lambda k: k.earlier["outcome"][:, k.outcome_study],
        _has_mediators,
        needs=("outcome",),
        per_outcome_study=True,
    ),
    "treatment": replace(_TREATMENT, is_needed=lambda sample: sample.known_treatment is None),
    "treatment_given_mediator": replace(
        _TREATMENT, title="Treatment given mediator", given="SM", is_needed=_has_mediators
    ),
    "study": _STUDY,
    "study_given_mediator": replace(_STUDY, title="Study given mediator", given="M", is_needed=_has_mediators),
    "observed": Nuisance(
        "Outcome observed",
        "SAM",
        "",
        "binomial",
        lambda k: 1.0 * ~k.sample.outcome.missing,
        lambda sample: sample.weights_missing and bool(sample.outcome.missing.any()),
        bounds=lambda rows, observed, clip: (clip * np.average(observed, weights=rows.weights), 1.0),
    ),
}


def nuisances_of(sample: Sample) -> dict[str, Nuisance]:
    """Those that this sample needs. Without mediators q_Y serves as q_M, so it is predicted for both arms."""
    needed = {name: nuisance for name, nuisance in NUISANCES.items() if nuisance.is_needed(sample)}
    return needed if sample.mediators else needed | {"outcome": replace(needed["outcome"], varied="SA")}

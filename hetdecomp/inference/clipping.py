"""Floors under the estimated probabilities, so that no single row can carry an estimate."""

from dataclasses import replace

import numpy as np

from hetdecomp.arrays import Floats
from hetdecomp.data.sample import Rows
from hetdecomp.nuisance.predictions import CrossFit, Predictions


def bounds(rows: Rows, cross_fit: CrossFit, clip: float, fitted: tuple[str, ...]) -> dict[str, tuple[Floats, Floats]]:
    """Lower and upper bounds of each probability: ``clip`` times the overall share of what it predicts.

    A bound relative to the share suits 2 studies as well as 30, and a 1:1 trial as well as a rare exposure.
    Known randomisation probabilities are left as they are.
    """
    totals = rows.arm_totals(rows.weights)
    treated = totals[:, 1] / totals.sum(axis=1)
    observed = np.average(~np.isnan(cross_fit.outcome), weights=rows.weights)
    study = (clip * rows.study_shares, np.ones(rows.n_studies))
    treatment = (clip * treated, 1 - clip * (1 - treated))
    limits = {
        "treatment": treatment,
        "treatment_given_mediator": treatment,
        "study": study,
        "study_given_mediator": study,
        "observed": (np.asarray(clip * observed), np.asarray(1.0)),
    }
    return {name: pair for name, pair in limits.items() if name in fitted}


def clipped_predictions(rows: Rows, cross_fit: CrossFit, clip: float, fitted: tuple[str, ...]) -> Predictions:
    raw = cross_fit.predictions
    limits = bounds(rows, cross_fit, clip, fitted)
    clipped = replace(raw, **{name: np.clip(getattr(raw, name), *pair) for name, pair in limits.items()})
    if "integrated_outcome" in fitted:
        return clipped
    return replace(clipped, treatment_given_mediator=clipped.treatment, study_given_mediator=clipped.study)

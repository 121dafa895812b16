"""Cautions about the learners and about clipping. What cannot move a result stays in the diagnostics."""

import numpy as np
import pandas as pd

from hetdecomp.inference.clipping import clipped_counts
from hetdecomp.nuisance.analysis import Analysis
from hetdecomp.presentation.names import NUISANCE_NAMES
from hetdecomp.support.wording import listed

# A learner with a smaller mean weight, or clipping of a smaller share of one model's probabilities, is not mentioned.
_NOTABLE_WEIGHT, _MUCH_CLIPPING = 0.1, 0.05
# The outcome's model has overfitted when it gives this share of people a risk this close to 0 or 1.
_MANY_CERTAIN, _CERTAIN = 0.1, 1e-6
_FAILED = "failed and was left out: "
# These follow from an empty arm or from poor overlap, which have notes of their own.
_SYMPTOMS = ("separation", "the training rows have one", "a class is absent")
_PREDICTED = {
    "outcome": "the outcome",
    "integrated_outcome": "the outcome",
    "treatment": "who is treated",
    "treatment_given_mediator": "who is treated",
    "study": "who is in which study",
    "study_given_mediator": "who is in which study",
    "observed": "whose outcome is known",
    "in_arms": "who is in the two arms compared",
    "target": "who is in the target population",
    "event_hazard": "when the event happens",
    "competing_hazard": "when a competing event happens",
    "censoring_hazard": "who is censored",
}


def learner_note(analysis: Analysis) -> str | None:
    notes = analysis.learner_notes
    if notes.empty:
        return None
    problems = _overfitted_outcome(analysis)
    for label, fits in analysis.learners.groupby("learner", sort=False):
        own = notes[notes["note"].str.startswith(f"{label}: ")]
        problems += _troubles(str(label), fits, own.assign(note=own["note"].str.removeprefix(f"{label}: ")))
    return f"Trouble with the models. {' '.join(problems)} See diagnostics().learner_notes." if problems else None


def clipping_note(analysis: Analysis) -> str | None:
    counts = clipped_counts(analysis).groupby("nuisance", sort=False)[["clipped", "probabilities"]].sum()
    shares = counts["clipped"] / counts["probabilities"]
    if analysis.settings.on_overlap:
        # The people concerned have next to no weight there.
        shares = shares.drop(["study", "study_given_mediator"], errors="ignore")
    shares = shares[shares > _MUCH_CLIPPING]
    if shares.empty:
        return None
    return (
        f"Extreme weights were capped. In predicting {_predicted(shares.index)}, {'up to ' * (len(shares) > 1)}"
        f"{shares.max():.0%} of the estimated probabilities were so extreme that they were clipped. That keeps a few "
        "people from carrying the estimates, but leaves a bias if the model of the outcome is wrong for such people. "
        "Check that the results hold without covariates that hardly affect the outcome. See diagnostics().clipped."
    )


def _overfitted_outcome(analysis: Analysis) -> list[str]:
    notes, rows = analysis.learner_notes, analysis.rows
    separated = notes.loc[notes["nuisance"] == "outcome", "note"].str.contains(": separation").any()
    if not separated or analysis.settings.survival:
        return []
    first, everyone = analysis.cross_fits[0], np.arange(len(rows))
    risks = first.predictions["outcome"]
    own = risks[everyone, rows.study] if risks.ndim == 2 else risks[everyone, rows.treatment, rows.study]
    # In an arm without events, a risk of 0 is only to be expected.
    varies = pd.Series(first.outcome).groupby(rows.arm).transform("std").to_numpy() > 0
    share = np.mean((np.minimum(own, 1 - own) < _CERTAIN) & varies)
    if share <= _MANY_CERTAIN:
        return []
    return [
        f"The model of the outcome gives {share:.0%} of people a risk of exactly 0 or 1. Unless their outcome really "
        "is certain, there are too few events for so many variables, and estimates and intervals are unreliable. Use "
        "fewer variables, merge rare categories, or add the elastic net to the learners."
    ]


def _troubles(label: str, fits: pd.DataFrame, notes: pd.DataFrame) -> list[str]:
    """Of one learner, from its rows of `Analysis.learners` and its notes."""
    step = list(notes.columns.drop("note"))
    failures = notes[notes["note"].str.startswith(_FAILED)]
    fits = fits.merge(failures.drop_duplicates(step), "left", step)
    # NaN where it always failed, so that nobody knows what it would have been worth.
    worth = fits["weight"].where(fits["note"].isna()).groupby(fits["nuisance"]).mean()
    matters = worth.index[~(worth < _NOTABLE_WEIGHT)]
    failures, problems = failures[failures["nuisance"].isin(matters)], []
    if len(failures):
        always = worth[failures["nuisance"]].isna().all()
        reason = failures["note"].iloc[0].removeprefix(_FAILED).strip().partition("\n")[0].rstrip(".")
        problems.append(
            f"The learner {label!r} {'failed' if always else 'sometimes failed'} in predicting "
            f"{_predicted(failures['nuisance'])} ({reason}). The other learners took its place, so the results may "
            "miss a pattern that only it could find. Mend it, or leave it out of the learners."
        )
    remarks = notes[~notes["note"].str.startswith((_FAILED, *_SYMPTOMS)) & notes["nuisance"].isin(matters)]
    remarks = remarks.assign(note=remarks["note"].str.replace(r".*converge.*", "it did not converge", regex=True))
    for remark, where in remarks.groupby("note", sort=False)["nuisance"]:
        problems.append(
            f"The learner {label!r} has a say in predicting {_predicted(where)}, but {str(remark).rstrip('.')}. Its "
            "predictions may be poorer for it: check that the results hold without this learner."
        )
    return problems


def _predicted(nuisances: pd.Series | pd.Index) -> str:
    return listed(dict.fromkeys(_PREDICTED.get(name) or NUISANCE_NAMES[name].lower() for name in nuisances))

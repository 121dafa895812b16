"""Sentences about a fit that every printed result carries."""

from collections.abc import Iterable

from hetdecomp.inference.clipping import clipped_counts
from hetdecomp.inference.orders import Order
from hetdecomp.nuisance.analysis import Analysis
from hetdecomp.presentation.summary import Note
from hetdecomp.settings import Settings
from hetdecomp.support.printing import Text
from hetdecomp.support.wording import counted, listed

OVERLAP_NOTE = (
    "These results are for the overlap population, the kinds of people that every study has. They answer a different "
    "question from the results for everyone, so say whom they describe. See overlap_population()."
)


def fit_notes(analysis: Analysis, overlap: str | None) -> tuple[str, ...]:
    found = (OVERLAP_NOTE * analysis.settings.on_overlap, overlap, learner_note(analysis), clipping_note(analysis))
    return tuple(map(Text, (*analysis.notes, *filter(None, found))))


def printed(notes: Iterable[str], *, in_full: bool = False) -> list[Note]:
    return [Note(f"Note: {note}") for note in notes]


def design_sentence(analysis: Analysis) -> str:
    settings, roles = analysis.settings, analysis.settings.roles
    learners = dict.fromkeys(label for library in settings.learners.values() for label in library)
    control, treated = settings.treatment_labels
    parts = [
        f"{len(analysis.rows):,} rows, {counted(len(roles.covariates), 'covariate')} and "
        f"{counted(len(roles.mediators), 'mediator')}",
        f"{roles.treatment} = {treated} against {control}",
        settings.outcome_labels and f"the event is {roles.outcome} = {settings.outcome_labels[1]}",
        f"learners {listed(learners)}",
        f"{settings.folds}-fold cross-fitting" if settings.folds > 1 else "no cross-fitting",
        settings.repeats > 1 and f"{settings.repeats} repeats",
        roles.weights and f"weighted by {roles.weights}",
        roles.cluster and f"clustered by {roles.cluster}",
        settings.imputations and counted(settings.imputations, "imputation"),
        "observed" in settings.learners and "missing outcomes weighted for",
        "in_arms" in settings.learners and "other arms count towards each study's population",
        "treatment" not in settings.learners and "known treatment probabilities",
        f"seed {settings.seed}",
    ]
    return "; ".join(part for part in parts if isinstance(part, str)) + "."


def learner_note(analysis: Analysis) -> str | None:
    notes = analysis.learner_notes
    if notes.empty:
        return None
    commonest = notes.groupby("note", sort=False).size().idxmax()
    where, others = notes.loc[notes["note"] == commonest, "nuisance"].unique(), notes["note"].nunique() - 1
    return (
        f"The learners reported, for {listed(where)}: {commonest.rstrip('.')}. "
        f"See diagnostics().learner_notes{f', which has {others} more' if others else ''}."
    )


def clipping_note(analysis: Analysis) -> str | None:
    clipped, total = clipped_counts(analysis)[["clipped", "probabilities"]].sum()
    if not clipped:
        return None
    return f"Clipped {clipped:,} of {total:,} estimated probabilities. See diagnostics().clipped."


def sign_sentence(comparison: object, ratio: bool, settings: Settings) -> str:
    sign, combine = ("A ratio above 1", "multiply") if ratio else ("A positive value", "add up")
    rest = "effect modification, mediator variability" if settings.roles.mediators else "effect heterogeneity"
    return (
        f"{sign} makes the effect higher in {comparison}, which need not mean better. "
        f"{rest.capitalize()} and case mix {combine} to the total."
    )


def order_sentence(order: Order, paper: Order, settings: Settings) -> list[str]:
    """Nothing for the paper's order; otherwise one sentence."""
    if order == paper:
        return []
    if isinstance(order, str):
        return ["Each part is the mean over all orders of decomposition (its Shapley value)."]
    shown = [name for name in order if settings.roles.mediators or name != "mediator_variability"]
    return [f"Order of decomposition: {', then '.join(name.replace('_', ' ') for name in shown)}."]

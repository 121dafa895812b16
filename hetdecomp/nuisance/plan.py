"""Everything that is checked and decided before the first model is fitted."""

from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from hetdecomp.control import clip_for, inner_folds_for
from hetdecomp.data.baseline import baseline_table
from hetdecomp.data.checks import check_arms, check_clusters, check_effects, check_size
from hetdecomp.data.counts import people_by_row
from hetdecomp.data.description import describe_columns
from hetdecomp.data.imputed import Stack, in_common_codes, read_stack
from hetdecomp.data.missing import unmeasured
from hetdecomp.data.prepare import prepare_sample
from hetdecomp.data.repeated_rows import numbered_copies
from hetdecomp.data.request import Request
from hetdecomp.data.roles import as_frame, column_name
from hetdecomp.data.sample import Sample
from hetdecomp.data.target import target_table, with_target
from hetdecomp.data.traits import traits_in
from hetdecomp.errors import HetdecompError
from hetdecomp.imputation.chained import note_exact_relations
from hetdecomp.notes import Note
from hetdecomp.notes.design import single_imputation, weights_in_different_units
from hetdecomp.notes.imputation import few_lenders, nothing_imputed
from hetdecomp.nuisance.folds import split_everyone
from hetdecomp.nuisance.library import Library, libraries_by_nuisance
from hetdecomp.nuisance.table import nuisances_of
from hetdecomp.published.described import Described, Roster
from hetdecomp.published.summary import Summary
from hetdecomp.published.table import check_summary, read_published, read_summary, split_request
from hetdecomp.published.traits import traits_of_all
from hetdecomp.settings import Settings
from hetdecomp.support.arguments import as_list
from hetdecomp.support.arrays import Ints, Mask
from hetdecomp.support.frozen import FrozenMapping
from hetdecomp.support.versions import installed_versions
from hetdecomp.survival.times import check_follow_up

# Nearly all the doubt about a borrowed mean lies between the imputations, so it takes more of them to measure.
DEFAULT_IMPUTATIONS = 5
BORROWING_IMPUTATIONS = 20
_FEW_LENDERS = 4
_WEIGHT_UNITS_APART = 10
# After one of these notes, the rows may be refused for a reason that is only a symptom, such as being too few.
_CAUSES_OF_REFUSAL = ("dropped_of_one_kind", "no_censored_left", "counts_as_weights", "pseudo_individuals")


@dataclass(frozen=True)
class Plan:
    """``folds`` holds one (N,) assignment a repeat. ``notes`` says what was dropped, merged or assumed.

    Attributes
    ----------
    completed : the user's own imputations of ``sample``
    lacking : for each covariate that is borrowed, (K,) the studies that never measured it
    common : the same analysis without those covariates
    published, target_summary : the studies, and the target, that are known only by a Table 1
    """

    sample: Sample
    settings: Settings
    libraries: dict[str, Library]
    folds: tuple[Ints, ...]
    request: Request
    notes: tuple[Note, ...]
    baseline: pd.DataFrame
    traits: pd.DataFrame
    completed: tuple[Sample, ...] = ()
    lacking: dict[str, Mask] = field(default_factory=dict)
    common: "Plan | None" = None
    published: Described | None = None
    target_summary: Described | None = None

    @property
    def roster(self) -> Roster:
        return Roster.of(self.sample.rows, self.published, self.target_summary)

    @property
    def columns(self) -> pd.DataFrame:
        """How each column was understood: those of the data, and then those of any Table 1."""
        tables = [describe_columns(self.sample)]
        if self.settings.counts is not None:
            row = {"column": self.settings.counts, "role": "counts", "read_as": "number of people", "missing": 0}
            tables.append(pd.DataFrame([row]))
        tables += [each.columns for each in (self.published, self.target_summary) if each]
        return pd.concat(tables, ignore_index=True)


def make_plan(data: Any, request: Request) -> Plan:
    notes: list[Note] = []
    data = as_frame(data)
    try:
        plan = _make_plan(data, request, notes)
    except HetdecompError as error:
        causes = [note for note in notes if note.code in _CAUSES_OF_REFUSAL]
        stacked = numbered_copies(data.items()) if request.imputed is None else None
        if stacked:
            causes.append(stacked)
        if not causes:
            raise
        raise HetdecompError(" ".join([*error.args, *causes])) from None
    return _with_common(plan, data) if plan.lacking else plan


def _with_common(plan: Plan, data: pd.DataFrame) -> Plan:
    request = plan.request
    kept = [name for name in plan.sample.roles.covariates if name not in plan.lacking]
    common = replace(
        request,
        covariates=kept,
        categorical=[
            x for x in as_list(request.categorical) if column_name(data, x, "categorical") not in plan.lacking
        ],
        unmeasured="error",
        imputations=request.imputations and min(request.imputations, DEFAULT_IMPUTATIONS),
        target=request.target if kept else None,
        target_design=request.target_design if kept else None,
        # A design has filled these in.
        weights=request.weights if request.design is None else None,
        cluster=request.cluster if request.design is None else None,
    )
    return replace(plan, common=make_plan(data, common))


def _sample(data: pd.DataFrame, request: Request, notes: list[Note]) -> Sample:
    target = None if request.target is None else target_table(request, data)
    sample = prepare_sample(data, request, notes)
    if sample.roles.weights is not None and request.control.rescale_weights:
        sample = replace(sample, rows=sample.rows.rescaled())
    else:
        units = sample.rows.mean_weights
        if units.max() > _WEIGHT_UNITS_APART * units.min():
            notes.append(weights_in_different_units(str(sample.roles.weights), units.max() / units.min()))
    return sample if target is None else with_target(sample, target, request, notes)


def _completed(stack: Stack, first: Sample, request: Request, notes: list[Note]) -> tuple[Sample, ...]:
    """The first data set's notes stand for them all."""
    samples = [first]
    for label, frame in islice(zip(stack.labels, stack.frames(), strict=False), 1, None):
        try:
            samples.append(_sample(frame, request, []))
        except HetdecompError as error:
            raise HetdecompError(f"In data set {label!r} of {stack.index!r}: {error}") from None
    if len(samples) < len(stack.labels):
        notes.append(nothing_imputed(len(stack.labels), stack.index))
        return ()
    return tuple(in_common_codes(samples, stack))


def _lacking(sample: Sample, request: Request, notes: list[Note]) -> dict[str, Mask]:
    gaps = {each.name: each.missing for each in sample.covariates if request.unmeasured == "borrow"}
    lacking = unmeasured(gaps, sample.rows.study, sample.rows.n_studies, unless_by_chance=request.is_additive)
    few = [name for name, studies in lacking.items() if np.sum(~studies) < _FEW_LENDERS]
    if few:
        notes.append(few_lenders(few, _FEW_LENDERS))
    return lacking


def _count_imputations(sample: Sample, request: Request, given: int, borrows: bool, notes: list[Note]) -> int:
    """The number of completed data sets: those that the user has ``given``, or those that we are to make."""
    count = given
    has_gaps = any(column.missing.any() for column in (*sample.measurements, *sample.other_covariates))
    if request.missing == "impute" and has_gaps:
        by_default = BORROWING_IMPUTATIONS if borrows else DEFAULT_IMPUTATIONS
        count = given or request.imputations or by_default
        note_exact_relations(sample, notes)
    if count == 1:
        notes.append(single_imputation())
    return count


def _check(sample: Sample, data: pd.DataFrame, request: Request, imputations: int, notes: list[Note]) -> None:
    """That the studies, arms, clusters and follow-up suffice for the model, and that the fit can be held in memory."""
    additive = request.is_additive
    if additive:
        check_effects(sample, needed=2 if request.published is None else 1)
    else:
        check_arms(sample, request.folds, notes)
    check_clusters(sample, data, request.folds, notes, additive)
    passes = request.repeats * max(imputations, 1) * (1 + len(sample.further_outcomes))
    if sample.outcome_kind is not None:
        passes *= max(len(sample.outcome_kind.levels), 1)
    if sample.follow_up is not None:
        check_follow_up(sample.follow_up, sample.rows, notes, additive)
        passes *= len(sample.follow_up.settings.horizons)
    check_size(sample, passes, additive)


def _make_plan(data: pd.DataFrame, request: Request, notes: list[Note]) -> Plan:
    if request.published is not None:
        request = split_request(request, notes)
    summary = request.target if isinstance(request.target, Summary) else None
    if summary is not None:
        check_summary(request)
        request = request.but(target=None)
    stack = None if request.imputed is None else read_stack(data, request)
    data = data if stack is None else next(stack.frames())
    sample = _sample(data, request, notes)
    completed = () if stack is None else _completed(stack, sample, request, notes)
    lacking = _lacking(sample, request, notes)
    imputations = _count_imputations(sample, request, len(completed), bool(lacking), notes)
    _check(sample, data, request, imputations, notes)
    traits = traits_in(data, sample, notes)
    published = None if request.published is None else read_published(request.published, sample, notes)
    target_summary = None if summary is None else read_summary(summary, sample, notes)
    if published is not None:
        traits = traits_of_all(traits, data, sample, published)
    for described in (published, target_summary):
        if described is not None and not imputations:
            described.on([sample])  # Refuses before anything is fitted.

    control = request.control
    additive = request.is_additive
    libraries = libraries_by_nuisance(request.learners, list(nuisances_of(sample, additive)))
    survival = None if sample.follow_up is None else sample.follow_up.settings
    n_rows = len(sample.rows)
    titles = data.attrs.get("column_labels", {})
    named = (*(name for _, name in sample.roles), *traits)
    settings = Settings(
        roles=sample.roles,
        treatment_labels=sample.treatment_labels,
        outcome_labels=sample.outcome_labels,
        learners=FrozenMapping({name: tuple(map(str, library)) for name, library in libraries.items()}),
        folds=request.folds,
        repeats=request.repeats,
        seed=request.seed,
        missing=request.missing,
        imputations=imputations,
        control=replace(control, clip=clip_for(control, n_rows) or None, inner_folds=inner_folds_for(control, n_rows)),
        rows_given=int(people_by_row(data, request.counts).sum()),
        counts=None if request.counts is None else column_name(data, request.counts, "counts"),
        versions=FrozenMapping(installed_versions()),
        model=request.model,
        unmeasured="borrow" if lacking else "error",
        imputed=stack.index if stack and completed else None,
        survival=survival,
        outcome_kind=sample.outcome_kind,
        column_labels=FrozenMapping({name: titles[name] for name in named if titles.get(name)}),
    )
    fold_seeds = np.random.SeedSequence(request.seed).generate_state(request.repeats) >> 1
    assignments = tuple(split_everyone(sample, request.folds, int(fold_seed), additive) for fold_seed in fold_seeds)
    sample = stack.as_observed(completed[0]) if stack and completed else sample
    baseline = baseline_table(sample, data)
    plan = Plan(sample, settings, libraries, assignments, request, tuple(notes), baseline, traits, completed, lacking)
    return replace(plan, published=published, target_summary=target_summary)

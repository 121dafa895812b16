"""From a data frame and column roles to a checked `Sample`."""

from collections.abc import Hashable
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from hetdecomp.data.baseline import exclusions_table
from hetdecomp.data.binary import as_indicator
from hetdecomp.data.coding import check_coding, check_coding_by_study, check_coding_of_levels, note_far_times
from hetdecomp.data.columns import Column, read_column, read_ids, read_weights, refuse_identifier
from hetdecomp.data.counts import people_by_row
from hetdecomp.data.design import SamplingDesign
from hetdecomp.data.labels import BLANK, code_labels, display_order
from hetdecomp.data.limits import MAX_ADDITIVE_STUDIES, MAX_STUDIES
from hetdecomp.data.missing import note_unknown_take_up, note_who_was_dropped, refuse_unmeasured, rows_to_keep
from hetdecomp.data.not_people import signs_of_public_mto, table_of_counts, unused_counts
from hetdecomp.data.ordinal import read_ordinal
from hetdecomp.data.outcome_kinds import Ordinal, OutcomeKind, Rate, Standardized, asked_by
from hetdecomp.data.rates import check_rate, different_units_of_time
from hetdecomp.data.received import read_received, refuse_blank_arms
from hetdecomp.data.repeated_rows import repeated_rows
from hetdecomp.data.request import Request
from hetdecomp.data.roles import Roles, column, column_name, find_roles
from hetdecomp.data.sample import Rows, Sample
from hetdecomp.data.sampling import in_subset, read_scheme
from hetdecomp.data.standardizing import standardize
from hetdecomp.data.take_up import one_sided_mediator, unrecorded_in_an_arm
from hetdecomp.data.treatment import choose_arms, in_further_arms, known_probabilities
from hetdecomp.data.unlike_scales import unlike_scales
from hetdecomp.errors import HetdecompError
from hetdecomp.notes import Note
from hetdecomp.notes.additive import additive_remedy, emptied_studies
from hetdecomp.notes.columns import labelled_score, two_valued_outcome
from hetdecomp.notes.design import pseudo_individuals
from hetdecomp.support.arguments import as_list, position_of
from hetdecomp.support.arrays import Ints, Mask, numbered, read_only
from hetdecomp.support.spelling import option
from hetdecomp.support.wording import quoted
from hetdecomp.survival.status import censored_values
from hetdecomp.survival.times import read_follow_up, read_time

# With up to this many labels, an outcome is likelier to be no, yes and unknown than a score.
_FEW_CATEGORIES = 4


def prepare_sample(data: pd.DataFrame, request: Request, notes: list[Note]) -> Sample:
    """Read every column by its role. Whatever is dropped, merged or assumed is added to ``notes``."""
    roles = find_roles(data, request)
    survival = request.survival
    signs = signs_of_public_mto(data)
    if signs:
        notes.append(pseudo_individuals(signs))
    categories = _declared_categories(data, roles, request.categorical)
    people = people_by_row(data, request.counts)
    row_of_person = np.repeat(np.arange(len(data)), people * in_subset(data, roles.design))
    chosen = column(data, roles.study).iloc[row_of_person]
    position, study, labels = _chosen_studies(chosen, roles.study, request, notes)
    unread = {("subset", ""): int(people.sum()) - len(chosen), ("study_not_chosen", ""): len(chosen) - len(position)}

    def read(name: str) -> Column:
        values = column(data, name).iloc[position]
        if name == roles.time:
            return read_time(values, name, notes)
        if name == roles.cluster:
            return read_ids(values, name, notes)
        return read_column(values, name, notes, categorical=name in categories, exact=name == roles.weights)

    columns = {name: read(name) for role, name in roles if role != "study"}
    absent = {name: values.missing for name, values in columns.items()}
    refuse_unmeasured(absent, study, labels, roles, request)
    further = in_further_arms(columns[roles.treatment], request)
    after_treatment = [
        name for role, name in roles if role in ("outcome", "time", "mediator", "received", "person_time")
    ]
    absent |= {name: absent[name] & ~further for name in after_treatment}
    if roles.received is not None:
        refuse_blank_arms(
            columns[roles.received], columns[roles.treatment], absent[roles.outcome] | further, study, labels
        )
    if request.missing == "weight":
        # A row without an outcome enters no outcome regression, so it needs no further outcome either.
        absent |= {name: absent[name] & ~absent[roles.outcome] for name in roles.further_outcomes}
    keep = rows_to_keep({roles.study: study < 0} | absent, roles, request.missing, notes)
    no_event = []
    censored = None
    if survival is not None:
        # Before any row is dropped, or the censored could vanish with their label.
        status = columns[roles.outcome]
        no_event = censored_values(status.take(~further), survival.censored)
        censored = status.holds(no_event)
    # Counted rows repeat by design.
    several = repeated_rows(data, position, roles, columns, study, censored) if request.counts is None else None
    if several:
        notes.append(several)
    described = [columns[name] for name in (roles.outcome, roles.treatment, *roles.covariates, *roles.mediators)]
    who = None if keep.all() else note_who_was_dropped(described, censored, ~keep, study, labels)
    if who:
        notes.append(who)
    if roles.received is not None and request.missing == "drop":
        unknown = note_unknown_take_up(absent, roles.received, study, labels)
        if unknown:
            notes.append(unknown)
    weights = np.ones(len(keep)) if roles.weights is None else read_weights(columns[roles.weights], keep, notes)
    reasons = {("missing", name): gaps & ~keep for name, gaps in ({roles.study: study < 0} | absent).items()}
    reasons |= {("zero_weight", ""): weights == 0, ("other_arm", ""): further}
    keep &= weights > 0
    if request.is_additive:
        study, labels = _without_emptied(study, labels, keep & ~further, notes)
        keep &= study >= 0

    analysed = np.flatnonzero(keep & ~further)
    kept = np.r_[analysed, np.flatnonzero(keep & further)]
    n = len(analysed)
    columns = {name: values.take(analysed if name in after_treatment else kept) for name, values in columns.items()}
    for role, name in roles:
        if role in ("covariate", "mediator"):
            refuse_identifier(columns[name], role)
        if role == "outcome" and isinstance(request.outcome, Standardized):
            check_coding_by_study(columns[name], study[analysed], labels, notes)
        elif role == "outcome" and isinstance(request.outcome, Ordinal):
            check_coding_of_levels(columns[name], study[analysed], labels, notes)
        elif role in ("covariate", "mediator") or (role == "outcome" and survival is None):
            of_rows = study[kept if role == "covariate" else analysed]
            check_coding(columns[name], role, of_rows, labels, notes, can_standardize=roles.received is None)
    treatment, treatment_labels = choose_arms(columns[roles.treatment], request, study[kept], labels, notes)
    units = None if roles.cluster is None else numbered(columns[roles.cluster].values)
    units, scheme = read_scheme(data, roles.design, position[kept], weights[kept], units, study[kept], labels, notes)
    design = SamplingDesign(weights[kept] / weights[kept].mean(), units, (scheme, None))
    rows = Rows(labels, study[kept], treatment, design, position[kept]).analysing(n)
    doubts = [table_of_counts(data, roles, columns, rows)]
    if request.counts is None and roles.weights is None:
        doubts.append(unused_counts(data, roles))
    for name in roles.mediators:
        doubts += [one_sided_mediator(columns[name], rows), unrecorded_in_an_arm(columns[name], rows)]
    notes += [note for note in doubts if note]
    follow_up = None
    kind = None
    unstandardized = None
    if request.outcome_kind is not None:
        outcome, kind = _outcome_of_kind(data, columns, roles, rows, request, notes)
        notes += unlike_scales(outcome, kind, roles.treatment, [columns[name][:n] for name in roles.covariates], rows)
        outcome_labels = None
        unstandardized = _as_score(columns[roles.outcome], []) if kind.name == "standardized" else None
    elif survival is None or roles.time is None:
        outcome, outcome_labels = _outcome(columns[roles.outcome], request.event, notes)
    else:
        time = columns[roles.time]
        status = columns[roles.outcome]
        follow_up = read_follow_up(time, status, survival, no_event, request.event, rows, notes)
        outcome = Column(roles.outcome, follow_up.uncorrected()[-1])
        outcome_labels = (follow_up.settings.censored or "none", follow_up.settings.event)
    further_outcomes = [] if roles.person_time is None else [columns[roles.person_time]]
    if roles.received is not None:
        further_outcomes.append(read_received(columns[roles.received], columns[roles.treatment], treatment, notes))
    covariates = [columns[name] for name in roles.covariates]
    known = request.treatment_probability
    return Sample(
        roles=roles,
        rows=rows,
        outcome=replace(outcome, values=read_only(outcome.values)),
        covariates=tuple(each[:n] for each in covariates),
        other_covariates=tuple(each[n:] for each in covariates if rows.others),
        mediators=tuple(columns[name] for name in roles.mediators),
        treatment_labels=treatment_labels,
        outcome_labels=outcome_labels,
        known_treatment=None if known is None else known_probabilities(known, data, rows, notes, request.is_additive),
        weights_missing=request.missing == "weight",
        follow_up=follow_up,
        further_outcomes=tuple(further_outcomes),
        outcome_kind=kind,
        unstandardized=unstandardized,
        exclusions=exclusions_table(study, analysed, reasons, unread),
    )


def _without_emptied(
    study: Ints, labels: tuple[Hashable, ...], analysed: Mask, notes: list[Note]
) -> tuple[Ints, tuple[Hashable, ...]]:
    """The rows' study codes and the labels, without the studies that have no ``analysed`` row. Theirs become −1."""
    has_rows = np.bincount(study[analysed], minlength=len(labels)) > 0
    if has_rows.all():
        return study, labels
    notes.append(emptied_studies(list(compress(labels, ~has_rows))))
    new_codes = np.where(has_rows, has_rows.cumsum() - 1, -1)
    return np.where(study < 0, -1, new_codes[study]), tuple(compress(labels, has_rows))


def _declared_categories(data: pd.DataFrame, roles: Roles, categorical: Any) -> set[str]:
    names = {column_name(data, name, "categorical") for name in as_list(categorical)}
    unused = names - {name for role, name in roles if role not in ("outcome", "time", "person_time", "weights")}
    if unused:
        raise HetdecompError(
            f"{option('categorical')} names {quoted(sorted(unused))}, not among the covariates or mediators. "
            "Add it to one of them, or remove it."
        )
    return names


def _chosen_studies(
    values: pd.Series, name: str, request: Request, notes: list[Note]
) -> tuple[Ints, Ints, tuple[Hashable, ...]]:
    """Positions of the rows to analyse, their study codes (−1 where missing), and the studies' labels."""
    # "NA" may be North America, and a wrongly kept study shows in every table.
    codes, labels = code_labels(values, name, notes, BLANK)
    order = display_order(values, labels)
    wanted, unwanted = (
        {position_of(label, labels, f"study in column {name!r} called") for label in as_list(named)}
        for named in (request.studies, request.exclude_studies)
    )
    order = [code for code in order if (request.studies is None or code in wanted) and code not in unwanted]
    position = np.flatnonzero(np.isin(codes, [*order, -1]))
    if len(order) < (2 if request.published is None else 1):
        raise HetdecompError(
            f"Column {name!r} gives {'only one study, ' + quoted([labels[order[0]]]) if order else 'no study'}. "
            "Heterogeneity needs at least two: stack the studies in one table, with a column that names them. "
            f"Give those that you know only from their papers as {option('published')}."
        )
    most = MAX_ADDITIVE_STUDIES if request.is_additive else MAX_STUDIES
    if len(order) > most:
        other_model = f" {additive_remedy()}" if len(order) <= MAX_ADDITIVE_STUDIES else ""
        raise HetdecompError(
            f"Column {name!r} has {len(order):,} different values in {len(position):,} rows; the limit is "
            f"{most:,} studies. Is it an identifier, a cluster or a measurement? Give the column that names "
            f"the study, merge small studies, or choose some with {option('studies')}.{other_model}"
        )
    recode = np.full(len(labels) + 1, -1, dtype=np.intp)
    recode[order] = np.arange(len(order))
    return values.index.to_numpy()[position], recode[codes[position]], tuple(labels[code] for code in order)


def _outcome_of_kind(
    data: pd.DataFrame, columns: dict[str, Column], roles: Roles, rows: Rows, request: Request, notes: list[Note]
) -> tuple[Column, OutcomeKind]:
    asked = request.outcome
    outcome = columns[roles.outcome]
    _refuse_constant(outcome)
    if isinstance(asked, Ordinal):
        listed = None if asked.levels is None else list(asked.levels)
        return read_ordinal(outcome, column(data, roles.outcome), listed, notes)
    if isinstance(asked, Rate):
        time = columns[str(roles.person_time)]
        kind = check_rate(outcome, time, asked, rows, request.missing == "weight")
        units = different_units_of_time(outcome, time, rows)
        if units:
            notes.append(units)
        else:
            note_far_times(time[~time.missing], rows.study[~time.missing], rows.studies, notes)
        return outcome, kind
    _, all_studies = code_labels(column(data, roles.study), roles.study, [], BLANK)
    return standardize(_as_score(outcome, notes), asked, rows, all_studies)


def _refuse_constant(outcome: Column) -> None:
    if len(outcome.distinct) < 2:
        raise HetdecompError(
            f"The outcome {outcome.name!r} never varies (it is always {quoted(outcome.distinct) or 'missing'}), "
            "so there is no effect to estimate. Check that it is the right column."
        )


def _as_score(values: Column, notes: list[Note]) -> Column:
    """The numbers under its value labels, if it has many and they all have one. Otherwise as it is."""
    found = values.distinct
    codes = values.codes
    if values.levels is None or len(found) <= _FEW_CATEGORIES or not codes.keys() >= {*found}:
        return values
    notes.append(labelled_score(values.name, sorted((codes[level], level) for level in found)))
    return values.recoded([codes[level] for level in found])


def _outcome(values: Column, event: Any, notes: list[Note]) -> tuple[Column, tuple[str, str] | None]:
    _refuse_constant(values)
    if event is None:
        values = _as_score(values, notes)
    found = values.distinct
    if len(found) == 2 and (values.levels is not None or event is not None or found == [0, 1]):
        return as_indicator(values, event, "event", notes)
    if values.levels is not None or event is not None:
        raise HetdecompError(
            f"The outcome {values.name!r} has {len(found):,} values: {quoted(found)}. It must be numeric or have "
            f"two values, and {option('event')} is only for the latter. Recode it as a number, or as event and no "
            f"event. If these are ordered levels, use {asked_by('ordinal')}."
        )
    if len(found) == 2:
        notes.append(two_valued_outcome(values.name, found))
    return values, None

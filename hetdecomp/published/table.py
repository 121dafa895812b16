"""From the user's table of published studies, or summary of a target, to `Described` populations."""

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hetdecomp.data.counts import names_a_total
from hetdecomp.data.labels import plain
from hetdecomp.data.limits import MAX_PUBLISHED_STUDIES
from hetdecomp.data.outcome_kinds import kind_in_words, name_of
from hetdecomp.data.request import Request
from hetdecomp.data.roles import as_frame
from hetdecomp.data.sample import TARGET, Sample
from hetdecomp.errors import HetdecompError
from hetdecomp.notes import Note
from hetdecomp.notes import published as worded
from hetdecomp.published.cells import is_blank
from hetdecomp.published.described import Described
from hetdecomp.published.effects import FROM_ARMS, Effect, effects_of
from hetdecomp.published.headings import ARMS, Heading, covariate_named_in, read_heading, study_heading
from hetdecomp.published.record import Record
from hetdecomp.published.summary import Summary
from hetdecomp.published.table_one import Moments, table_one, with_level
from hetdecomp.published.understood import understood
from hetdecomp.published.variables import Covariate, Variables
from hetdecomp.support.arguments import as_list
from hetdecomp.support.spelling import argument, option
from hetdecomp.support.wording import comparable, quoted, studies_named

_TABLE_ONE = ["study", "variable", "level", "is_measurement", "mean", "std_dev"]
_READ_HERE = ("number_with_unit", "word_among_numbers")
_EFFECTS = ["study", "scale", *Effect._fields]
# A standard error this many times what the rows lead one to expect, or this many times smaller, is doubted.
_DOUBTFUL_ERROR = 5


class PublishedTable(NamedTuple):
    """The rows that were asked for. ``cells`` lacks the column ``named_by``, which holds the ``labels``."""

    labels: tuple[Hashable, ...]
    cells: pd.DataFrame
    named_by: str


def split_request(request: Request, notes: list[Note]) -> Request:
    """``studies`` and ``exclude_studies`` choose among both kinds. Its ``published`` becomes a `PublishedTable`."""
    frame = _as_table(request.published, notes)
    named_by = study_heading(list(frame), str(request.study))
    if named_by is None:
        raise HetdecompError(
            f"{argument('published')} needs a row for each study, and a column 'study' that names it. Its columns are "
            f"{quoted(frame)}. If the studies run across the table, turn it round."
        )
    frame = frame.loc[[not all(map(is_blank, row)) for row in frame.itertuples(index=False)]]
    labels = _labels(frame[named_by])
    spellings = [comparable(label) for label in labels]

    def is_published(label: Any) -> bool:
        return comparable(plain(label)) in spellings

    def named(chosen: Any) -> np.ndarray:
        return np.isin(spellings, [comparable(plain(label)) for label in as_list(chosen)])

    kept = ~named(request.exclude_studies)
    studies = request.studies
    if studies is not None:
        kept &= named(studies)
        studies = [label for label in as_list(studies) if not is_published(label)]
    excluded = [label for label in as_list(request.exclude_studies) if not is_published(label)]
    table = PublishedTable(tuple(np.array(labels, dtype=object)[kept]), frame[kept].drop(columns=named_by), named_by)
    return request.but(studies=studies, exclude_studies=excluded, published=table if kept.any() else None)


def read_published(table: PublishedTable, sample: Sample, notes: list[Note]) -> Described:
    twice = [label for label in table.labels if comparable(label) in map(comparable, sample.rows.everyone.studies)]
    if twice:
        raise HetdecompError(
            f"The data and {option('published')} both hold {studies_named(twice)}, whose people would count twice. "
            "Take it out of one of them, or rename it if it is another study."
        )
    variables = Variables.of(sample)
    try:
        headings = _headings(table.cells, variables, notes)
        rows = zip(table.labels, table.cells.to_dict("records"), strict=True)
        records = [_record(studies_named([label]), cells, headings) for label, cells in rows]
        described = _described(table.labels, records, variables)
        _refuse_total(described)
        effects = _effects(records, sample)
    except HetdecompError as error:
        raise HetdecompError(f"In {option('published')}: {error}") from None

    other_columns = [name for name, heading in headings.items() if heading is None]
    traits = table.cells[other_columns].map(lambda value: np.nan if is_blank(value) else value).infer_objects()
    columns = understood(headings, variables, "published", named_by=table.named_by)
    columns["missing"] = [sum(map(is_blank, table.cells.get(name, ()))) for name in columns["column"]]
    described = replace(described, effects=effects, columns=columns, traits=traits.reset_index(drop=True))
    notes += _doubts_about_effects(described, sample)
    return described


def check_summary(request: Request) -> None:
    if request.target_design is not None:
        raise HetdecompError(
            f"{argument('target_design')} describes rows, and this target is a summary. Leave it out, and give the "
            "weighted means, with the effective sample size as n."
        )
    if request.outcome_kind is not None:
        kind = kind_in_words(name_of(request.outcome_kind))
        raise HetdecompError(f"A target's summary does not go with {kind}. Give the target's rows.")
    if request.received is not None:
        raise HetdecompError(
            f"A target's summary does not go with {option('received')}. Leave that out, or give the target's rows."
        )
    if request.unmeasured == "borrow":
        raise HetdecompError(
            f"A target's summary does not go with {option('unmeasured', 'borrow')}. Leave out the covariates that "
            "some studies never measured, or give the target's rows."
        )


def read_summary(summary: Summary, sample: Sample, notes: list[Note]) -> Described:
    if not sample.covariates:
        raise HetdecompError("A target population is described by its covariates, and none were named. Name some.")
    if TARGET in map(comparable, sample.rows.studies):
        raise HetdecompError(f"A study in {sample.roles.study!r} is called {TARGET!r}, as the target is. Rename it.")
    variables = Variables.of(sample)
    try:
        headings = _headings(pd.DataFrame([dict(summary.figures)]), variables, notes)
        described = _described((TARGET,), [_record("the target", summary.figures, headings)], variables)
    except HetdecompError as error:
        raise HetdecompError(f"In the target's summary: {error}") from None
    if described.table_one["mean"].isna().all():
        name = sample.covariates[0].name
        raise HetdecompError(f"The target's summary describes no covariate. Give some, as in '{name}_mean'.")
    return replace(described, columns=understood(headings, variables, "target").assign(missing=0))


def read_paper_table(path: str | os.PathLike[str], sheet: str | None = None) -> pd.DataFrame:
    """Without the reader's notes on text among numbers, such as 40% or NR, which `cells` reads or refuses."""
    from hetdecomp.reading.files import read_files

    table = read_files([path], study_column=None, sheet=sheet)
    table.attrs["notes"] = [note for note in table.attrs["notes"] if note.code not in _READ_HERE]
    return table


def _as_table(given: Any, notes: list[Note]) -> pd.DataFrame:
    """From a table, a file, a dict of columns or a list of rows."""
    if isinstance(given, str | os.PathLike):
        given = read_paper_table(given)
        notes += given.attrs["notes"]
    if isinstance(given, Mapping | list | tuple):
        is_one_row = isinstance(given, Mapping) and not any(map(pd.api.types.is_list_like, given.values()))
        try:
            given = pd.DataFrame([given] if is_one_row else given)
        except (ValueError, TypeError) as error:
            raise HetdecompError(f"{argument('published')} cannot be read as a table: {error}.") from None
    frame = as_frame(given, "published")
    if frame.index.name is not None and frame.index.name not in frame:
        frame = frame.reset_index()
    frame = frame.rename(columns=str).astype(object)
    repeated = frame.columns[frame.columns.duplicated()]
    if len(repeated):
        raise HetdecompError(f"{argument('published')} has two columns called {quoted(repeated)}. Rename one.")
    return frame


def _labels(values: pd.Series) -> list[Hashable]:
    labels = [plain(label) for label in values]
    if not 0 < len(labels) <= MAX_PUBLISHED_STUDIES:
        raise HetdecompError(
            f"{argument('published')} has {len(labels):,} rows. It takes one row a study, for 1 to "
            f"{MAX_PUBLISHED_STUDIES:,} studies."
        )
    if any(pd.isna(label) or label == "" for label in values.tolist()):
        raise HetdecompError(f"A row of {option('published')} has no name in {values.name!r}. Name every study.")
    repeated = pd.Series([comparable(label) for label in labels]).duplicated().to_numpy()
    if repeated.any():
        raise HetdecompError(
            f"{argument('published')} has several rows for {studies_named(dict.fromkeys(values[repeated]))}. Give one "
            "row a study, with its arms side by side, as in 'n_treated' and 'n_control'."
        )
    return labels


def _headings(cells: pd.DataFrame, variables: Variables, notes: list[Note]) -> dict[str, Heading | None]:
    headings = {}
    for name in cells:
        heading = read_heading(name, variables)
        if heading is not None and heading.covariate is not None:
            heading = with_level(heading, variables.covariate(heading.covariate))
        headings[name] = heading
    missed = [name for name, heading in headings.items() if heading is None and covariate_named_in(name, variables)]
    if missed:
        notes.append(worded.headings_not_understood(missed))
    return headings


def _record(subject: str, cells: Mapping[Any, Any], headings: Mapping[str, Heading | None]) -> Record:
    values = {heading: cells[name] for name, heading in headings.items() if heading is not None}
    unread = tuple(name for name, heading in headings.items() if heading is None and not is_blank(cells[name]))
    return Record(subject, values, unread)


def _described(labels: tuple[Hashable, ...], records: Sequence[Record], variables: Variables) -> Described:
    """Their sizes and their Table 1."""
    lines = []
    for study, record in enumerate(records):
        _check_sizes(record)
        for covariate in variables.covariates:
            for level, moments in zip(covariate.lines, table_one(record, covariate), strict=True):
                if level is None:
                    _check_range(record, covariate, moments)
                lines.append((study, covariate.name, "" if level is None else str(level), level is None, *moments))
    sizes = tuple(record.required_size() for record in records)
    table = pd.DataFrame(lines, columns=_TABLE_ONE).astype({"is_measurement": bool, "mean": float, "std_dev": float})
    return Described(
        labels, sizes, table, pd.DataFrame(columns=_EFFECTS), pd.DataFrame(), covariates=variables.covariates
    )


def _check_sizes(record: Record) -> None:
    """A study may have a further arm, or have lost people; but its two arms cannot hold more than it does."""
    in_arms = sum(record.size(arm) or 0 for arm in ARMS)
    if in_arms > record.required_size():
        raise HetdecompError(
            f"For {record.subject}, the arms hold {in_arms:,} people, but the study only {record.required_size():,}."
        )


def _refuse_total(described: Described) -> None:
    """The name alone is no sign, since a trial may be called TOTAL."""
    for label, size in zip(described.labels, described.sizes, strict=True):
        if names_a_total(label) and 2 * size == sum(described.sizes):
            raise HetdecompError(
                f"The row {label!r} holds as many people as all the others together, so it is their total and not a "
                "study. Take it out, or those people would count twice."
            )


def _check_range(record: Record, covariate: Covariate, moments: Moments) -> None:
    if moments.mean <= covariate.low or moments.mean >= covariate.high:
        raise HetdecompError(
            f"For {record.subject}, the mean of {covariate.name!r} is {moments.mean:g}, but the rows run only from "
            f"{covariate.low:g} to {covariate.high:g}. Check its units. If it is right, the rows say nothing about "
            "such people: leave them out, or empty that cell, so that this covariate's part stays unexplained."
        )


def _effects(records: Sequence[Record], sample: Sample) -> pd.DataFrame:
    is_binary = sample.outcome_labels is not None
    found = [
        (study, scale, *effect)
        for study, record in enumerate(records)
        for scale, effect in effects_of(record, is_binary).items()
    ]
    table = pd.DataFrame(found, columns=_EFFECTS)
    return table.astype({"adjusted": object})


def _doubts_about_effects(described: Described, sample: Sample) -> list[Note]:
    """With equal arms, a difference has a standard error of about 2 σ / √n, where σ is the outcome's SD."""
    effects = described.effects
    labels = np.array(described.labels, dtype=object)
    doubts = []
    unstated = effects["study"][effects["adjusted"].isna()].unique()
    if len(unstated):
        doubts.append(worded.adjustment_not_stated(labels[unstated]))

    outcome = pd.Series(sample.outcome.values)
    sd = (outcome - outcome.groupby(sample.rows.arm).transform("mean")).std()
    if sd > 0:
        differences = described.on_scale("difference")
        factors = differences["std_error"].to_numpy(float) * np.sqrt(described.sizes) / (2 * sd)
        is_doubtful = (factors > _DOUBTFUL_ERROR) | (factors < 1 / _DOUBTFUL_ERROR)
        if sample.outcome_labels is not None:
            # Events have no units to mistake. They are only rare.
            is_doubtful &= (differences["source"] != FROM_ARMS).to_numpy()
        if is_doubtful.any():
            doubts.append(worded.published_in_other_units(labels[is_doubtful], factors[is_doubtful][0]))
    return doubts

"""Notes on how a column was understood."""

from collections.abc import Sequence
from typing import Any

from hetdecomp.notes.note import Gravity, kind
from hetdecomp.support.spelling import option, spelled
from hetdecomp.support.wording import counted, listed, quoted, studies_named

# Values, each with its number of rows.
Tally = Sequence[tuple[Any, int]]
# For each of two sets of studies: their labels, and their values.
Codings = Sequence[tuple[Sequence[Any], Tally]]

MEANING = {"treated": "the treated arm", "event": "the event"}
_SAME_SCALE = (
    "It was analysed as it stands, which would mistake that for a real difference between the studies. Check the "
    "codebooks, and put every study on the same scale."
)


def make_missing() -> str:
    return f"make those cells missing ({option('missing_codes')} does so when a file is read)"


def with_counts(tally: Tally) -> str:
    """``9 (23 rows) and 99 (1 row)``."""
    return listed(f"{_number(value)} ({counted(rows, 'row')})" for value, rows in tally)


def coded_as(codings: Codings) -> str:
    return ", but ".join(
        f"{with_counts(tally) if len(tally) == 2 else _span([value for value, _ in tally])} in {_where(studies)}"
        for studies, tally in codings
    )


def set_apart(role: str, column: str, values: Tally, studies: Sequence[Any], others: Sequence[float]) -> str:
    """``studies`` is empty if all have such values. ``others`` holds the least of the rest, any between, the most."""
    where = f" in {_where(studies)}" if studies else ""
    return f"The {role} {column!r} holds {with_counts(values)}{where}, while its other values are {_span(others)}."


def among_numbers(column: str, words: Sequence[Any], rows: int) -> str:
    return f"Column {column!r} holds numbers, but also {quoted(words, 3)} in {counted(rows, 'row')}"


def replace_words() -> str:
    return (
        "Replace those cells with a number or make them missing; if the column really holds categories, name it in "
        f"{option('categorical')}."
    )


@kind(Gravity.MISREAD, "a coding that may be reversed")
def labels_contradict_codes(column: str, argument: str, taken: Any, other: Any, rows: int) -> str:
    return (
        f"Column {column!r}: {taken!r} ({counted(rows, 'row')}) was taken as {MEANING[argument]}, because its code is "
        f"1. If you meant {other!r}, every effect is reversed: pass {option(argument, other)}. To confirm it, pass "
        f"{option(argument, taken)}."
    )


@kind(Gravity.MISREAD, "a possible code for missing values")
def possible_missing_code(
    role: str, column: str, values: Tally, studies: Sequence[Any], others: Sequence[float]
) -> str:
    return (
        f"{set_apart(role, column, values, studies, others)} This looks like a code for a missing value, but was "
        f"analysed as a number, which can distort every estimate. If it is a code, {make_missing()}."
    )


@kind(Gravity.MISREAD, "values far outside the rest")
def far_values(
    role: str, column: str, below: Tally, above: Tally, studies: Sequence[Any], low: float, high: float
) -> str:
    sides = (
        with_counts(side)
        if len(side) <= 3
        else f"{_span([value for value, _ in side])} ({counted(sum(rows for _, rows in side), 'row')})"
        for side in (below, above)
        if side
    )
    return (
        f"The {role} {column!r} holds {', and '.join(sides)}, far outside its other values, which run from "
        f"{_number(low)} to {_number(high)}. They were analysed as they stand, and a few such values can "
        f"decide a model. If they are slips or codes, correct them or {make_missing()}."
    )


@kind(Gravity.MISREAD, "a possible code for missing values")
def labelled_score(column: str, labels: Sequence[tuple[float, Any]]) -> str:
    return (
        f"The outcome {column!r} has value labels, and was analysed as the numbers stored under them: "
        f"{listed((f'{code:g} = {label}' for code, label in labels), 12)}. "
        "If any of them means that the outcome is unknown, make it missing. If only their order has a meaning, use "
        f"{spelled('hd.Ordinal', '--ordinal')}."
    )


@kind(Gravity.MISREAD, "a column that may differ in units or coding")
def different_codes(role: str, column: str, codings: Codings) -> str:
    return f"The {role} {column!r} is {coded_as(codings)}, so the studies may code it differently. {_SAME_SCALE}"


@kind(Gravity.MISREAD, "a column that may differ in units or coding")
def different_units(
    role: str, column: str, ranges: Sequence[tuple[Sequence[Any], float, float]], can_standardize: bool = True
) -> str:
    sides = ", but ".join(f"{low:.4g} to {high:.4g} in {_where(studies)}" for studies, low, high in ranges)
    said = f"The {role} {column!r} is typically {sides}, so the studies may record it in different units. {_SAME_SCALE}"
    if role != "outcome" or not can_standardize:
        return said
    return f"{said} If they measured it with different instruments, use {spelled('hd.Standardized', '--standardize')}."


@kind(Gravity.MISREAD, "a column that may be misread")
def two_valued_outcome(column: str, values: Sequence[Any]) -> str:
    return (
        f"The outcome {column!r} takes only the values {quoted(values)}, and is analysed as that number. "
        f"If they are codes, name the one that is the event with {option('event')}."
    )


@kind(Gravity.MISREAD, "a column that may be misread")
def numbers_as_categories(column: str, words: Sequence[Any], rows: int) -> str:
    return f"{among_numbers(column, words, rows)}, so each number was read as a category of its own. {replace_words()}"


@kind(Gravity.RECORD, "how the data were read")
def merged_labels(column: str, merges: Sequence[tuple[Sequence[Any], Any]]) -> str:
    each = (f"{quoted(spellings)} as {quoted([label])}" for spellings, label in merges)
    return f"Column {column!r}: merged labels that differ only in case, padding or a final stop: {listed(each, 4)}."


@kind(Gravity.RECORD, "how the data were read")
def labels_read_as_missing(column: str, labels: Sequence[Any], cells: int) -> str:
    return f"Column {column!r}: read {quoted(labels)} as missing ({counted(cells, 'cell')})."


@kind(Gravity.MISREAD, "a logical column from R")
def logical_from_r(column: str) -> str:
    return (
        f"Column {column!r} is logical. If reticulate converted it from R, each NA in it has become TRUE or FALSE, and "
        'was analysed as such. Give the R data frame itself to a function of hd <- import("hetdecomp"), which keeps '
        "every NA; or, with reticulate 1.31 or later, first set options(reticulate.pandas_use_nullable_dtypes = TRUE)."
    )


@kind(Gravity.RECORD, "how the data were read")
def missing_from_r(column: str, value: int, cells: int) -> str:
    return f"Column {column!r}: read {value}, which is R's NA for whole numbers, as missing ({counted(cells, 'cell')})."


@kind(Gravity.RECORD, "how the data were read")
def text_read_as_numbers(column: str) -> str:
    return f"Column {column!r} holds numbers stored as text; read them as numbers."


@kind(Gravity.RECORD, "how the data were read")
def derived_column(column: str, sources: Sequence[str], unbound_rows: int) -> str:
    follows = f"Column {column!r} follows from {quoted(sources)} in the rows that have them all"
    if not unbound_rows:
        return f"{follows}, and imputed values keep that relation."
    return (
        f"{follows}. Imputed values keep that relation, except in {counted(unbound_rows, 'row')} with {column!r} but "
        "without several of the others. Leave out one of these columns, as it adds nothing."
    )


def _where(studies: Sequence[Any]) -> str:
    """None stands for all the studies together, beside a target."""
    return "the studies" if None in studies else studies_named(studies)


def _span(values: Sequence[float]) -> str:
    return listed(map(_number, values)) if len(values) <= 2 else f"{_number(values[0])} to {_number(values[-1])}"


def _number(value: float) -> str:
    return f"{value:.0f}" if float(value).is_integer() and abs(value) < 1e16 else f"{value:.6g}"

"""Deciding which of a column's two values is the treated arm, or the event."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from hetdecomp.arguments import position_of
from hetdecomp.data.columns import Column
from hetdecomp.data.labels import plain
from hetdecomp.errors import HetdecompError
from hetdecomp.wording import comparable, quoted

_NO_YES = (("0", "1"), ("false", "true"), ("no", "yes"), ("n", "y"))


def distinct_values(column: Column) -> list[Hashable]:
    if column.levels is not None:
        return list(column.levels)
    return [plain(value) for value in np.unique(column.values[~column.missing])]


def as_indicator(
    column: Column, chosen: Any, argument: str, stored_codes: Mapping[Any, Any]
) -> tuple[Column, tuple[str, str]]:
    """A two-valued column as 0/1, and the labels of 0 and of 1.

    ``chosen`` is the user's word for the value that counts as 1. ``stored_codes`` maps the value labels
    of a Stata or SPSS file to the numbers stored under them.
    """
    values = distinct_values(column)
    codes = [plain(stored_codes.get(value, value)) for value in values]
    if chosen is not None:
        is_code = chosen not in values and comparable(chosen) in map(comparable, codes)
        spellings = codes if is_code else values
        one = position_of(chosen, spellings, f"value of {column.name!r} for `{argument}` called")
    else:
        found = _affirmative(values)
        found = _affirmative(codes) if found is None else found
        if found is None:
            raise HetdecompError(
                f"Column {column.name!r} holds {quoted(values)}, and it is not clear which one counts as 1. "
                f"Say which with `{argument}`, for example {argument}={values[1]!r}."
            )
        one = found
    target = one if column.levels is not None else values[one]
    indicator = np.where(column.missing, np.nan, column.values == target)
    return Column(column.name, indicator), (str(values[1 - one]), str(values[one]))


def _affirmative(values: Sequence[Hashable]) -> int | None:
    spellings = [comparable(value) for value in values]
    return next((spellings.index(yes) for no, yes in _NO_YES if set(spellings) == {no, yes}), None)

"""Cells of text: trimming them, and the spellings of a missing value."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hetdecomp.missing_words import MISSING_WORDS

ERROR_CELLS = frozenset({"#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"})
NUMBER_LIKE = re.compile(r"[-+−]?[.,]?\d[\d.,' ]*([eE][-+]?\d+)?")


@dataclass(frozen=True)
class TextColumn:
    """Trimmed cells. `stored` has those that a spreadsheet holds as true numbers, and NaN elsewhere."""

    text: pa.Array
    stored: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> "TextColumn":
        return TextColumn(self.text.take(rows), None if self.stored is None else self.stored[rows])


def trim_one(cell: str) -> str:
    cell = re.sub("[\0\u200b\ufeff]", "", re.sub("[\u00a0\u202f\u2009]", " ", cell))
    return unicodedata.normalize("NFC", cell).strip()


def trim(cells: pa.Array) -> pa.Array:
    """Apply `trim_one` to a column, at the cost of one call for each distinct cell that is not ASCII."""
    cells = pc.fill_null(cells.cast(pa.string()), "")
    if pc.all(pc.string_is_ascii(cells), min_count=0).as_py():
        return pc.ascii_trim(cells, " \t\n\r\v\f\0")
    encoded = cells.dictionary_encode()
    return pa.array(map(trim_one, encoded.dictionary.to_pylist()), pa.string()).take(encoded.indices)


def mask(condition: pa.Array) -> np.ndarray:
    return pc.fill_null(condition, False).to_numpy(zero_copy_only=False)


def is_one_of(cells: pa.Array, words: Collection[str]) -> np.ndarray:
    return mask(pc.is_in(cells, value_set=pa.array(list(words), pa.string())))


def matches(cells: pa.Array, pattern: str) -> np.ndarray:
    return mask(pc.match_substring_regex(cells, f"^(?:{pattern})$"))


def blank_out(cells: pa.Array, where: np.ndarray) -> pa.Array:
    return pc.if_else(pa.array(where), pa.scalar(None, pa.string()), cells) if where.any() else cells


def is_number(cell: str) -> bool:
    return NUMBER_LIKE.fullmatch(cell) is not None


def is_word(cell: str) -> bool:
    return cell.casefold() not in MISSING_WORDS and cell not in ERROR_CELLS and not is_number(cell)

"""Find the table among the titles, empty rows and footers of a text file or a sheet."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from hetdecomp.reading.cells import TextColumn, is_number, is_word, mask, matches
from hetdecomp.reading.source import Source, option, quoted

HEAD_ROWS = 200
TOTAL = re.compile(r"(grand )?totals?:?|(sum|mean|average|summe|gesamt|totale|totaal):?", re.IGNORECASE)
REMARK = re.compile(r"# |\*|```|(sources?|notes?)\s*:", re.IGNORECASE)


@dataclass(frozen=True)
class Grid:
    """A header and all that lies below it. `lines` numbers the rows as an editor or a spreadsheet does."""

    header: list[str]
    columns: list[TextColumn]
    lines: np.ndarray

    def row(self, index: int) -> list[str]:
        return [column.text[int(index)].as_py() for column in self.columns]

    def take(self, rows: np.ndarray) -> "Grid":
        if len(rows) == len(self.lines):
            return self
        return Grid(self.header, [column.take(rows) for column in self.columns], self.lines[rows])


def find_header(rows: list[list[str]], lines: list[int], source: Source) -> int:
    """Return the position of the column names among the first non-empty `rows`."""
    if not rows and source.header_row is None:
        raise source.error("the file holds no data. Export it again.")
    if source.header_row is None:
        position = _likely_header(rows)
        if _looks_like_data(rows[position], rows[position + 1 :]):
            raise source.error(
                f"line {lines[position]} holds data ({quoted(rows[position], 4)}) where column names should "
                f"be. Add a row of names, or give their line with {option('header_row')}."
            )
        if position:
            source.note(
                f"took the column names from line {lines[position]}, and skipped the text above it "
                f"({quoted([next(filter(None, row)) for row in rows[:position]], 2)}). "
                f"If that is wrong, give their line with {option('header_row')}."
            )
        return position
    if source.header_row not in lines:
        raise source.error(
            f"line {source.header_row} is empty or past the end. Give {option('header_row')} the line that "
            "holds the column names, counting from 1."
        )
    return lines.index(source.header_row)


def _likely_header(rows: list[list[str]]) -> int:
    filled = [sum(map(bool, row)) for row in rows]
    wordy = [not any(map(is_number, row)) for row in rows]
    # Distinct cells, so that a row of repeated group names loses to the names under it.
    sizes = [len(set(row) - {""}) for row in rows]
    wide = [index for index, count in enumerate(filled) if count > max(filled) / 2]
    first_data = next((i for i in wide if not wordy[i] and filled[i] >= np.median(filled)), None)
    if first_data is None:
        return wide[0]
    above = [index for index in range(first_data) if wordy[index] and sizes[index] >= min(2, max(filled))]
    if above and (index := max(above, key=sizes.__getitem__)) in wide:
        return index
    if above and _looks_like_data(rows[first_data], rows[first_data + 1 :]):
        return max(above, key=sizes.__getitem__)
    return first_data


def _numeric_below(rows: list[list[str]], position: int) -> bool:
    cells = [row[position] for row in rows if position < len(row)]
    return sum(map(is_number, cells)) > 4 * sum(map(is_word, cells))


def _looks_like_data(row: list[str], below: list[list[str]]) -> bool:
    over_numbers = [cell for position, cell in enumerate(row) if _numeric_below(below, position)]
    return any(map(is_number, over_numbers)) and not any(map(is_word, over_numbers))


def data_rows(grid: Grid, source: Source, ragged: np.ndarray | None = None) -> np.ndarray:
    """Return the positions of the rows that hold data. `ragged` marks rows of an unusual length."""
    filled = np.zeros(len(grid.lines), dtype=bool)
    repeats_header = np.ones(len(grid.lines), dtype=bool)
    for name, column in zip(grid.header, grid.columns, strict=True):
        filled |= mask(pc.not_equal(column.text, ""))
        if repeats_header.any():
            repeats_header &= mask(pc.equal(column.text, name))
    if repeats_header.any():
        source.note(f"skipped the column names where they recur, first on line {grid.lines[repeats_header][0]}.")
    rows = np.flatnonzero(filled & ~repeats_header)
    sample = [grid.row(index) for index in rows[:30]]
    if len(rows) > 2 and _is_units(sample[0], sample[1:], grid.header, source):
        source.note(f"skipped line {grid.lines[rows[0]]}, a row of units ({quoted(filter(None, sample[0]))}).")
        rows = rows[1:]
    while len(rows) > 1:
        last = rows[-1]
        after_gap = not filled[last - 1]
        if not _is_footer(grid, last, sample, after_gap, ragged is not None and ragged[last]):
            break
        source.note(f"skipped line {grid.lines[last]}, a footer ({quoted(filter(None, grid.row(last)), 3)}).")
        rows = rows[:-1]
    return rows


def _is_units(row: list[str], below: list[list[str]], header: list[str], source: Source) -> bool:
    cells = [(position, cell) for position, cell in enumerate(row) if cell]
    return len(cells) > 1 and all(
        is_word(cell)
        and cell not in source.codes_for(header[position])
        and (_numeric_below(below, position) or cell[0] in "([")
        and not any(other[position] == cell for other in below)
        for position, cell in cells
    )


def _is_footer(grid: Grid, index: int, sample: list[list[str]], after_gap: bool, ragged: bool) -> bool:
    (position, first), *others = [(position, cell) for position, cell in enumerate(grid.row(index)) if cell]
    if not is_word(first) or mask(pc.equal(grid.columns[position].text, first)).sum() > 1:
        return False
    if TOTAL.fullmatch(first):
        return not any(is_word(cell) for _, cell in others)
    if REMARK.match(first) or (ragged and after_gap and " " in first):
        return ragged or len(others) < len(grid.columns) // 2
    if others or len(grid.columns) < 3:
        return False
    # A lone identifier is a person with nothing recorded, or a file cut short, and not a footer.
    above = [row for row in sample if row[position] != first]
    return after_gap or _numeric_below(above, position) or len(first.split()) > 2


def named_columns(grid: Grid, source: Source) -> list[tuple[str, TextColumn]]:
    """Pair names with columns, without the empty unnamed columns and without R's row names."""
    named: list[tuple[str, TextColumn]] = []
    for position, (name, column) in enumerate(zip(grid.header, grid.columns, strict=True)):
        if not name:
            if not mask(pc.not_equal(column.text, "")).any():
                continue
            if not named and _are_row_names(column):
                source.note("dropped the unnamed first column, which holds row names.")
                continue
            name = f"column_{position + 1}"
            source.note(f"column {position + 1} has values but no name, and is now called {name!r}.")
        named.append((name, column))
    return named


def _are_row_names(column: TextColumn) -> bool:
    distinct = len(column.text.unique()) == len(column.text)
    return distinct and not matches(column.text, r"-?\d*[.,]\d+|").any()

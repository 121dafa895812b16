"""One file being read: its options, and the notices that reading it gives."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from hetdecomp.errors import HetdecompError

Code = str | float


def option(name: str) -> str:
    """Name an option as both Python and the command line spell it."""
    return f"`{name}=` / `--{name.replace('_', '-')}`"


def quoted(values: Iterable[object], limit: int = 6) -> str:
    """List the first few values for a message."""
    shown = [repr(text if len(text) <= 60 else text[:57] + "...") for text in map(str, values)]
    return ", ".join(shown[:limit]) + (f" and {len(shown) - limit} more" if len(shown) > limit else "")


def name_key(name: object) -> str:
    return tidy_name(name).casefold()


def tidy_name(name: object) -> str:
    return " ".join(unicodedata.normalize("NFC", str(name)).split())


def without_notes_about(columns: Iterable[str], notes: Iterable[str]) -> list[str]:
    """A notice about one column alone opens with that column, after the file's name if it has one."""
    names = list(map(repr, columns))
    return [
        note
        for note in notes
        if not any(note.startswith(f"Column {name}") or f": column {name}" in note for name in names)
    ]


@dataclass
class Source:
    path: Path
    missing_codes: Sequence[Code] | Mapping[str, Sequence[Code]] = ()
    encoding: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    sheet: str | int | None = None
    header_row: int | None = None
    notes: list[str] = field(default_factory=list)
    coded_missing: Counter[str] = field(default_factory=Counter)

    def note(self, message: str) -> None:
        if (text := f"{self.path}: {message}") not in self.notes:
            self.notes.append(text)

    def error(self, message: str) -> HetdecompError:
        return HetdecompError(f"{self.path}: {message}")

    def codes_for(self, column: str) -> Sequence[Code]:
        if isinstance(self.missing_codes, Mapping):
            return self.missing_codes.get(name_key(column), ())
        return self.missing_codes

    def choose(self, names: Sequence[str], tables: Sequence[str], kind: str) -> str:
        """Pick the sheet or R object to read. `tables` are those of `names` that hold a table."""
        if self.sheet is not None:
            wanted = str(self.sheet)
            if wanted in names:
                return wanted
            if len(matches := [name for name in names if name_key(name) == name_key(wanted)]) == 1:
                return matches[0]
            if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
                return names[int(wanted) - 1]
            raise self.error(
                f"there is no {kind} {wanted!r}. Give {option('sheet')} one of {quoted(names, 20)}, "
                "or its position from 1."
            )
        if not tables:
            raise self.error(f"no {kind} holds a table. Save the data again, with one row per person.")
        if len(tables) > 1:
            raise self.error(f"several {kind}s hold a table: {quoted(tables, 20)}. Choose one with {option('sheet')}.")
        if len(names) > 1:
            self.note(f"read {kind} {tables[0]!r}, out of {quoted(names)}. {option('sheet')} picks another.")
        return tables[0]

    @contextmanager
    def parsing(self, kind: str, remedy: str = "") -> Iterator[None]:
        """Turn whatever a format's library raises on a bad file into one clear error."""
        try:
            yield
        except (HetdecompError, MemoryError, ImportError, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # A panic in a Rust library is not an Exception.
            raise self.error(
                f"cannot be read as {kind} ({str(error)[:200] or type(error).__name__}). It is damaged, "
                f"or its suffix is wrong. Save or copy it again, or correct the suffix.{remedy}"
            ) from error

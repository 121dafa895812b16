"""Text for an output that lacks some characters, as Windows-1252 and ASCII do."""

import re
import sys
import unicodedata
from contextlib import suppress

_PAIRS = "²^2 ³^3 ×x ÷/ ±+/- √sqrt ∞inf →-> …... −- –- —-- ≤<= ≥>= ≠!= ≈~ ‘' ’' “\" ”\" λlambda \ufeff"
_SIGNS = {pair[0]: pair[1:] for pair in _PAIRS.split(" ")}
_UNUSUAL = re.compile(r"[^\n -~]")
# A Greek letter by itself is a symbol. Several are a word, which their names would not spell.
_SYMBOL = re.compile(r"(?<![Ά-ώ])[Α-ω](?![Ά-ώ])")


def printable(text: str, encoding: str | None = None) -> str:
    """``tau`` for τ, and an escape for any other character that ``encoding``, by default standard output's, lacks.

    Control characters are always escaped, since a terminal would obey them.
    """

    def spell(match: re.Match[str]) -> str:
        character = match[0]
        if unicodedata.category(character) != "Cc":
            with suppress(UnicodeEncodeError):
                character.encode(encoding or _output_encoding())
                return character
        if character not in _SIGNS and _SYMBOL.match(text, match.start()):
            name = unicodedata.name(character, "").rpartition(" ")[2]
            return name.capitalize() if character.isupper() else name.lower()
        return _SIGNS.get(character, ascii(character)[1:-1])

    return _UNUSUAL.sub(spell, text)


class Text(str):
    """Keeps every character, and can be printed to any standard output."""

    def __str__(self) -> str:
        try:
            self.encode(_output_encoding())
        except UnicodeEncodeError:
            return printable(str.__str__(self))
        return str.__str__(self)

    def __repr__(self) -> str:
        return printable(str.__repr__(self))

    def __format__(self, specification: str) -> str:
        """Longer text that is built from this may be meant for a file."""
        return format(str.__str__(self), specification)


def _output_encoding() -> str:
    return getattr(sys.stdout, "encoding", None) or "utf-8"

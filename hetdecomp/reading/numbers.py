"""Numbers written as text, with a decimal point or a decimal comma."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hetdecomp.reading.cells import blank_out, mask, matches

OTHER_MARK = {".": ",", ",": "."}
TO_ASCII = str.maketrans("−–’０１２３４５６７８９．－", "--'0123456789.-")


def _pattern(mark: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{OTHER_MARK[mark]} ']\d{{3}})+"
    return rf"[-+]?(?:(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?|[Ii]nf(?:inity)?)"


@dataclass(frozen=True)
class Spelling:
    """Which cells of a column are numbers, under each decimal mark. Missing cells are null in `text`."""

    text: pa.Array
    present: np.ndarray
    valid: dict[str, np.ndarray]
    has_mark: np.ndarray

    @classmethod
    def of(cls, text: pa.Array) -> "Spelling":
        if not pc.all(pc.string_is_ascii(text), min_count=0).as_py():
            encoded = text.dictionary_encode()
            plain = [cell.translate(TO_ASCII) for cell in encoded.dictionary.to_pylist()]
            text = pa.array(plain, pa.string()).take(encoded.indices)
        has_mark = mask(pc.match_substring(text, ".")) | mask(pc.match_substring(text, ","))
        with_point = matches(text, _pattern("."))
        with_comma = matches(text, _pattern(",")) if has_mark.any() else with_point
        return cls(text, mask(text.is_valid()), {".": with_point, ",": with_comma}, has_mark)

    @property
    def marks(self) -> list[str]:
        """The decimal marks under which every cell is a number."""
        return [mark for mark, valid in self.valid.items() if valid[self.present].all()]

    def values(self, mark: str) -> np.ndarray:
        """Parse to the nearest float. Cells that are not numbers give NaN."""
        text = blank_out(self.text, ~self.valid[mark])
        for separator in (OTHER_MARK[mark], " ", "'", "+"):
            if pc.any(pc.match_substring(text, separator)).as_py():
                text = pc.replace_substring(text, separator, "")
        if mark == ",":
            text = pc.replace_substring(text, ",", ".")
        return text.cast(pa.float64()).to_numpy(zero_copy_only=False)

    def is_identifier(self) -> bool:
        """Whether these are whole numbers that would lose leading zeros, or digits, as floats."""
        return not self.has_mark.any() and bool(matches(self.text, r"0\d+|\d{16,}").any())

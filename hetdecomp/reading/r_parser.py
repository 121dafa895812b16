"""R's serialisation format, as "R Internals" describes it.

Vectors, lists and their attributes are built. Functions, environments and the other parts of a fitted model are only
stepped over, which the rdata package cannot do for all of them.
"""

import io
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hetdecomp.reading.archives import COMPRESSORS

SYMBOL, PAIRS, ENVIRONMENT, STRING, LOGICAL, INTEGER, REAL, COMPLEX, STRINGS, LIST = 1, 2, 4, 9, 10, 13, 14, 15, 16, 19
EXPRESSIONS, BYTECODE, POINTER, WEAK_REFERENCE, RAW, S4, COMPACT, REFERENCE = 20, 21, 22, 23, 24, 25, 238, 255
LINKED = (PAIRS, 3, 5, 6, 17)  # Also functions, promises, calls and `...`.
PRIMITIVES = (7, 8)
NAMED_ENVIRONMENTS = (247, 248, 249)
CONSTANTS = (241, 242, 250, 251, 252, 253, 254)  # NULL, the global environment and the like.
CALLS_WITH_ATTRIBUTES, REPEATED_CALL, CALL_TO_REPEAT = (239, 240), 243, 244
HAS_ATTRIBUTES, HAS_TAG, IS_LATIN1, IS_UTF8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15
NA_INTEGER = -(2**31)
Text = tuple[bytes, str | None] | None  # The bytes and the encoding marked on them, or None for NA.


@dataclass(frozen=True)
class RObject:
    """`value` is an array of floats, or a list of `Text`, of objects, or of (name, object) pairs, as `kind` says."""

    kind: int
    value: Any = None
    attributes: dict[Text, "RObject"] = field(default_factory=dict)


class RFile:
    """The object that a file holds, as `top`, and the `encoding` of the session that saved it."""

    def __init__(self, raw: bytes) -> None:
        for magic, module in COMPRESSORS.values():
            if raw.startswith(magic):
                raw = module.decompress(raw)
        if not (header := re.match(rb"(?:RD[XAB][23]\r?\n)?([XAB])\r?\n", raw)):
            raise ValueError("it does not begin as R's files do")
        self._file = io.BytesIO(raw)
        self._file.seek(header.end())
        self._as_text, self._order = header[1] == b"A", ">" if header[1] == b"X" else "<"
        self._references: list[RObject] = []
        version, _, _ = self._numbers("i4", 3)
        self.encoding = self._bytes(self._integer()).decode() if version == 3 else None
        self.top = self._object()

    def _read(self, size: int) -> bytes:
        if len(raw := self._file.read(size)) != size:
            raise EOFError("it ends too soon")
        return raw

    def _numbers(self, dtype: str, count: int) -> np.ndarray:
        if not self._as_text:
            return np.frombuffer(self._read(count * int(dtype[1])), self._order + dtype).astype(dtype)
        words = (self._file.readline().decode().strip() for _ in range(count))
        missing = NA_INTEGER if dtype == "i4" else np.nan
        return np.array([missing if w == "NA" else float.fromhex(w) if "x" in w else float(w) for w in words], dtype)

    def _integer(self) -> int:
        if self._as_text:
            return int(self._file.readline())
        return int.from_bytes(self._read(4), "big" if self._order == ">" else "little", signed=True)

    def _bytes(self, size: int) -> bytes:
        if not self._as_text:
            return self._read(size)
        return self._file.readline().strip().replace(rb"\?", b"?").decode("unicode_escape").encode("latin-1")

    def _text(self) -> Text:
        flags, size = self._integer(), self._integer()
        marked = "utf-8" if flags & IS_UTF8 else "latin-1" if flags & IS_LATIN1 else None
        return None if size < 0 else (self._bytes(size), marked)

    def _object(self, flags: int | None = None) -> RObject:
        flags = self._integer() if flags is None else flags
        kind = flags & 255
        if kind == REFERENCE:
            return self._references[(flags >> 8 or self._integer()) - 1]
        if kind in LINKED:
            return self._pairs(flags)
        if kind == COMPACT:
            return _expanded(self._object(), self._object(), self._attributes())
        if kind == SYMBOL:
            self._references.append(RObject(kind, self._text()))
            return self._references[-1]
        value = self._value(kind)
        return RObject(kind, value, self._attributes() if flags & HAS_ATTRIBUTES else {})

    def _attributes(self) -> dict[Text, RObject]:
        return dict(self._object().value or ())

    def _pairs(self, flags: int) -> RObject:
        kind, pairs = flags & 255, []
        while flags & 255 in LINKED:
            if flags & HAS_ATTRIBUTES:
                self._object()
            name = self._object().value if flags & HAS_TAG else None
            pairs.append((name, self._object()))
            flags = self._integer()
        if (last := self._object(flags)).kind not in CONSTANTS:
            pairs.append((None, last))
        return RObject(kind, pairs)

    def _value(self, kind: int) -> Any:
        if kind in (LOGICAL, INTEGER):
            integers = self._numbers("i4", self._integer())
            return np.where(integers == NA_INTEGER, np.nan, integers)
        if kind in (REAL, COMPLEX):
            return self._numbers("f8", self._integer() * (1 if kind == REAL else 2))
        if kind == STRINGS:
            return [self._text() for _ in range(self._integer())]
        if kind in (LIST, EXPRESSIONS):
            return [self._object() for _ in range(self._integer())]
        self._step_over(kind)
        return None

    def _step_over(self, kind: int) -> None:
        if kind in (ENVIRONMENT, POINTER, WEAK_REFERENCE, *NAMED_ENVIRONMENTS):
            self._references.append(RObject(kind))
            if kind not in (POINTER, WEAK_REFERENCE):
                self._integer()
            if kind in NAMED_ENVIRONMENTS:
                self._value(STRINGS)
            for _ in range({ENVIRONMENT: 4, POINTER: 2}.get(kind, 0)):
                self._object()
        elif kind == RAW and self._as_text:
            for _ in range(self._integer()):
                self._bytes(1)
        elif kind in (RAW, STRING, *PRIMITIVES):
            self._bytes(max(0, self._integer()))
        elif kind == BYTECODE:
            self._integer()
            self._step_over_code(BYTECODE)
        elif kind not in (S4, *CONSTANTS):
            raise ValueError(f"it holds an object of the unknown type {kind}")

    def _step_over_code(self, kind: int) -> None:
        if kind == CALL_TO_REPEAT:
            _, kind = self._integer(), self._integer()
        if kind == REPEATED_CALL:
            self._integer()
            return
        self._object()  # The instructions of compiled code, the tag or attributes of a call, or a plain constant.
        if kind in CALLS_WITH_ATTRIBUTES:
            self._object()
        parts = self._integer() if kind == BYTECODE else 2 if kind in (PAIRS, 6, *CALLS_WITH_ATTRIBUTES) else 0
        for _ in range(parts):
            self._step_over_code(self._integer())


def _expanded(about: RObject, state: RObject, attributes: dict[Text, RObject]) -> RObject:
    """Write out a vector that R stores in short, such as 1:n."""
    name = about.value[0][1].value[0]
    if name in (b"compact_intseq", b"compact_realseq"):
        count, start, step = state.value
        return RObject(REAL, start + step * np.arange(count), attributes)
    if not name.startswith((b"wrap_", b"deferred_string")):
        return RObject(COMPACT, None, attributes)
    inner = state.value[0][1] if state.kind == PAIRS else state.value[0]
    if name == b"deferred_string":
        return RObject(STRINGS, [None if np.isnan(x) else (b"%.15g" % x, None) for x in inner.value], attributes)
    return RObject(inner.kind, inner.value, attributes)

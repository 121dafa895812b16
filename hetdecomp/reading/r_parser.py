"""rdata's parser, with a short cut for strings, on which it spends nearly all its time."""

import bz2
import gzip
import lzma
from contextlib import suppress
from typing import Any

from rdata.parser import DEFAULT_ALTREP_MAP, RData, RObject, RObjectType, parse_data

DECOMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
XDR_HEADERS = (b"RDX2\nX\n", b"RDX3\nX\n", b"X\n")


def parse_r(raw: bytes) -> RData:
    # The short cut builds on a private class, so the public parser takes over if anything goes wrong.
    with suppress(Exception):
        return parse_quickly(raw)
    return parse_data(raw)


def parse_quickly(raw: bytes) -> RData:
    """Parse R's default binary layout, building each distinct string only once."""
    from rdata.parser._xdr import ParserXDR

    strings: dict[bytes, RObject] = {}
    string_type = RObjectType.CHAR.value

    class Parser(ParserXDR):
        def parse_R_object(
            self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: int | None = None
        ) -> RObject:
            start = self.file.tell()
            head = self.file.read(8)  # Flags that end in the type, then the length, which is -1 for NA.
            is_string = info_int is None and head[3] == string_type
            if is_string:
                key = head + self.file.read(max(0, int.from_bytes(head[4:], signed=True)))
                if key in strings:
                    return strings[key]
            self.file.seek(start)
            parsed = super().parse_R_object(reference_list, bytecode_rep_list, info_int)
            if is_string and parsed.attributes is None:
                strings[key] = parsed
            return parsed

    for magic, module in DECOMPRESSORS.items():
        if raw.startswith(magic):
            raw = module.decompress(raw)
    body = memoryview(raw)[next(len(header) for header in XDR_HEADERS if raw.startswith(header)) :]
    parser = Parser(body, expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP)
    parsed = parser.parse_all()
    parser.check_complete()
    return parsed

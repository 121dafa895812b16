"""From the bytes of a text file to its text."""

import codecs
import re

from hetdecomp.reading.source import Source, option

# The UTF-32 marks come first because one of them begins with a UTF-16 mark.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
UNDECODED_BYTE = re.compile("[\udc80-\udcff]")
CONTROL_CHARACTER = re.compile("[\x01-\x08\x0e-\x19]")


def decode(raw: bytes, source: Source) -> str:
    """Decode a text file, and end each line with a line feed."""
    marked = next((name for mark, name in BYTE_ORDER_MARKS.items() if raw.startswith(mark)), None)
    if raw.startswith(codecs.BOM_UTF8) and source.encoding:
        marked = "utf-8"
    encoding = marked or source.encoding or _unmarked_utf16(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
            raise source.error(
                f"line {line} is not valid {encoding} text. Name the file's encoding with "
                f"{option('encoding')}, or save it again as UTF-8."
            ) from error
        text = decode_legacy(raw.removeprefix(codecs.BOM_UTF8), source)
    if len(CONTROL_CHARACTER.findall(text[:2000])) > 0.02 * len(text[:2000]):
        raise source.error(
            f"this is not a text file. Correct its suffix, or name its encoding with {option('encoding')}."
        )
    text = text.replace("\ufeff", "").replace("\0", "").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def decode_legacy(raw: bytes, source: Source) -> str:
    """Decode text that is not all UTF-8 as the Western Windows code page, and say so."""
    escaped = raw.decode("utf-8", "surrogateescape")
    stray_bytes = len(UNDECODED_BYTE.findall(escaped))
    valid_characters = len(escaped) - len(escaped.encode("ascii", "ignore")) - stray_bytes
    # Latin-1 stands in for the five bytes that cp1252 leaves undefined.
    letters = {byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
    if valid_characters >= stray_bytes:  # A UTF-8 file with a few letters pasted in from elsewhere.
        text = escaped.translate({0xDC00 + byte: letter for byte, letter in letters.items()})
    else:
        text = raw.decode("latin-1").translate(letters)
    first = next(UNDECODED_BYTE.finditer(escaped), None)
    position = first.start() if first else 0
    example = text[max(0, position - 10) : position + 10]
    if any("is not UTF-8" in note for note in source.notes):
        return text
    source.note(
        f"some text is not UTF-8, and was read as the Windows code page cp1252. If {example!r} looks wrong, "
        f"name the encoding with {option('encoding')}, such as cp1250, cp1251 or gbk."
    )
    return text


def _unmarked_utf16(raw: bytes) -> str | None:
    even, odd = raw[:2000:2].count(0), raw[1:2000:2].count(0)
    if max(even, odd) > len(raw[:2000]) / 4 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None

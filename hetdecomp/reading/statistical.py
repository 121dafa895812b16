"""Stata, SPSS and SAS files."""

from typing import Any

import pyreadstat

from hetdecomp.reading.declared import tidy_declared
from hetdecomp.reading.labels import Column
from hetdecomp.reading.source import Source, option, quoted

READERS = {
    ".dta": ("read_dta", "a Stata file"),
    ".sav": ("read_sav", "an SPSS file"),
    ".zsav": ("read_sav", "an SPSS file"),
    ".sas7bdat": ("read_sas7bdat", "a SAS data set"),
    ".xpt": ("read_xport", "a SAS transport file"),
}
TRANSPORT_RECORD_BYTES = 80


def read_statistical(source: Source) -> list[Column]:
    suffix = source.path.suffix.lower()
    reader, kind = READERS[suffix]
    with source.parsing(kind, f" If its text is the cause, set {option('encoding')}."):
        if suffix == ".xpt":
            _check_transport_file(source)
        # By default the library gives Stata's .a to .z, SPSS's user-missing and SAS's special missing as NaN.
        read = getattr(pyreadstat, reader)
        try:
            frame, metadata = read(str(source.path), encoding=source.encoding)
        except UnicodeDecodeError:
            if source.encoding:
                raise
            frame, metadata = read(str(source.path), encoding="cp1252")
            source.note(f"its text is not UTF-8, and was read as cp1252. {option('encoding')} names another.")
    labels = _catalogue_labels(metadata, source) if suffix == ".sas7bdat" else metadata.variable_value_labels
    return tidy_declared([Column(name, frame[name], labels.get(name, {})) for name in frame], source)


def _check_transport_file(source: Source) -> None:
    """The format stores no row count, so the library would read a cut or a second member in silence."""
    raw = source.path.read_bytes()
    if len(raw) % TRANSPORT_RECORD_BYTES:
        raise ValueError("it does not end on a whole record")
    if raw.count(b"HEADER RECORD*******MEMB") > 1:
        raise source.error("it holds several data sets. Export each to a transport file of its own.")


def _catalogue_labels(metadata: Any, source: Source) -> dict[str, Any]:
    """SAS keeps value labels in a catalogue beside the data set."""
    formats = metadata.variable_to_label
    candidates = [source.path.with_suffix(".sas7bcat"), source.path.with_name("formats.sas7bcat")]
    catalogue = next((path for path in candidates if path.is_file()), None)
    if not formats or catalogue is None:
        return {}
    try:
        known = pyreadstat.read_sas7bcat(str(catalogue), encoding=source.encoding)[1].value_labels
    except (pyreadstat.ReadstatError, UnicodeDecodeError) as error:
        source.note(f"the value labels in {catalogue.name} cannot be read ({error}), so columns keep codes.")
        return {}
    labels = {name: known[label_set] for name, label_set in formats.items() if label_set in known}
    if labels:
        source.note(f"took the value labels of {quoted(labels)} from {catalogue.name}.")
    return labels

"""Compressed files and zip archives."""

import bz2
import gzip
import lzma
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

from hetdecomp.reading.source import Source

COMPRESSORS: dict[str, Any] = {".gz": (b"\x1f\x8b", gzip), ".bz2": (b"BZh", bz2), ".xz": (b"\xfd7zXZ", lzma)}
ARCHIVES = (*COMPRESSORS, ".zip")


def unpack(source: Source, folder: Path, suffixes: Collection[str]) -> dict[str, Path]:
    """Write the data files of an archive into `folder`, and return their paths by their names in the archive."""
    path = source.path
    with source.parsing("a compressed file", " Remove any password."):
        if source.suffix in COMPRESSORS:
            _, module = COMPRESSORS[source.suffix]
            (folder / path.stem).write_bytes(module.decompress(path.read_bytes()))
            return {path.stem: folder / path.stem}
        with zipfile.ZipFile(path) as archive:
            # SAS's value labels are in a file of their own. macOS adds a hidden twin of each file.
            files = {
                name: Path(archive.extract(name, folder))
                for name in archive.namelist()
                if Path(name).suffix.lower() in (*suffixes, ".sas7bcat") and not Path(name).name.startswith((".", "~$"))
            }
    return {name: file for name, file in files.items() if file.suffix.lower() in suffixes}

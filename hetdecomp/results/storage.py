"""The saved-fit format: a ZIP archive of one JSON manifest and NumPy arrays, without pickle.

Version 1 is described in docs/saving.md. A change to the format raises `FORMAT_VERSION`, keeps reading every
earlier version, and adds a fixture to the tests.
"""

import io
import json
import os
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hetdecomp.control import Control
from hetdecomp.data.roles import Roles
from hetdecomp.data.sample import Rows
from hetdecomp.errors import HetdecompError
from hetdecomp.nuisance.analysis import Analysis, CrossFit
from hetdecomp.settings import Settings
from hetdecomp.support.arrays import read_only
from hetdecomp.support.atomic import write_atomically
from hetdecomp.support.frozen import FrozenMapping

FORMAT_NAME = "hetdecomp-fit"
FORMAT_VERSION = 2
_MANIFEST = "manifest.json"
_TABLES = ("columns", "balance", "learners", "learner_notes")
_ROW_ARRAYS = ("study", "treatment", "weights", "cluster", "position", "weight_units")


def write_analysis(analysis: Analysis, path: str | os.PathLike[str]) -> None:
    settings = analysis.settings
    manifest = {
        "format": FORMAT_NAME,
        "version": FORMAT_VERSION,
        "settings": asdict(settings) | {"learners": dict(settings.learners), "versions": dict(settings.versions)},
        "studies": [label if isinstance(label, str | int | float) else str(label) for label in analysis.rows.studies],
        "cross_fits": [{"imputation": each.imputation, "repeat": each.repeat} for each in analysis.cross_fits],
        "notes": analysis.notes,
        "tables": {name: _records(getattr(analysis, name)) for name in _TABLES},
    }
    arrays = {f"rows/{name}": getattr(analysis.rows, name) for name in _ROW_ARRAYS}
    for index, cross_fit in enumerate(analysis.cross_fits):
        arrays |= {f"{index}/fold": cross_fit.fold, f"{index}/outcome": cross_fit.outcome}
        arrays |= {f"{index}/predictions/{name}": values for name, values in cross_fit.predictions.items()}
    with (
        write_atomically(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr(_MANIFEST, json.dumps(manifest))
        for name, values in arrays.items():
            if values is not None:
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, values, allow_pickle=False)


def read_analysis(path: str | os.PathLike[str]) -> Analysis:
    try:
        file = Path(path).expanduser().open("rb")
    except OSError as error:
        raise HetdecompError(f"Cannot read {str(path)!r}: {error.strerror}. Check the path.") from None
    try:
        with file, zipfile.ZipFile(file) as archive:
            manifest = json.loads(archive.read(_MANIFEST))
            if manifest["format"] != FORMAT_NAME:
                raise ValueError("it is another format")
            if manifest["version"] > FORMAT_VERSION:
                raise HetdecompError(
                    f"{str(path)!r} was saved by a newer hetdecomp, in format {manifest['version']}; this one reads "
                    f"formats up to {FORMAT_VERSION}. Upgrade hetdecomp to open it."
                )
            return _read(manifest, archive)
    except HetdecompError:
        raise
    except Exception as error:  # Damage can surface anywhere in zipfile, json or NumPy's header parser.
        raise HetdecompError(
            f"{str(path)!r} is damaged, or was not written by fit.save() ({error}). Use another copy, or fit again."
        ) from None


def _read(manifest: dict[str, Any], archive: zipfile.ZipFile) -> Analysis:
    def array(name: str, *shape: int) -> np.ndarray:
        # Reading it whole verifies the checksum before NumPy believes a header.
        values = np.lib.format.read_array(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)
        if values.shape[: len(shape)] != shape:
            raise ValueError(f"{name} has the wrong size")
        return read_only(values)

    settings = _read_settings(manifest["settings"])
    study = array("rows/study")
    n, k = len(study), len(manifest["studies"])
    rows = Rows(
        studies=tuple(manifest["studies"]),
        study=study,
        treatment=array("rows/treatment", n),
        weights=array("rows/weights", n),
        cluster=None if settings.roles.cluster is None else array("rows/cluster", n),
        position=array("rows/position", n),
        weight_units=array("rows/weight_units", k) if "rows/weight_units.npy" in archive.namelist() else None,
    )
    # Version 1 also holds copies in place of the nuisances that were not fitted.
    kept = dict.fromkeys([*settings.learners, "integrated_outcome", "treatment"])
    cross_fits = tuple(
        CrossFit(
            **place,
            fold=array(f"{index}/fold", n),
            outcome=array(f"{index}/outcome", n),
            predictions={name: array(f"{index}/predictions/{name}", n) for name in kept},
        )
        for index, place in enumerate(manifest["cross_fits"])
    )
    tables = {name: pd.DataFrame(**manifest["tables"][name]) for name in _TABLES}
    return Analysis(settings=settings, rows=rows, cross_fits=cross_fits, notes=tuple(manifest["notes"]), **tables)


def _read_settings(saved: dict[str, Any]) -> Settings:
    def with_tuples(values: dict[str, Any]) -> dict[str, Any]:
        return {name: tuple(value) if isinstance(value, list) else value for name, value in values.items()}

    nested: dict[str, Any] = {
        "roles": Roles(**with_tuples(saved["roles"])),
        "control": Control(
            **({"rescale_weights": False, "small_sample": False, "adapt_learners": False} | saved["control"])
        ),
        "learners": FrozenMapping(with_tuples(saved["learners"])),
        "versions": FrozenMapping(saved["versions"]),
    }
    return Settings(**(with_tuples(saved) | nested))


def _records(table: pd.DataFrame) -> dict[str, Any]:
    return table.to_dict(orient="split", index=False)

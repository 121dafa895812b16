"""Imports follow the flow of the data."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FLOW = [
    "reading",
    "data",
    "settings",
    "nuisance",
    "inference",
    "presentation",
    "results",
    "fitting",
    "decompositions",
    "report",
    "datasets",
    "cli",
]


def imported_parts(path):
    files = sorted(path.rglob("*.py")) if path.is_dir() else [path.with_suffix(".py")]
    source = "".join(file.read_text(encoding="utf-8") for file in files)
    return set(re.findall(r"(?:from|import) hetdecomp(?:\.| import )?(\w*)", source))


@pytest.mark.parametrize("part", FLOW)
def test_no_import_points_downstream(part):
    assert imported_parts(ROOT / "hetdecomp" / part).isdisjoint(FLOW[FLOW.index(part) + 1 :])


def test_shared_helpers_import_no_step():
    helpers = [path for path in (ROOT / "hetdecomp").glob("[a-z]*.py") if path.stem not in FLOW]
    assert len(helpers) > 5
    assert set().union(*map(imported_parts, helpers)).isdisjoint(FLOW)


def test_superlearner_stands_alone():
    assert imported_parts(ROOT / "superlearner") == set()

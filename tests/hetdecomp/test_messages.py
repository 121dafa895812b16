import io
import sys

import pytest

import hetdecomp as hd
from tests.hetdecomp.samples import quick_fit, sites


def test_notes_warnings_and_errors_print_where_output_is_windows_1252(monkeypatch):
    with pytest.warns(hd.HetdecompWarning, match="τ²") as caught:
        fit = quick_fit(sites(70), covariates=[], mediators=[])
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    for message in (fit.notes, caught[0].message, hd.HetdecompError("τ² needs two studies")):
        assert b"tau" in str(message).encode("cp1252")

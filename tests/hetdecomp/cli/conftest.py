import json
from dataclasses import dataclass

import pytest

from hetdecomp.cli import main
from tests.hetdecomp.samples import sites


@dataclass
class Finished:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)

    @property
    def error(self):
        assert self.status != 0
        assert "Traceback" not in self.err and "unexpected" not in self.err
        assert self.err.count("Error: ") == 1
        return self.err.partition("Error: ")[2]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder: the words of ``line``, then ``more`` as they are."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        status = main([*line.split(), *map(str, more)])
        return Finished(status, *capsys.readouterr())

    return run


@pytest.fixture
def data(tmp_path):
    """Two synthetic studies, also saved as data.csv."""
    frame = sites(200, 2).round(3)
    frame.to_csv(tmp_path / "data.csv", index=False)
    return frame


@pytest.fixture
def no_fitting(monkeypatch):
    monkeypatch.setattr("hetdecomp.fitting.fit_nuisances", lambda *_, **__: pytest.fail("A model was fitted."))

"""Start-up, exit and the streams."""

import io
import json
import os
import signal
import subprocess
import sys
from functools import partial
from importlib import metadata
from pathlib import Path
from unittest.mock import Mock

import pytest
from joblib.externals.loky import get_reusable_executor

from hetdecomp.cli import main, processes
from hetdecomp.support.parallel import run_jobs, starting_processes
from tests.hetdecomp.cli.support import ANALYZE

QUICK_ANSWERS = """
import json, sys
from hetdecomp.cli import main
statuses = [main(line.split()) for line in json.loads(sys.argv[1])]
heavy = {"numpy", "pandas", "scipy", "sklearn", "joblib", "matplotlib", "numba", "pyarrow", "distributed"}
print(json.dumps([statuses, sorted(heavy & set(sys.modules))]))
"""


def test_help_and_flag_errors_import_nothing_heavy(tmp_path, data):
    helps = ["--version", "--help", *(f"{name} --help" for name in ("analyze", "report", "example", "simulate", "mto"))]
    helps.append("analyze --help-all")
    flags = [
        "--covariats age",
        "--folds 0",
        "--folds x",
        "--missing dorp",
        "--learners gml",
        "--level 95",
        "--order shapely",
        "--scale ratio",
        "--format xml",
        "--n-jobs 0",
        "--scheduler 8786",
        "--out a.pdf",
        "--config absent.toml",
        "--missing-codes age=99,-9",
        "--treatment-probability 50",
    ]
    errors = [f"{ANALYZE} {flag}" for flag in flags]
    errors += ["analyze data.csv", "report absent", "example mot", "simulate --sizes 1,000"]
    done = subprocess.run(
        [sys.executable, "-c", QUICK_ANSWERS, json.dumps(helps + errors)], cwd=tmp_path, capture_output=True, check=True
    )
    assert json.loads(done.stdout.splitlines()[-1]) == [[0] * len(helps) + [2] * len(errors), []]
    assert done.stdout.isascii()
    assert done.stderr.count(b"Error: ") == len(errors)


@pytest.mark.parametrize(("flags", "starts"), [("", True), ("--n-jobs 1", False), ("--config a.toml", False)])
def test_no_process_starts_early_if_the_cores_may_be_limited(monkeypatch, flags, starts):
    spare = Mock()
    monkeypatch.setattr(processes, "spare_process", spare)
    monkeypatch.setattr(processes, "sys", Mock(modules={}))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    processes.head_start(f"analyze data.csv --out report.html {flags}".split())
    assert spare.called == starts


def test_the_package_runs_as_a_module():
    done = subprocess.run([sys.executable, "-m", "hetdecomp", "--version"], capture_output=True, text=True, check=True)
    assert done.stdout == f"hetdecomp {metadata.version('hetdecomp')}\n"


@pytest.mark.parametrize(("encoding", "shown"), [("ascii", r"S\xe3o\x1b"), ("cp1252", r"São\x1b")])
def test_any_encoding_can_show_the_output(run, data, monkeypatch, encoding, shown):
    data.replace({"site": {"A": "São\x1bPaulo", "B": "Łódź"}}).to_csv("data.csv", index=False)

    def printed(line):
        monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
        assert main(line.split()) == 0
        return sys.stdout.buffer.getvalue()

    text = printed(f"{ANALYZE} --everything --save fit").decode(encoding)
    assert "tau" in text and shown in text
    table = printed("report fit --format csv").decode()
    assert table.startswith("table,") and "Łódź" in table


def test_ctrl_c_says_how_to_resume(run, data, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("hetdecomp.fitting.fit_nuisances", interrupt)
    done = run(f"{ANALYZE} --checkpoint work")
    assert (done.status, done.err) == (130, "Interrupted. Finished work is in 'work': the same command resumes.\n")


@pytest.mark.skipif(os.name == "nt", reason="Windows does not pass an ignored signal on")
def test_worker_processes_leave_ctrl_c_to_their_parent():
    get_reusable_executor().shutdown()
    before = signal.getsignal(signal.SIGINT)
    with starting_processes(2):
        assert signal.getsignal(signal.SIGINT) == before
    assert dict(run_jobs([(0, partial(signal.getsignal, signal.SIGINT))], 2, "processes")) == {0: signal.SIG_IGN}
    assert signal.getsignal(signal.SIGINT) == before
    get_reusable_executor().shutdown()


@pytest.mark.skipif(os.name == "nt", reason="Windows reports a closed pipe in another way")
@pytest.mark.parametrize("form", ["text", "json"])
def test_a_closed_pipe_is_quiet_and_loses_no_file(run, data, monkeypatch, form):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        done = run(f"{ANALYZE} --format {form} --out a.csv --save fit")
    assert done.status == 141 and "Error" not in done.err
    assert Path("a.csv").exists() and Path("fit").exists()


@pytest.mark.parametrize("form", ["text", "json"])
def test_the_table_of_columns_is_aligned_in_any_encoding(run, data, monkeypatch, form):
    data.rename(columns={"score": "τ_größe"}).to_csv("data.csv", index=False)
    stream = io.TextIOWrapper(io.BytesIO(), "ascii")
    monkeypatch.setattr(sys, "stdout" if form == "text" else "stderr", stream)
    assert main(f"{ANALYZE} --covariates τ_größe --format {form}".split()) == 0
    lines = stream.buffer.getvalue().decode().splitlines()
    assert next(line for line in lines if line.startswith("tau_gr")).index("covariate") == lines[1].index("Role")

"""`analyze` and `report`."""

from dataclasses import replace
from itertools import chain, count

import pandas as pd

from hetdecomp.cli.cluster import workers
from hetdecomp.cli.findings import check_request, columns_text, findings
from hetdecomp.cli.options import ESTIMATION, EXECUTION, READING, Options, pick
from hetdecomp.cli.output import deliver
from hetdecomp.cli.terminal import Terminal
from hetdecomp.data.description import describe_columns
from hetdecomp.fitting import carry_out, load
from hetdecomp.nuisance.plan import make_plan
from hetdecomp.reading import read_data
from hetdecomp.results.fit import ThetaFit
from hetdecomp.wording import comparable

_COLUMNS = ("study", "treatment", "outcome", "covariates", "mediators")
_CODING = ("treated", "event", "categorical", "studies", "treatment_probability")
# Stands for the column of file names until the files' own columns are known.
_FILE_NAMES = "\0"


def analyze(options: Options, terminal: Terminal) -> None:
    data = read_data(
        options["files"], study_column=None if "study" in options else _FILE_NAMES, **pick(options, *READING)
    )
    if "study" not in options:
        options = options | {"study": _name_file_column(data)}
    fit = fit_data(data, options, terminal)
    deliver(findings(fit, options), options, terminal)


def report(options: Options, terminal: Terminal) -> None:
    fit = load(options["file"])
    output = findings(fit, options)
    terminal.say(columns_text(fit.columns))
    deliver(output, options, terminal)


def fit_data(data: pd.DataFrame, options: Options, terminal: Terminal) -> ThetaFit:
    """Check, show how the data were understood, fit, and save."""
    plan = make_plan(data, **pick(options, *_COLUMNS, *_CODING, *ESTIMATION))
    # As the fit's own notes, the reader's reach the saved fit and the report.
    plan = replace(plan, notes=tuple(dict.fromkeys([*data.attrs.get("notes", ()), *plan.notes])))
    check_request(plan, options)
    with workers(options, terminal):
        terminal.say(columns_text(describe_columns(plan.sample)))
        terminal.notes(plan.notes)
        fit = carry_out(plan, **pick(options, *EXECUTION))
        save(fit, options, terminal)
    return fit


def save(fit: ThetaFit, options: Options, terminal: Terminal) -> None:
    if "save" in options:
        fit.save(options["save"])
        terminal.status(f"Saved the fit to {options['save']}")


def _name_file_column(data: pd.DataFrame) -> str:
    taken = set(map(comparable, data.columns))
    name = next(name for name in chain(["study", "file"], (f"file_{i}" for i in count(2))) if name not in taken)
    data.columns = pd.Index([name if column == _FILE_NAMES else column for column in data.columns])
    if name != "study":
        data.attrs["notes"].append(
            "Each file is one study. The files' own column 'study' does not define the studies; --study study would."
        )
    return name

"""`analyze` and `report`."""

from dataclasses import replace

import pandas as pd

from hetdecomp.cli.cluster import workers
from hetdecomp.cli.findings import check_request, findings, show_columns
from hetdecomp.cli.flags import CODING, COLUMNS, ESTIMATION, EXECUTION
from hetdecomp.cli.options import Options, pick
from hetdecomp.cli.output import deliver
from hetdecomp.cli.reading import read_studies
from hetdecomp.cli.terminal import Terminal
from hetdecomp.data.description import describe_columns
from hetdecomp.fitting import carry_out, load, plan_for
from hetdecomp.results.fit import ThetaFit


def analyze(options: Options, terminal: Terminal) -> None:
    data, study = read_studies(options)
    fit = fit_data(data, options | {"study": study}, terminal)
    deliver(findings(fit, options), options, terminal)


def report(options: Options, terminal: Terminal) -> None:
    fit = load(options["file"])
    output = findings(fit, options)
    show_columns(fit.columns, terminal)
    deliver(output, options, terminal)


def fit_data(data: pd.DataFrame, options: Options, terminal: Terminal) -> ThetaFit:
    """Check, show how the data were understood, fit, and save."""
    plan = plan_for(data, **pick(options, *COLUMNS, *CODING, *ESTIMATION, *EXECUTION))
    # As the fit's own notes, the reader's reach the saved fit and the report.
    plan = replace(plan, notes=tuple(dict.fromkeys([*data.attrs.get("notes", ()), *plan.notes])))
    check_request(plan, options)
    with workers(options, terminal):
        show_columns(describe_columns(plan.sample), terminal)
        terminal.notes(plan.notes)
        fit = carry_out(plan)
        save(fit, options, terminal)
    return fit


def save(fit: ThetaFit, options: Options, terminal: Terminal) -> None:
    if "save" in options:
        fit.save(options["save"])
        terminal.status(f"Saved the fit to {options['save']}")

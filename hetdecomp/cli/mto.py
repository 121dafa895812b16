"""`mto`: the paper's recipe on the restricted file."""

from contextlib import suppress
from functools import partial

import pandas as pd

from hetdecomp.cli.analysis import save
from hetdecomp.cli.cluster import workers
from hetdecomp.cli.findings import described_settings, show_columns, write_report
from hetdecomp.cli.options import ESTIMATION, EXECUTION, Options, pick
from hetdecomp.cli.output import Output, deliver, without_notes
from hetdecomp.cli.reading import notes_on, read_quietly, warn_of_notes
from hetdecomp.cli.terminal import Terminal
from hetdecomp.datasets import MTOAnalysis, mto_analysis
from hetdecomp.datasets.mto.columns import find_columns
from hetdecomp.errors import HetdecompError

_RECIPE = ("mediator", "race", "columns", "age_below", "disclosure")


def mto(options: Options, terminal: Terminal) -> None:
    data = _read(options, terminal)
    with workers(options, terminal):
        result = mto_analysis(data, **pick(options, *_RECIPE, *ESTIMATION, *EXECUTION))
        if not result.disclosure:
            save(result.fit, options, terminal)
            show_columns(result.fit.columns, terminal)
    deliver(mto_output(result, options), options, terminal)


def mto_output(result: MTOAnalysis, options: Options) -> Output:
    summary = without_notes(result.summary())
    tables = {"study_effects": result.sites.rename(columns={"site": "study"}), "tau": result.tidy()}
    details = {"synthetic": result.synthetic, "disclosure": result.disclosure}
    if result.disclosure:
        return Output([summary], tables, result.notes, details)
    fit = result.fit
    about_fit = {"columns": fit.columns, "settings": described_settings(fit)}
    report = partial(write_report, fit, options, summary.heading)
    return Output([summary], tables, result.notes, details | about_fit, report)


def _read(options: Options, terminal: Terminal) -> pd.DataFrame:
    """The reader's messages quote cells and their lines, so none is shown under --disclosure."""
    try:
        data = read_quietly([options["file"]], options)
    except HetdecompError:
        if not options["disclosure"]:
            raise
        raise HetdecompError(
            f"{options['file']!r} cannot be read. The reason may quote a row: see it in a run without --disclosure."
        ) from None
    # If the names are wrong the recipe says so, in words that suit --disclosure.
    with suppress(HetdecompError):
        found = find_columns(data, *map(options.get, ("mediator", "race", "columns")))
        data.attrs["notes"] = notes_on(data, [*found.values(), *pick(options, "weights", "cluster").values()])
    if options["disclosure"] and data.attrs["notes"]:
        data.attrs["notes"] = []
        terminal.notes(["Notices about reading the file are withheld. Read them in a run without --disclosure."])
    warn_of_notes(data)
    return data

"""The commands and their flags. The work is in modules that load only once the flags are valid."""

import sys
from types import ModuleType
from typing import Annotated, Any

import typer

from hetdecomp.cli import flags
from hetdecomp.cli.options import Options, resolve
from hetdecomp.cli.terminal import Terminal
from hetdecomp.errors import HetdecompError

FAILED, BAD_FLAGS, INTERRUPTED, CLOSED_PIPE = 1, 2, 130, 141

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)


def _show_version(asked: bool) -> None:
    if asked:
        from hetdecomp.versions import package_version

        typer.echo(f"hetdecomp {package_version('hetdecomp')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Why do studies disagree? Split heterogeneity into case mix, mediator variability and effect modification.

    Start with: hetdecomp example mto
    """


@app.command()
def analyze(
    files: flags.Files = None,
    study: flags.Study = None,
    treatment: flags.Treatment = None,
    outcome: flags.Outcome = None,
    covariates: flags.Covariates = None,
    mediators: flags.Mediators = None,
    weights: flags.Weights = None,
    cluster: flags.Cluster = None,
    treated: flags.Treated = None,
    event: flags.Event = None,
    categorical: flags.Categorical = None,
    studies: flags.Studies = None,
    exclude_studies: flags.ExcludeStudies = None,
    treatment_probability: flags.TreatmentProbability = None,
    missing: flags.Missing = None,
    imputations: flags.Imputations = None,
    missing_codes: flags.MissingCodes = None,
    encoding: flags.Encoding = None,
    decimal: flags.Decimal = None,
    delimiter: flags.Delimiter = None,
    sheet: flags.Sheet = None,
    header_row: flags.HeaderRow = None,
    learners: flags.Learners = None,
    folds: flags.Folds = None,
    repeats: flags.Repeats = None,
    seed: flags.Seed = None,
    paper: flags.Paper = None,
    n_jobs: flags.NJobs = None,
    checkpoint: flags.Checkpoint = None,
    scheduler: flags.Scheduler = None,
    reference: flags.Reference = None,
    comparison: flags.Comparison = None,
    order: flags.Order = None,
    scale: flags.Scale = None,
    level: flags.Level = None,
    study_weights: flags.StudyWeights = None,
    config: flags.Config = None,
    save: flags.Save = None,
    out: flags.Out = None,
    format: flags.Format = None,
) -> None:
    """Decompose the heterogeneity between the studies in your files.

    \b
    hetdecomp analyze trials.dta --study site --treatment arm --outcome ill
        --covariates age,sex --mediators adherence --out report.html
    """
    _run("analyze", "analysis", locals())


@app.command()
def report(
    file: flags.SavedFit,
    reference: flags.Reference = None,
    comparison: flags.Comparison = None,
    order: flags.Order = None,
    scale: flags.Scale = None,
    level: flags.Level = None,
    study_weights: flags.StudyWeights = None,
    out: flags.Out = None,
    format: flags.Format = None,
) -> None:
    """Make tables or a report from a saved fit, without refitting."""
    _run("report", "analysis", locals())


@app.command()
def example(
    name: flags.Example,
    learners: flags.Learners = None,
    folds: flags.Folds = None,
    seed: flags.Seed = None,
    missing: flags.ExampleMissing = None,
    n_jobs: flags.NJobs = None,
    save: flags.Save = None,
    out: flags.Out = None,
    format: flags.Format = None,
) -> None:
    """Run a complete analysis of example data.

    mto is a synthetic stand-in for the paper's Moving to Opportunity data. star is the Tennessee class-size
    experiment, and needs the `examples` extra. --seed changes the analysis, never the data.
    """
    _run("example", "examples", locals())


@app.command()
def simulate(
    sizes: flags.Sizes = None,
    runs: flags.Runs = None,
    seed: flags.Seed = None,
    n_jobs: flags.NJobs = None,
    checkpoint: flags.SimulationCheckpoint = None,
    scheduler: flags.Scheduler = None,
    out: flags.TablesOut = None,
    format: flags.Format = None,
) -> None:
    """Repeat the paper's simulation.

    After an interruption, the same command resumes.
    """
    _run("simulate", "simulation", locals())


@app.command()
def mto(
    file: flags.MTOFile,
    mediator: flags.Mediator = None,
    race: flags.Race = None,
    columns: flags.Columns = None,
    age_below: flags.AgeBelow = None,
    disclosure: flags.Disclosure = False,
    weights: flags.Weights = None,
    cluster: flags.Cluster = None,
    missing: flags.MTOMissing = None,
    imputations: flags.MTOImputations = None,
    missing_codes: flags.MissingCodes = None,
    encoding: flags.Encoding = None,
    decimal: flags.Decimal = None,
    delimiter: flags.Delimiter = None,
    sheet: flags.Sheet = None,
    header_row: flags.HeaderRow = None,
    learners: flags.Learners = None,
    folds: flags.Folds = None,
    repeats: flags.Repeats = None,
    seed: flags.Seed = None,
    paper: flags.Paper = None,
    n_jobs: flags.NJobs = None,
    checkpoint: flags.Checkpoint = None,
    scheduler: flags.Scheduler = None,
    save: flags.Save = None,
    out: flags.Out = None,
    format: flags.Format = None,
) -> None:
    """Run the paper's analysis on the restricted MTO file.

    The real Moving to Opportunity file needs --mediator and --race, because those columns' names are not public.
    """
    _run("mto", "mto", locals())


def _load(module: str, options: Options) -> ModuleType:
    """Where the work is known to go to this machine's processes, they start up at the same time."""
    from joblib import effective_n_jobs

    from hetdecomp.parallel import FEW_WORKERS, import_for_good, starting_processes

    count = effective_n_jobs(options.get("n_jobs", -1))
    is_known = module != "analysis" and not {"learners", "scheduler"} & set(options)
    uses_processes = is_known and (module == "simulation" or count > FEW_WORKERS)
    with starting_processes(count if uses_processes else 1):
        import_for_good(f"hetdecomp.cli.{module}")
    return sys.modules[f"hetdecomp.cli.{module}"]


def _run(command: str, module: str, given: dict[str, Any]) -> None:
    """Check the flags, do the work, and turn whatever stops it into one message and a status."""
    terminal, status = Terminal(), BAD_FLAGS
    try:
        options = resolve(command, dict(given))
        status = FAILED
        with terminal.running(text_output=options["format"] == "text"):
            getattr(_load(module, options), command)(options, terminal)
        status = CLOSED_PIPE if terminal.pipe_closed else 0
    except HetdecompError as error:
        terminal.fail(f"Error: {error}")
    except KeyboardInterrupt:
        status = INTERRUPTED
        terminal.fail(f"Interrupted. {terminal.after_interruption}")
    except MemoryError:
        terminal.fail("Error: out of memory. Use a smaller --n-jobs, or fewer studies, repeats or imputations.")
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        detail = "" if given.get("disclosure") else f": {error}"
        terminal.fail(
            f"Error: unexpected {type(error).__name__}{detail}. "
            "For a traceback, run the same command as: python -X dev -m hetdecomp ..."
        )
    raise typer.Exit(status)

"""The commands and their flags. The work is in modules that load only once the flags are valid."""

import sys
from dataclasses import dataclass
from inspect import Parameter, Signature
from types import ModuleType
from typing import Any

import typer

from hetdecomp.cli import flags
from hetdecomp.cli.options import Options, resolve
from hetdecomp.cli.processes import second_process_for
from hetdecomp.cli.terminal import Terminal
from hetdecomp.errors import HetdecompError
from hetdecomp.options.option import Option
from hetdecomp.options.report import DISCLOSURE
from hetdecomp.support.spelling import in_flags

FAILED = 1
BAD_FLAGS = 2
INTERRUPTED = 130
CLOSED_PIPE = 141

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)


def _show_version(asked: bool) -> None:
    if asked:
        from hetdecomp.support.versions import package_version

        typer.echo(f"hetdecomp {package_version('hetdecomp')}")
        raise typer.Exit


@app.callback()
def _root(
    _: bool = typer.Option(False, "--version", callback=_show_version, help="Show the version and exit."),
) -> None:
    """Why do studies disagree? Split heterogeneity into case mix, mediator variability and effect modification.

    Start with: hetdecomp example mto
    """


@dataclass(frozen=True)
class _ShortHelp:
    """The flags that --help shows, and its last words, which point to the rest."""

    flags: tuple[str, ...]
    closing: str


def _show_every_flag(context: typer.Context, asked: bool) -> None:
    if asked:
        for parameter in context.command.params:
            vars(parameter).update(hidden=False)
        context.command.epilog = None
        typer.echo(context.get_help())
        raise typer.Exit


def _help_all() -> Parameter:
    default = typer.Option(
        False, "--help-all", callback=_show_every_flag, is_eager=True, help="Show every flag and exit."
    )
    return Parameter("help_all", Parameter.KEYWORD_ONLY, default=default, annotation=bool)


def _parameter(name: str, flag: Option, short: _ShortHelp | None) -> Parameter:
    """None means that it was not given, so a settings file or the library decides."""
    shown: dict[str, Any] = {"metavar": flag.metavar, "help": flag.help, "show_default": False}
    if name in flags.POSITIONAL:
        default = typer.Argument(... if flag.kind is str else None, **shown)
    else:
        # Other switches get a --no- form too, to undo a settings file.
        spellings = ["--disclosure"] if name == "disclosure" else []
        is_hidden = short is not None and name not in short.flags
        default = typer.Option(None, *spellings, hidden=is_hidden, **shown)
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=flag.kind)


def _command(
    name: str, module: str, description: str, taken: dict[str, Option], short: _ShortHelp | None = None
) -> None:
    """Its work is the function ``name`` of ``module``."""

    def run(**given: Any) -> None:
        given.pop("help_all", None)
        _run(name, module, given)

    parameters = [_parameter(key, flag, short) for key, flag in taken.items()]
    if short:
        parameters.append(_help_all())
    vars(run).update(__signature__=Signature(parameters))
    app.command(name, help=description, epilog=short.closing if short else None)(run)


_FITTING = (*flags.MISSING, *flags.READING, *flags.LEARNING, "paper", *flags.EXECUTION, "scheduler")
_ROLES = (*flags.COLUMNS, *flags.SURVIVAL, *flags.OUTCOME_KINDS, *flags.MODEL, *flags.SAMPLING, *flags.SURVEY)
_ROLES += (*flags.CODING, *flags.COUNTS, *flags.PUBLISHED, *flags.TARGET)
_OUTPUT = ("save", "save_data", "out", "supplement", "format")
_command(
    "analyze",
    "analysis",
    """Decompose the heterogeneity between the studies in your files.

    \b
    hetdecomp analyze trials.dta --study site --treatment arm --outcome ill
        --covariates age,sex --mediators blood_pressure --out report.html
    """,
    flags.chosen("files", *_ROLES, *flags.IMPUTING, *_FITTING, *flags.REPORT, "config", *_OUTPUT),
    _ShortHelp(
        flags=(
            *("study", "treatment", "outcome", "covariates", "mediators", "treated"),
            *("model", "missing", "reference", "comparison", "scale", "out"),
        ),
        closing="""These are the flags that most analyses need. --help-all lists the rest.

        Those cover clusters (--cluster), survey weights (--weights), times to an event (--time), take-up (--received),
        studies known from their papers (--published), saving the fit (--save), and further analyses.
        """,
    ),
)
_command(
    "report",
    "analysis",
    "Make tables or a report from a saved fit, without refitting.",
    flags.chosen(
        *flags.REPORT,
        "horizon",
        "out",
        "supplement",
        "format",
        horizon="One of the fit's horizons. Default: the latest.",
    )
    | {"file": Option("FIT", "A file written by --save.")},
)
_command(
    "example",
    "examples",
    """Run a complete analysis of example data.

    mto is a synthetic stand-in for the paper's Moving to Opportunity data. opt is a trial of treating gum disease in
    four clinics, and star the Tennessee class-size experiment; both need the `examples` extra. --seed changes the
    analysis, never the data.
    """,
    flags.chosen(
        *("name", "learners", "folds", "seed", "missing", "n_jobs", *_OUTPUT),
        missing="Missing values: drop (the default of opt and star) or impute (mto's).",
    ),
)
_command(
    "simulate",
    "replication",
    "Repeat the paper's simulation.\n\nAfter an interruption, the same command resumes.",
    flags.chosen(
        *(*flags.SIMULATION, "seed", *flags.EXECUTION, "scheduler", "out", "format"),
        checkpoint="Keep finished runs here for good. Default: a folder in this one, removed at the end.",
        out="Write the tables (.csv .json .md .tex). May be repeated.",
    ),
)
_command(
    "mto",
    "replication",
    """Run the paper's analysis on the restricted MTO file.

    The real Moving to Opportunity file needs --mediator and --race, because those columns' names are not public.
    """,
    flags.chosen(
        *("file", *flags.RECIPE, *DISCLOSURE, *flags.SAMPLING, *_FITTING, *_OUTPUT),
        missing="Missing values: impute (the default), drop, weight or error.",
        imputations="Completed data sets. Default: 1, as in the paper.",
    ),
)


def _load(command: str, module: str, options: Options) -> ModuleType:
    """Where the work is known to go to this machine's processes, they start up at the same time."""
    from joblib import effective_n_jobs

    from hetdecomp.support.parallel import FEW_WORKERS, import_for_good, starting_processes

    count = effective_n_jobs(options.get("n_jobs", -1))
    is_known = module != "analysis" and not {"learners", "scheduler"} & set(options)
    uses_processes = is_known and (command == "simulate" or count > FEW_WORKERS)
    with starting_processes(count if uses_processes else 1):
        import_for_good(f"hetdecomp.cli.{module}")
    return sys.modules[f"hetdecomp.cli.{module}"]


def _run(command: str, module: str, given: dict[str, Any]) -> None:
    """Check the flags, do the work, and turn whatever stops it into one message and a status."""
    terminal = Terminal()
    status = BAD_FLAGS
    options = given
    try:
        options = resolve(command, dict(given))
        status = FAILED
        with (
            in_flags(),
            terminal.running(text_output=options["format"] == "text"),
            second_process_for(command, module, options),
        ):
            getattr(_load(command, module, options), command)(options, terminal)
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
        detail = "" if options.get("disclosure") else f": {error}"
        terminal.fail(
            f"Error: unexpected {type(error).__name__}{detail}. "
            "For a traceback, run the same command as: python -X dev -m hetdecomp ..."
        )
    raise typer.Exit(status)

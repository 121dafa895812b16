"""What is reported of a fit: each study's effect, τ², and δ."""

from collections.abc import Callable, Hashable, Sequence

import pandas as pd

import hetdecomp as hd
from hetdecomp.cli.flags import DECOMPOSING
from hetdecomp.cli.options import Options, pick
from hetdecomp.cli.output import Output
from hetdecomp.cli.terminal import Terminal
from hetdecomp.decompositions import delta_decomp, delta_pairs, tau_decomp
from hetdecomp.errors import HetdecompError
from hetdecomp.inference.orders import PAPER_DELTA_ORDER, resolve_order
from hetdecomp.inference.scales import scale_for
from hetdecomp.nuisance.plan import Plan
from hetdecomp.presentation.names import effect_name, scale_name
from hetdecomp.presentation.summary import Summary
from hetdecomp.presentation.tables import estimates_table
from hetdecomp.results.delta import choose_pairs
from hetdecomp.results.fit import ThetaFit
from hetdecomp.results.notes import design_sentence
from hetdecomp.results.tau import resolve_study_weights
from hetdecomp.support.arguments import position_of
from hetdecomp.support.printing import printable

# Four studies make six pairs, which still fit on a screen.
_MOST_STUDIES_IN_PAIRS = 4
_CHOOSE_A_PAIR = (
    "There are too many pairs of studies to give δ for all. Name one with --reference and --comparison, or compare "
    "every study with one by --reference alone. After --save, `hetdecomp report` does either without refitting."
)
_PAIR, _SHARED = ("reference", "comparison"), ("order", "scale", "level")


def check_request(plan: Plan, options: Options) -> None:
    """Raise now whatever the decompositions would raise after the fit."""
    rows, settings = plan.sample.rows, plan.settings
    _pairs(rows.studies, options)
    if "scale" in options:
        scale_for(options["scale"], settings.roles.outcome, plan.sample.outcome.values)
    if "order" in options:
        resolve_order(options["order"], PAPER_DELTA_ORDER, bool(settings.roles.mediators))
    if "study_weights" in options:
        resolve_study_weights(options["study_weights"], rows)


def findings(fit: ThetaFit, options: Options, title: str | None = None) -> Output:
    scale, level = options.get("scale", "difference"), options.get("level", 0.95)
    roles = fit.settings.roles
    delta_sections, delta = _delta(fit, options)
    effects = fit.study_effects(level, scale)
    tau = tau_decomp(fit, **pick(options, *_SHARED, "study_weights"))
    own = Summary(
        f"Effect of {roles.treatment} on {roles.outcome} in {len(fit.studies)} studies "
        f"({effect_name(scale, fit.settings)})",
        [estimates_table(effects, ["study"], level), design_sentence(fit.analysis)],
    )
    tables = {"study_effects": effects, "tau": tau.tidy(), "delta": delta}
    decomposition = {
        "scale": scale,
        "level": level,
        "order": options.get("order", "paper"),
        "study_weights": dict(zip(fit.studies, tau.study_weights, strict=True)),
    }
    return Output(
        sections=[own, tau.summary().without_notes(), *delta_sections],
        tables={name: table.assign(scale=scale_name(scale, fit.settings)) for name, table in tables.items()},
        notes=[*fit.notes, *[_CHOOSE_A_PAIR] * delta.empty],
        details={"columns": fit.columns, "settings": vars(fit.settings) | decomposition},
        write_report=report_writer(fit, options, title),
    )


def report_writer(fit: ThetaFit, options: Options, title: str | None) -> Callable[[str], None]:
    return lambda path: hd.write_report(fit, path, title=title, **pick(options, *DECOMPOSING))


def show_columns(columns: pd.DataFrame, terminal: Terminal) -> None:
    """The table of `describe_columns`. Its long cells read best aligned left, and last."""
    cells = [
        ["Column", *(printable(str(name), terminal.stream.encoding) for name in columns["column"])],
        ["Role", *columns["role"]],
    ]
    # Only analysed rows count, so after --missing drop a column of zeros would hide what was dropped.
    if columns["missing"].any():
        cells.append(["Missing", *(f"{count:7,}" for count in columns["missing"])])
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in cells]
    header, *lines = map("  ".join, zip(*padded, ["Read as", *columns["read_as"]], strict=True))
    terminal.say("\n".join(["How each column was understood", header, "-" * min(100, max(map(len, lines))), *lines]))


def _pairs(studies: Sequence[Hashable], options: Options) -> list[tuple[int, int]]:
    for name, label in pick(options, *_PAIR).items():
        try:
            position_of(label, studies, "study")
        except HetdecompError as error:
            raise HetdecompError(f"--{name}: {error}") from None
    return choose_pairs(studies, *map(options.get, _PAIR))


def _delta(fit: ThetaFit, options: Options) -> tuple[list[Summary], pd.DataFrame]:
    if len(_pairs(fit.studies, options)) == 1:
        one = delta_decomp(fit, **pick(options, *_PAIR, *_SHARED))
        return [one.summary().without_notes()], one.tidy().assign(reference=one.reference, comparison=one.comparison)
    if "reference" in options or len(fit.studies) <= _MOST_STUDIES_IN_PAIRS:
        pairs = delta_pairs(fit, **pick(options, "reference", *_SHARED))
        return [pairs.summary(most=None).without_notes()], pairs.tidy()
    return [], pd.DataFrame()

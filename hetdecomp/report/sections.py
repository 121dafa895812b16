"""The tables and figures of the report, section by section."""

import base64
import io
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from hetdecomp.presentation.names import effect_name, study_name
from hetdecomp.presentation.summary import Summary, Table
from hetdecomp.presentation.tables import estimates_table, pairs_table, plain_table
from hetdecomp.results.delta import DeltaDecomposition, DeltaPairs
from hetdecomp.results.tau import TauDecomposition

_MOST_PAIRS_SHOWN = 15


@dataclass(frozen=True)
class Picture:
    source: str
    caption: str


@dataclass(frozen=True)
class Folded:
    """A long table that opens on a click."""

    label: str
    table: Table


@dataclass(frozen=True)
class Section:
    heading: str
    blocks: Sequence[Table | Picture | Folded | str]


def sections(delta: DeltaDecomposition | DeltaPairs, tau: TauDecomposition) -> list[Section]:
    fit, diagnostics = tau.fit, tau.fit.diagnostics()
    on_scale: dict[str, Any] = {"level": tau.level, "scale": tau.scale}
    caption = f"Each study's own effect ({effect_name(tau.scale, fit.settings)})"
    effects: list[Table | Picture | str] = [
        estimates_table(fit.study_effects(**on_scale), ["study"], tau.level, caption),
        _picture(partial(fit.plot, "forest", **on_scale), f"{caption}, with its confidence interval."),
    ]
    checks: list[Table | Picture | str] = [*diagnostics.summary().content]
    if fit.settings.roles.covariates:
        effects.append(
            _picture(
                partial(fit.plot, "heatmap", **on_scale),
                "The estimated effect θ of each study (row) among the people of each study (column). "
                "Only the case mix changes along a row.",
            )
        )
        checks.insert(0, _picture(diagnostics.plot, "How far the studies' covariate distributions overlap."))
    if any(len(library) > 1 for library in fit.settings.learners.values()):
        checks.append(_picture(partial(diagnostics.plot, "learners"), "The learners' weights, averaged over folds."))

    variances = [
        *_body(tau.summary(paper_shares=bool(tau.tidy()["corrected_percent"].notna().any()))),
        _picture(
            tau.plot,
            "Each whole bar is the uncorrected estimate, and its hatched part is what sampling noise alone would give."
            + (" The two parts in italics add up to effect heterogeneity." if fit.settings.roles.mediators else ""),
        ),
    ]
    return [
        Section("Study effects", effects),
        Section("Differences between studies (δ)", _differences(delta)),
        Section("Heterogeneity across all studies (τ²)", variances),
        Section("Diagnostics", checks),
        Section("How each column was read", [plain_table(fit.columns, label_columns=3)]),
    ]


def note_for_readers(note: str) -> str:
    """A reader of the page has no prompt at which to call ``diagnostics()``."""
    return re.sub(r"See diagnostics\(\)(\.\w+)?", "See Diagnostics below", note)


def _differences(delta: DeltaDecomposition | DeltaPairs) -> list[Table | Picture | Folded | str]:
    how_to_read = "Each bar is one source's step from the first effect to the second; under it is that step's interval."
    if isinstance(delta, DeltaDecomposition):
        return [*_body(delta.summary()), _picture(delta.plot, how_to_read)]
    table = delta.tidy()
    totals = table[table["component"] == "total"]
    blocks: list[Table | Picture | Folded | str] = [*_body(delta.summary(most=_MOST_PAIRS_SHOWN))]
    if len(totals) > _MOST_PAIRS_SHOWN:
        blocks.append(Folded(f"All {len(totals):,} pairs", pairs_table(table, delta.level)))
    else:
        in_full = estimates_table(table, ["reference", "comparison", "component"], delta.level)
        blocks.append(Folded("Every part of every pair, with its intervals", in_full))

    largest = delta.largest()
    picked = (
        f"From {study_name(largest.reference)} to {study_name(largest.comparison)}. This pair was picked because its "
        "estimated difference is the largest, so that estimate is probably too large; the simultaneous intervals of "
        "the steps allow for the choice."
    )
    return [
        *blocks,
        _picture(delta.plot, "The total for each pair."),
        _picture(largest.plot, f"{picked} {how_to_read}"),
    ]


def _body(summary: Summary) -> list[Table | str]:
    """Without the fit's notes, which stand once, beside the findings."""
    return [f"{summary.heading}.", *summary.without_notes().parts]


def _picture(draw: Callable[..., object], caption: str) -> Picture:
    """Drawn without pyplot, and in the default style whatever the user's own is."""
    from matplotlib import style

    from hetdecomp.presentation.plots.canvas import Sheet

    svg = io.BytesIO()
    with style.context(["default", {"svg.fonttype": "none", "svg.hashsalt": "hetdecomp"}]), warnings.catch_warnings():
        # The labels stay text, so the browser supplies the letters that matplotlib's font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure = Sheet()
        draw(ax=figure)
        figure.savefig(svg, format="svg", metadata={"Date": None}, bbox_inches="tight")
    return Picture("data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode(), caption)

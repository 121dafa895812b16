"""What the page is built from."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from hetdecomp.presentation.summary import Summary, Table


@dataclass(frozen=True)
class Finding:
    """A short claim, the sentences behind it, and perhaps one line for each source."""

    claim: str
    detail: str
    points: tuple[str, ...] = ()


@dataclass(frozen=True)
class Picture:
    """``narrow`` is the same drawn for a phone. A picture without it scrolls sideways there."""

    source: str
    caption: str
    narrow: str = ""


@dataclass(frozen=True)
class Folded:
    """Detail that opens on a click. It is printed in any case, unless it is ``too_long``."""

    label: str
    blocks: Sequence["Block"]
    too_long: bool = False


@dataclass(frozen=True)
class Terms:
    meanings: Sequence[tuple[str, str]]


Block = Finding | Table | Picture | Folded | Terms | str


@dataclass(frozen=True)
class Section:
    """``method`` is what the section adds to the methods paragraph."""

    anchor: str
    heading: str
    blocks: Sequence[Block]
    method: str = ""


def body(summary: Summary) -> list[Block]:
    """Without the fit's notes, which stand once, among the cautions."""
    return [f"{summary.heading}.", *summary.without_notes().parts]


def picture(draw: Callable[..., object], caption: str, *, for_phones: bool = False) -> Picture:
    return Picture(_drawn(draw, False), caption, _drawn(draw, True) if for_phones else "")


def _drawn(draw: Callable[..., object], narrow: bool) -> str:
    """Without pyplot, and in the default style whatever the user's own is."""
    from matplotlib import style

    from hetdecomp.presentation.plots.canvas import NarrowSheet, Sheet

    svg = io.BytesIO()
    with style.context(["default", {"svg.fonttype": "none", "svg.hashsalt": "hetdecomp"}]), warnings.catch_warnings():
        # The labels stay text, so the browser supplies the letters that matplotlib's font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        warnings.filterwarnings("ignore", "constrained_layout not applied")
        figure = NarrowSheet() if narrow else Sheet()
        draw(ax=figure)
        figure.savefig(svg, format="svg", metadata={"Date": None}, bbox_inches="tight")
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()

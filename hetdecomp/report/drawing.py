"""A picture as the bytes of a file."""

import io
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

from hetdecomp.errors import HetdecompWarning
from hetdecomp.presentation.blocks import Picture
from hetdecomp.report.document import chapters
from hetdecomp.support.second_process import working_ahead
from hetdecomp.support.spelling import in_flags, in_report

PRINT_DPI = 300
_DRAWN_AHEAD: ContextVar[Callable[[Hashable], bytes | None]] = ContextVar("drawn_ahead", default=lambda key: None)


def drawn(picture: Picture, form: str, narrow: bool = False) -> bytes:
    """As ``svg`` or ``png``. Without pyplot, and in the default style whatever the user's own is."""
    return _DRAWN_AHEAD.get()((id(picture), form, narrow)) or _draw(picture.draw, form, narrow)


@contextmanager
def drawing_ahead(pictures: Iterable[Picture], form: str) -> Iterator[None]:
    """The block will ask for these in turn. Where the command has a second process, that draws some meanwhile."""
    jobs: dict[Hashable, Callable[[], bytes]] = {}
    for picture in pictures:
        for narrow in (True, False) if picture.for_phones and form == "svg" else (False,):
            jobs[id(picture), form, narrow] = partial(_draw_for_command, picture.draw, form, narrow)
    with working_ahead(jobs) as result_of:
        token = _DRAWN_AHEAD.set(result_of)
        try:
            yield
        finally:
            _DRAWN_AHEAD.reset(token)


def prepare() -> None:
    """Load the chapters, whose pictures these will be. A first picture loads matplotlib and its font."""
    from hetdecomp.presentation.plots.canvas import row_axes

    chapters()
    _draw(lambda ax: row_axes(ax, ["A label"]), "svg", narrow=False)


def _draw_for_command(draw: Callable[..., Any], form: str, narrow: bool) -> bytes:
    with in_flags(), in_report():
        return _draw(draw, form, narrow)


def _draw(draw: Callable[..., Any], form: str, narrow: bool) -> bytes:
    from matplotlib import style

    from hetdecomp.presentation.plots.canvas import NarrowSheet, Sheet

    file = io.BytesIO()
    with style.context(["default", {"svg.fonttype": "none", "svg.hashsalt": "hetdecomp"}]), warnings.catch_warnings():
        if form == "svg":
            # The labels stay text, so the browser supplies the letters that matplotlib's font lacks.
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        warnings.filterwarnings("ignore", "constrained_layout not applied")
        warnings.simplefilter("ignore", HetdecompWarning)
        figure = NarrowSheet() if narrow else Sheet()
        draw(ax=figure)
        figure.savefig(file, format=form, dpi=PRINT_DPI, metadata={"Date": None}, bbox_inches="tight")
    return file.getvalue()

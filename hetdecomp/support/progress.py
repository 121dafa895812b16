"""A progress bar for long work, in a terminal or a notebook."""

import sys
import time
from typing import Self

_QUIET_SECONDS = 1.0
_REFRESH_SECONDS = 0.2
_WIDTH = 28


class Progress:
    """Counts finished steps. With ``show=None`` it appears only where a person is watching."""

    def __init__(self, label: str, total: int, show: bool | None = None) -> None:
        in_notebook = "ipykernel" in sys.modules
        # Notebooks paint standard error red, as if something had failed.
        self._stream = sys.stdout if in_notebook else sys.stderr
        self._show = (in_notebook or self._stream.isatty()) if show is None else show
        self._label, self._total, self._done = label, total, 0
        self._start = time.monotonic()
        self._next_draw = self._start + (0 if show else _QUIET_SECONDS)
        self._drawn = 0

    def advance(self, steps: int = 1) -> None:
        self._done += steps
        now = time.monotonic()
        if self._show and now >= self._next_draw:
            self._next_draw = now + _REFRESH_SECONDS
            filled = _WIDTH * self._done // self._total
            bar = "#" * filled + "-" * (_WIDTH - filled)
            line = f"{self._label} [{bar}] {self._done:,}/{self._total:,}, {now - self._start:.0f} s"
            self._drawn = len(line)
            self._write(line)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._drawn:
            self._write(" " * self._drawn + "\r")

    def _write(self, text: str) -> None:
        self._stream.write("\r" + text)
        self._stream.flush()

"""When a command has a second process, and what that prepares for."""

import os
import sys
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from hetdecomp.cli.paths import REPORT_SUFFIXES
from hetdecomp.support.second_process import second_process, spare_process

# By name, so that the second process can start before anything heavy is imported here.
_FOR_ANYTHING = "pandas"
_FOR_LEARNERS = "hetdecomp.nuisance.workers:prepare"
_FOR_PICTURES = "hetdecomp.report.drawing:prepare"


def head_start(words: Sequence[str]) -> AbstractContextManager[None]:
    """If the command looks as if it will want a second process, that starts while the flags are being read."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    may_limit_cores = any(word.startswith(("--n-jobs", "--config")) for word in words)
    if cores == 1 or may_limit_cores or not _names_a_report(words) or "numpy" in sys.modules:
        return nullcontext()
    return spare_process(_FOR_ANYTHING)


def second_process_for(command: str, module: str, options: dict[str, Any]) -> AbstractContextManager[None]:
    """A second process for a report's pictures, and on two cores for the default learners too.

    It prepares while this one imports, when a core is idle in any case.
    """
    from joblib import effective_n_jobs

    count = effective_n_jobs(options.get("n_jobs", -1))
    if not _names_a_report(options["out"]) or count == 1 or f"hetdecomp.cli.{module}" in sys.modules:
        return nullcontext()
    if count == 2 and command != "report" and not {"learners", "scheduler"} & set(options):
        return second_process(_FOR_LEARNERS, later=_FOR_PICTURES)
    return second_process(_FOR_PICTURES)


def _names_a_report(words: Iterable[str]) -> bool:
    return any(word.lower().endswith(REPORT_SUFFIXES) for word in words)

"""Running independent jobs through joblib, on this machine's threads or on whatever back end is active."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController

_Key = TypeVar("_Key")
_Result = TypeVar("_Result")


def run_jobs(
    jobs: Iterable[tuple[_Key, Callable[[], _Result]]], n_jobs: int | None, prefer: str = "threads"
) -> Iterator[tuple[_Key, _Result]]:
    """Yield each job's key and result as it finishes.

    Threads are preferred because the learners release the GIL, and threads share the data and start at once.
    Linear algebra gets one thread a job: more would oversubscribe, and would let the rounding vary.
    """
    parallel = Parallel(n_jobs=n_jobs, prefer=prefer, return_as="generator_unordered", batch_size=1)
    with _thread_pools().limit(limits=1):
        yield from parallel(delayed(_keyed)(key, job) for key, job in jobs)


@cache
def _thread_pools() -> ThreadpoolController:
    """Finding the pools is slow, so it is done once, after SciPy has loaded its own."""
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()


def _keyed(key: Any, job: Callable[[], Any]) -> tuple[Any, Any]:
    return key, job()

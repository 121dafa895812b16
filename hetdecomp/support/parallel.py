"""Running independent jobs through joblib, on this machine or on whatever back end is active."""

import multiprocessing
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache, partial
from importlib import import_module
from itertools import islice
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs, wrap_non_picklable_objects
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

from hetdecomp.support.garbage import importing_for_good
from hetdecomp.support.second_process import working_ahead
from hetdecomp.support.streams import has_streams

_Key = TypeVar("_Key")
_Result = TypeVar("_Result")

# So few threads seldom queue for the GIL, and finish a short analysis sooner than processes that must first start.
FEW_WORKERS = 2
_JOBS_PER_WORKER_IN_A_ROUND = 4
# In place of joblib's threads or processes: this process and the command's second one.
IN_TWO_PROCESSES = "in two processes"


def run_jobs(
    jobs: Iterable[tuple[_Key, Callable[[], _Result]]], n_jobs: int | None, prefer: str = "threads"
) -> Iterator[tuple[_Key, _Result]]:
    """Yield each job's key and result as it finishes.

    Linear algebra gets one thread a job: more would oversubscribe, and would let the rounding vary.
    """
    if prefer == IN_TWO_PROCESSES:
        yield from _in_two_processes(jobs)
        return
    if not has_streams():
        prefer = "threads"
    with on_one_thread():
        if _yields_as_it_goes():
            parallel = Parallel(n_jobs=n_jobs, prefer=prefer, return_as="generator_unordered", batch_size=1)
            yield from parallel(delayed(_run)(key, job) for key, job in jobs)
            return
        # Short rounds keep checkpoints and progress going. Plain pickle would refuse a learner with a lambda.
        calls = (delayed(_run)(key, wrap_non_picklable_objects(job, keep_wrapper=False)) for key, job in jobs)
        with Parallel(n_jobs=n_jobs, batch_size=1) as parallel:
            while round_ := list(islice(calls, _JOBS_PER_WORKER_IN_A_ROUND * effective_n_jobs(n_jobs))):
                yield from parallel(round_)


def on_one_thread() -> AbstractContextManager[Any]:
    """For linear algebra within the block."""
    return _thread_pools().limit(limits=1)


def _in_two_processes(jobs: Iterable[tuple[_Key, Callable[[], _Result]]]) -> Iterator[tuple[_Key, _Result]]:
    calls = {key: partial(_run, key, job) for key, job in jobs}
    with on_one_thread(), working_ahead(calls) as result_of:
        for key, call in calls.items():
            yield result_of(key) or call()


@contextmanager
def starting_processes(n_jobs: int | None) -> Iterator[None]:
    """Let joblib's reusable processes start and import the learners while the block runs.

    They start deaf to Ctrl-C, or each would print a traceback. joblib stops them itself.
    """
    count = effective_n_jobs(n_jobs)
    is_main_thread = threading.current_thread() is threading.main_thread()
    if count == 1 or not (_yields_as_it_goes() and is_main_thread and has_streams()):
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        parallel = Parallel(n_jobs, prefer="processes", return_as="generator", batch_size=1)
        started = parallel([delayed(_import_learners)() for _ in range(count)])
    finally:
        signal.signal(signal.SIGINT, signal.SIG_DFL if handler is None else handler)
    try:
        yield
    finally:
        list(started)


def import_for_good(*modules: str) -> None:
    """Import into a process of our own, without the garbage collector's search through it all, now and at exit."""
    fresh = [name for name in modules if name not in sys.modules]
    if not fresh:
        return
    with importing_for_good():
        for name in fresh:
            import_module(name)


def _yields_as_it_goes() -> bool:
    """False for a back end that gives all its results at the end, as ``multiprocessing`` does."""
    backend, _ = get_active_backend()
    return backend.supports_return_generator


def _import_learners() -> None:
    if multiprocessing.parent_process() is not None:
        import_for_good("superlearner", "numba", "xgboost")


@cache
def _thread_pools() -> ThreadpoolController:
    """Finding the pools is slow, so it is done once, after SciPy has loaded its own."""
    import_module("scipy.linalg")
    return ThreadpoolController()


def _run(key: Any, job: Callable[[], Any]) -> tuple[Any, Any]:
    # The caller's limit does not reach another process.
    with on_one_thread():
        return key, job()

"""A second process, for work that holds the GIL. It imports its modules while this one is busy with its own.

It is only ever a short cut. Whatever it has not begun, or cannot do without an error or a warning, is done here.
"""

import io
import os
import pickle
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import partial
from pkgutil import resolve_name
from subprocess import DEVNULL, PIPE
from typing import Any

from hetdecomp.support.garbage import importing_for_good

# A larger job holds a large fit, which would take longer to send than to serve here.
_MOST_BYTES = 20_000_000
# Enough for a whole regression of a small analysis, which then goes in one write.
_PIPE_BYTES = 2**20
# With this process's search path, so that it runs the same code.
_PROGRAM = f"import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); from {__name__} import serve; serve()"
_PROCESS: ContextVar[Any] = ContextVar("second_process", default=None)
_SPARE: ContextVar[Any] = ContextVar("spare_process", default=None)
# Each job's place for its result, and the job as it is sent; None if it cannot be.
_Queue = list[tuple[Future[Any], bytes | None]]


def second_process(first: str, later: str | None = None) -> AbstractContextManager[None]:
    """Within the block, `working_ahead` has a process: the spare one, or else a new one.

    It prepares by calling the function ``first``, named as "module:function", and ``later`` when told to `move_on`.
    """
    return _held_as(_PROCESS, first, later)


def spare_process(module: str) -> AbstractContextManager[None]:
    """It imports the ``module``, and then waits for a `second_process` within the block to take it up."""
    return _held_as(_SPARE, module)


@contextmanager
def _held_as(role: ContextVar[Any], first: str, later: str | None = None) -> Iterator[None]:
    spare = _SPARE.get()
    with nullcontext(spare) if spare else _started() as connection:
        if connection is not None:
            connection.prepare(first, later)
        token = role.set(connection)
        try:
            yield
        finally:
            role.reset(token)


@contextmanager
def _started() -> Iterator["_Connection | None"]:
    command = [sys.executable, "-P", "-c", _PROGRAM]
    try:
        process = subprocess.Popen(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, pipesize=_PIPE_BYTES)
    except OSError:
        yield None
        return
    try:
        with suppress(OSError):
            _send(process.stdin, sys.path)
        yield _Connection(process)
    finally:
        process.kill()
        with suppress(OSError), process:
            pass  # Closes the pipes, and waits.


def is_preparing(function: str) -> bool:
    """Whether there is a second process, and this is what it has prepared for."""
    connection = _PROCESS.get()
    return connection is not None and connection.preparation == function


def move_on() -> None:
    """The first kind of work is over, so any second process may prepare for the next."""
    connection = _PROCESS.get()
    if connection is not None and connection.later is not None:
        connection.prepare(connection.later)


@contextmanager
def working_ahead(jobs: Mapping[Any, Callable[[], Any]]) -> Iterator[Callable[[Hashable], Any]]:
    """Any second process does the ``jobs`` from the last one backwards, while the block goes through them forwards.

    The block gets a function from a key to its job's result, or to None if it should do that job itself.
    """
    connection = _PROCESS.get()
    if connection is None:
        yield lambda key: None
        return
    results: dict[Hashable, Future[Any]] = {key: Future() for key in jobs}
    # Here and not in the thread, since the block may change what a job holds.
    queue = [(results[key], _pickled(job)) for key, job in reversed(list(jobs.items()))]
    connection.begin(queue)

    def result_of(key: Hashable) -> Any:
        return None if key not in results or results[key].cancel() else results[key].result()

    try:
        yield result_of
    finally:
        for result in results.values():
            result.cancel()


class _Connection:
    """Queues are served in the order in which they began. So no job is claimed while the process is still preparing."""

    def __init__(self, process: Any) -> None:
        self.preparation: str | None = None
        self.later: str | None = None
        self._process = process
        self._last: threading.Thread | None = None
        self._is_broken = False

    def prepare(self, function: str, later: str | None = None) -> None:
        self.preparation = function
        self.later = later
        self.begin([(Future(), _pickled(partial(_prepare, function)))])

    def begin(self, queue: _Queue) -> None:
        self._last = threading.Thread(target=self._work_through, args=(queue, self._last), daemon=True)
        self._last.start()

    def _work_through(self, queue: _Queue, earlier: threading.Thread | None) -> None:
        if earlier is not None:
            earlier.join()
        for result, job in queue:
            if job is not None and result.set_running_or_notify_cancel():
                result.set_result(self._exchange(job))

    def _exchange(self, job: bytes) -> Any:
        """After a failure, the answers might no longer match the jobs."""
        if self._is_broken:
            return None
        try:
            _send(self._process.stdin, job)
            return pickle.load(self._process.stdout)
        except Exception:
            self._is_broken = True
            return None


class _Limited(io.BytesIO):
    def write(self, data: Any) -> int:
        if self.tell() + memoryview(data).nbytes > _MOST_BYTES:
            raise OverflowError
        return super().write(data)


def _pickled(job: Callable[[], Any]) -> bytes | None:
    file = _Limited()
    try:
        pickle.dump(job, file, protocol=5)
    except Exception:
        return None
    return file.getvalue()


def _send(pipe: Any, value: Any) -> None:
    pickle.dump(value, pipe)
    pipe.flush()


def _prepare(name: str) -> None:
    with importing_for_good():
        found = resolve_name(name)
        if callable(found):
            found()


def serve() -> None:
    """The second process's whole life. It ends when its input does."""
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    # Nothing that a job prints may get among the answers.
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    while True:
        job = pickle.load(sys.stdin.buffer)
        result = None
        with suppress(Exception), warnings.catch_warnings(record=True, action="default") as given:
            result = pickle.loads(job)()
        _send(answers, None if given else result)

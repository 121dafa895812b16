"""Compile the numba kernels once, cache them where that is possible, and say when compiling takes time."""

import os
import stat
import sys
import tempfile
import threading
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

_KERNEL_MODULES = ("superlearner.learners.elastic_net.kernels", "superlearner.learners.mars.kernels")
_MESSAGE = "Compiling the elastic net and MARS for this machine. This takes some seconds, {}."
# Reordering sums lets loops use vector instructions. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}

_lock = threading.RLock()
_ready = threading.Event()
_entry_points: list[tuple[Any, str]] = []
_uncached: list[str] = []


def ensure_compiled(notify: Callable[[str], None] | None = None) -> None:
    """Load every kernel from its cache, or compile it. The learners call this themselves when first used.

    Parameters
    ----------
    notify : callable, optional
        Receives one sentence, and only if something has to be compiled. The default prints it to stderr.
    """
    if _ready.is_set():
        return
    with _lock:
        if _ready.is_set():
            return
        from numba.core import event

        for module in _KERNEL_MODULES:
            import_module(module)

        class Announcer(event.Listener):
            is_due = True

            def on_start(self, started: Any) -> None:
                if self.is_due and any(started.data["dispatcher"] is each for each, _ in _entry_points):
                    self.is_due = False
                    when = "on every run, because no cache folder is writable" if _uncached else "only once"
                    (notify or _print)(_MESSAGE.format(when))

            def on_end(self, ended: Any) -> None:
                pass

        with event.install_listener("numba:compile", Announcer()):
            for dispatcher, signature in _entry_points:
                if not dispatcher.signatures:
                    dispatcher.compile(signature)
                    dispatcher.disable_compile()
        _ready.set()


def load_library(name: str) -> Any:
    """Import a heavy library on first use, one at a time: threads that import at once can see half a module."""
    with _lock:
        return import_module(name)


def kernel(signature: str | None = None) -> Callable[[Callable[..., Any]], Any]:
    """Make a function a kernel that releases the GIL. Those that Python calls give their signature.

    numba's cache notices changes to the kernel's own file only. So a kernel calls nothing from another file, and
    after changing the options here the cached ``.nbi`` and ``.nbc`` files must be deleted.
    """
    import numba

    def decorate(function: Callable[..., Any]) -> Any:
        options: dict[str, Any] = {"fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}
        if signature is None:
            return numba.njit(**{**options, "no_cpython_wrapper": True})(function)
        dispatcher = numba.njit(nogil=True, **options)(function)
        if hasattr(dispatcher, "enable_caching"):  # It is a plain function under NUMBA_DISABLE_JIT.
            _enable_caching(dispatcher)
            _entry_points.append((dispatcher, signature))
        return dispatcher

    return decorate


def _enable_caching(dispatcher: Any) -> None:
    """numba tries the package's folder and the user's home. After those comes a private temporary folder."""
    from numba.core import config

    try:
        dispatcher.enable_caching()
    except RuntimeError:
        settings: Any = config
        usual = settings.CACHE_DIR
        try:
            settings.CACHE_DIR = str(_private_folder())
            dispatcher.enable_caching()
        except (OSError, RuntimeError):
            _uncached.append(dispatcher.__name__)
        finally:
            settings.CACHE_DIR = usual


def _private_folder() -> Path:
    """A cache holds code that will be run, so nobody else may own it or write to it."""
    if not hasattr(os, "getuid"):
        raise OSError("ownership cannot be checked on this system")
    folder = Path(tempfile.gettempdir()) / f"superlearner-cache-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise OSError(f"{folder} is not private")
    return folder


def _print(message: str) -> None:
    print(message, file=sys.stderr, flush=True)

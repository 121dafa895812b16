"""Declare numba kernels, and cache them where that is possible."""

import os
import stat
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

# Reordering sums lets loops use vector instructions. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}

entry_points: list[tuple[Any, str]] = []
uncached: list[str] = []


def kernel(signature: str | None = None) -> Callable[[Callable[..., Any]], Any]:
    """Make a function a kernel that releases the GIL. Those that Python calls give their signature.

    numba's cache notices changes to the kernel's own file only. So a kernel calls nothing from another file, and
    after changing the options here the cached ``.nbi`` and ``.nbc`` files must be deleted.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        options: dict[str, Any] = {"fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}
        if signature is None:
            return numba.njit(**{**options, "no_cpython_wrapper": True})(function)
        dispatcher = numba.njit(nogil=True, **options)(function)
        if hasattr(dispatcher, "enable_caching"):  # It is a plain function under NUMBA_DISABLE_JIT.
            _enable_caching(dispatcher)
            entry_points.append((dispatcher, signature))
        return dispatcher

    return decorate


def _enable_caching(dispatcher: Any) -> None:
    """numba tries the package's folder and the user's home. After those comes a private temporary folder."""
    try:
        dispatcher.enable_caching()
    except RuntimeError:
        settings: Any = numba.config
        usual = settings.CACHE_DIR
        try:
            settings.CACHE_DIR = str(_private_folder())
            dispatcher.enable_caching()
        except (OSError, RuntimeError):
            uncached.append(dispatcher.__name__)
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

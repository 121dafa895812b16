"""The versions of everything that can change a number."""

import platform
from functools import cache
from importlib import metadata

_PACKAGES = ("hetdecomp", "numpy", "pandas", "scipy", "scikit-learn", "numba", "xgboost")


def installed_versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: package_version(name) for name in _PACKAGES}


@cache
def package_version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "unknown"

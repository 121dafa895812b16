"""The options of py-earth that `Earth` lacks."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

Method = TypeVar("Method", bound=Callable[..., Any])

# Each with the value, besides None, at which it does nothing.
_ABSENT = {
    "allow_missing": False,
    "smooth": False,
    "use_fast": False,
    "verbose": 0,
    **dict.fromkeys(["endspan_alpha", "minspan_alpha", "zero_tol", "min_search_points", "check_every"]),
    **dict.fromkeys(["fast_K", "fast_h", "output_weight", "missing"]),
}


def refusing_absent_options(method: Method) -> Method:
    """Refuse them by name, while the signature that scikit-learn reads shows only the real options."""

    @wraps(method)
    def checked(*arguments: Any, **options: Any) -> Any:
        for name in sorted(options.keys() & _ABSENT.keys()):
            value = options.pop(name)
            if value is not None and not (isinstance(value, int) and value == _ABSENT[name]):
                raise ValueError(
                    f"Earth does not support py-earth's option {name!r}. "
                    "Leave it out, or use pyearth.Earth itself (pip install py-earth2)."
                )
        return method(*arguments, **options)

    return cast(Method, checked)

"""The package's error and warning classes, and the argument checks that its modules share."""

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any


class AllLearnersFailedError(ValueError):
    """No learner of the library could be fitted. The text holds each learner's own message."""


class SuperLearnerWarning(UserWarning):
    """A fit went on, but met something that the analyst should know, such as a failed learner."""


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or nothing if none is near."""
    by_lower_case = {str(each).lower(): each for each in known}
    nearest = get_close_matches(str(name).lower(), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""


def check_choice(argument: str, value: object, choices: Iterable[str]) -> None:
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{argument} must be one of {listed}; got {value!r}.{suggestion(value, choices)}")


def check_integer(argument: str, value: Any, minimum: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{argument} must be a whole number of at least {minimum}; got {value!r}.")


def check_number(argument: str, value: Any, low: float, high: float = float("inf")) -> None:
    is_number = isinstance(value, Real) and not isinstance(value, bool) and abs(float(value)) < float("inf")
    if not is_number or not low <= value <= high:
        rule = f"of at least {low}" if high == float("inf") else f"between {low} and {high}"
        raise ValueError(f"{argument} must be a number {rule}; got {value!r}.")

"""From a flag's text, or a settings file's value, to the library's argument. Both pass the same checks."""

import csv
import re
from collections.abc import Callable
from functools import partial
from typing import Any

from hetdecomp.arguments import fraction, one_of, whole_number
from hetdecomp.errors import HetdecompError
from hetdecomp.wording import listed, suggestion

# The library's own lists would cost its imports. A test holds these to them.
LEARNERS = ("mean", "glm", "xgboost", "elastic_net", "mars")
MISSING = ("error", "drop", "impute", "weight")
SCALES = ("difference", "risk_ratio", "odds_ratio")
SOURCES = ("case_mix", "effect_heterogeneity", "effect_modification", "mediator_variability")

_ADDRESS = re.compile(r"([a-z]+://)?([\w.-]+|\[[\da-fA-F:.]+\]):\d{1,5}/?")


class Typed(tuple[str, ...]):
    """Each use of a list flag. Commas separate items here, as they do not within a TOML array's strings."""


def convert(key: str, value: Any, name: str) -> Any:
    """``name`` is what messages call the setting."""
    return _CONVERTERS.get(key, _text)(name, value)


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str | int | float) or value == "":
        raise HetdecompError(f"{name} needs one value; got {value!r}.")
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _items(name: str, value: Any) -> list[str]:
    if isinstance(value, list):
        return [_text(name, item) for item in value]
    lines = value if isinstance(value, Typed) else [value if value == "" else _text(name, value)]
    rows = csv.reader((" ".join(line.splitlines()) for line in lines), skipinitialspace=True)
    return [item.strip() for row in rows for item in row if item.strip()]


def _paths(name: str, value: Any) -> list[str]:
    return [_text(name, path) for path in (value if isinstance(value, list | Typed) else [value])]


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise HetdecompError(f"{name} must be true or false; got {value!r}.")
    return value


def _number_or_text(value: Any) -> Any:
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value


def _pairs(name: str, value: Any, form: str) -> dict[str, Any]:
    if isinstance(value, dict):
        return value
    pairs: dict[str, Any] = {}
    for item in _items(name, value):
        key, equals, setting = (part.strip() for part in item.rpartition("="))
        if not (key and equals):
            raise HetdecompError(f"{name} must be {form}; got {item!r}.")
        if key in pairs:
            raise HetdecompError(f"{name} names {key!r} twice. Give it once.")
        pairs[key] = setting
    return pairs


def _alone(name: str, value: Any) -> str | None:
    """The value, if it is one item and not a NAME=VALUE pair."""
    items = [] if isinstance(value, dict) else _items(name, value)
    return items[0] if len(items) == 1 and "=" not in items[0] else None


def _known(name: str, items: list[str], choices: tuple[str, ...]) -> list[str]:
    if not items:
        raise HetdecompError(f"{name} needs at least one of {listed(choices)}.")
    spelled = [item.lower().replace("-", "_") for item in items]
    for item, spelling in zip(items, spelled, strict=True):
        if spelling not in choices:
            raise HetdecompError(f"{name} does not know {item!r}. {suggestion(item, choices)}")
    return spelled


def _learners(name: str, value: Any) -> Any:
    if isinstance(value, dict):
        return {key.replace("-", "_"): _known(name, _items(name, each), LEARNERS) for key, each in value.items()}
    return _known(name, _items(name, value), LEARNERS)


def _missing_codes(name: str, value: Any) -> Any:
    if isinstance(value, dict):
        return {column: _items(name, codes) for column, codes in value.items()}
    codes = _items(name, value)
    if not any("=" in code for code in codes):
        return codes
    by_column: dict[str, list[str]] = {}
    for item in codes:
        [(column, code)] = _pairs(name, [item], "all plain codes, or all pairs such as age=99,age=-9").items()
        by_column.setdefault(column, []).append(code)
    return by_column


def _order(name: str, value: Any) -> Any:
    items = _known(name, _items(name, value), ("paper", "shapley", *SOURCES))
    return items[0] if items in (["paper"], ["shapley"]) else items


def _study_weights(name: str, value: Any) -> Any:
    if (word := _alone(name, value)) in ("equal", "size"):
        return word
    pairs = _pairs(name, value, "equal, size, or STUDY=WEIGHT for each study")
    return {study: _number_or_text(weight) for study, weight in pairs.items()}


def _treatment_probability(name: str, value: Any) -> Any:
    def one(given: Any) -> Any:
        chance = _number_or_text(given)
        return chance if isinstance(chance, str) else fraction(name, chance)

    if (shared := _alone(name, value)) is not None:
        return one(shared)
    pairs = _pairs(name, value, "a number such as 0.5, a column, or STUDY=P for each study")
    return {study: one(chance) for study, chance in pairs.items()}


def _columns(name: str, value: Any) -> dict[str, str | None]:
    return {ours: theirs or None for ours, theirs in _pairs(name, value, "pairs such as site=CITY").items()}


def _sizes(name: str, value: Any) -> list[int]:
    items = _items(name, value)
    if not items or not all(re.fullmatch(r"[1-9]\d*", item) for item in items):
        raise HetdecompError(
            f"{name} must be whole numbers without thousands separators, such as 100,1000; got {','.join(items)!r}."
        )
    return [int(item) for item in items]


def _cores(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, int) or value == 0:
        raise HetdecompError(f"{name} must be a number of cores, or -1 for all of them; got {value!r}.")
    return value


def _address(name: str, value: Any) -> str:
    # Dask would fill in a missing host or port by itself.
    if not isinstance(value, str) or not _ADDRESS.fullmatch(value):
        raise HetdecompError(f"{name} must be a host and a port, such as tcp://127.0.0.1:8786; got {value!r}.")
    return value


def _age(name: str, value: float) -> float | None:
    if not value > 0:
        raise HetdecompError(f"{name} must be a positive number of years; got {value!r}.")
    return None if value == float("inf") else value


_CONVERTERS: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(("covariates", "mediators", "categorical", "studies", "exclude_studies", "race"), _items),
    **dict.fromkeys(("files", "out"), _paths),
    **dict.fromkeys(("paper", "disclosure"), _switch),
    **dict.fromkeys(("folds", "repeats", "imputations", "header_row"), partial(whole_number, least=1)),
    "seed": partial(whole_number, least=0),
    "runs": partial(whole_number, least=2),
    "level": fraction,
    "missing": partial(one_of, choices=MISSING),
    "scale": partial(one_of, choices=SCALES),
    "decimal": partial(one_of, choices=(".", ",")),
    "format": partial(one_of, choices=("text", "json", "csv")),
    "name": lambda _, value: one_of("The example", value.lower(), ("mto", "star")),
    "learners": _learners,
    "missing_codes": _missing_codes,
    "order": _order,
    "study_weights": _study_weights,
    "treatment_probability": _treatment_probability,
    "columns": _columns,
    "sizes": _sizes,
    "n_jobs": _cores,
    "scheduler": _address,
    "age_below": _age,
}

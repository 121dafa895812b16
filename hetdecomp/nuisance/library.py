"""Which learners each nuisance gets."""

from collections.abc import Mapping
from typing import Any

from hetdecomp.errors import HetdecompError
from hetdecomp.nuisance.table import NUISANCES
from hetdecomp.support.wording import quoted, suggestion
from superlearner import GLM, MARS, ElasticNet, Mean, XGBoost
from superlearner.library import resolve_learners

Library = dict[str, Any]


def libraries_by_nuisance(learners: Any, nuisances: list[str]) -> dict[str, Library]:
    """``learners`` is one library for all, or a dict of them by nuisance with an optional ``"default"``."""
    keys = (*NUISANCES, "default")
    by_nuisance = isinstance(learners, Mapping) and any(
        key in keys or not hasattr(value, "fit") for key, value in learners.items()
    )
    chosen = dict(learners) if by_nuisance else {"default": learners}
    for key in chosen:
        if key not in keys:
            raise HetdecompError(f"learners: {quoted([key])} is not the name of a nuisance. {suggestion(key, keys)}")
    try:
        resolved = {key: resolve_learners(library) for key, library in ({"default": None} | chosen).items()}
    except (ValueError, TypeError) as error:
        raise HetdecompError(f"learners: {error}") from None
    return {name: resolved.get(name, resolved["default"]) for name in nuisances}


def reads_column_names(library: Library) -> bool:
    """Only the built-in learners at their default settings are known not to."""
    return not all(
        type(learner) in (Mean, GLM, XGBoost, ElasticNet, MARS) and repr(vars(learner)) == repr(vars(type(learner)()))
        for learner in library.values()
    )


def is_slow(library: Library) -> bool:
    return any(isinstance(learner, XGBoost | ElasticNet | MARS) for learner in library.values())

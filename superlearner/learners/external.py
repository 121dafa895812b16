"""Any scikit-learn estimator as a learner: hand it the data, weights, groups and seed in the way it expects."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from superlearner.encoding import Design
from superlearner.learners.base import Learner
from superlearner.task import Task, is_binary

_READS_ORIGINAL_COLUMNS = {"ColumnTransformer", "OneHotEncoder", "OrdinalEncoder", "TargetEncoder"}


@dataclass(frozen=True)
class ExternalModel:
    """``n_classes`` is 0 for a regressor."""

    estimator: Any
    family: str
    n_classes: int
    reads_original: bool

    def predict(self, design: Design) -> np.ndarray:
        X = _inputs(design, self.reads_original)
        if not self.n_classes:
            return np.asarray(self.estimator.predict(X), dtype=float).reshape(len(design))
        probabilities = np.zeros((len(design), self.n_classes))
        classes = getattr(self.estimator, "classes_", np.arange(self.n_classes))
        predict = getattr(self.estimator, "predict_proba", None) or self.estimator.predict
        probabilities[:, np.asarray(classes, dtype=int)] = predict(X)
        if self.family == "binomial":
            return probabilities[:, 1]
        return probabilities / probabilities.sum(axis=1, keepdims=True)


def gives_probabilities(estimator: Any, family: str) -> bool:
    """Whether it is fitted to class labels: a classifier, or a pipeline that ends in a multinomial learner."""
    last = estimator.steps[-1][1] if hasattr(estimator, "steps") else None
    if family == "multinomial" and isinstance(last, Learner):
        return last.family in ("auto", family)
    return hasattr(estimator, "predict_proba")


def train_external(template: Any, task: Task) -> ExternalModel:
    estimator = clone(template, safe=False)
    n_classes, y = 0, task.y
    if gives_probabilities(estimator, task.family):
        if task.family == "gaussian" and not is_binary(task.y):
            raise ValueError("a classifier cannot predict a gaussian target; use its regressor")
        if task.family != "multinomial" and not is_binary(task.y):
            if not _routes(estimator, "sample_weight")[1]:
                raise ValueError("a classifier needs sample weights to fit a fractional target, and takes none")
            task = _as_two_copies(task)
        n_classes = task.y.shape[1] if task.family == "multinomial" else 2
        y = task.y.argmax(axis=1) if task.family == "multinomial" else task.y.astype(int)

    _configure(estimator, task)
    arguments = {}
    if np.ptp(task.weights) > 0:
        names, reaches_model = _routes(estimator, "sample_weight")
        arguments.update(dict.fromkeys(names, task.weights))
        if not reaches_model:
            task.notes.append("it takes no sample weights, so it was fitted without them")
    if task.groups is not None:
        arguments.update(dict.fromkeys(_routes(estimator, "groups")[0], task.groups))
    reads_original = _reads_original(estimator)
    with config_context(enable_metadata_routing=False):
        estimator.fit(_inputs(task.design, reads_original), y.copy(), **arguments)
    family = "multinomial" if task.family == "multinomial" else "binomial"
    return ExternalModel(estimator, family, n_classes, reads_original)


def _as_two_copies(task: Task) -> Task:
    """A row with fraction y is an event of weight y and a non-event of weight 1 − y, kept in one group."""
    n = len(task)
    weights = np.concatenate([task.weights * task.y, task.weights * (1 - task.y)])
    kept = np.flatnonzero(weights > 0)
    rows = kept % n
    groups = rows if task.groups is None else task.groups[rows]
    design = task.design.take(rows)
    return replace(task, design=design, y=(kept < n).astype(float), weights=weights[kept], groups=groups)


def _inputs(design: Design, reads_original: bool) -> Any:
    """Always a copy, because an estimator may overwrite its input."""
    if not design.schema.from_frame:
        return design.matrix.copy()
    if reads_original:
        return design.original()
    return pd.DataFrame(design.matrix, columns=design.schema.encoded_names, copy=True)


def _parts(estimator: Any) -> Iterator[Any]:
    """The estimator and every estimator nested in it."""
    if hasattr(estimator, "get_params"):
        yield estimator
        for value in estimator.get_params().values():
            if hasattr(value, "get_params") and not isinstance(value, type):
                yield value


def _reads_original(estimator: Any) -> bool:
    """Whether the estimator picks or encodes columns by itself."""
    from superlearner.ensemble import BaseSuperLearner  # which imports this module

    if isinstance(estimator, Learner | BaseSuperLearner):
        return True
    if hasattr(estimator, "steps"):
        return _reads_original(estimator.steps[0][1]) or any(
            type(part).__name__ in _READS_ORIGINAL_COLUMNS for part in _parts(estimator)
        )
    return _is_search(estimator) and _reads_original(estimator.estimator)


def _is_search(estimator: Any) -> bool:
    return hasattr(estimator, "param_grid") or hasattr(estimator, "param_distributions")


def _routes(estimator: Any, argument: str) -> tuple[list[str], bool]:
    """The keywords of ``fit`` that carry an argument, and whether one of them reaches the final model."""
    if hasattr(estimator, "steps"):
        routes = [(name, *_routes(step, argument)) for name, step in estimator.steps]
        return [f"{name}__{key}" for name, keys, _ in routes for key in keys], routes[-1][2]
    if _is_search(estimator):
        keys, reaches_model = _routes(estimator.estimator, argument)
        # A search keeps a bare `groups` for its own splitter.
        return [key for key in keys if key != "groups"], reaches_model
    if getattr(estimator, "regressor", None) is not None:
        return _routes(estimator.regressor, argument)
    takes_it = hasattr(estimator, "fit") and has_fit_parameter(estimator, argument)
    return [argument] * takes_it, takes_it


def _configure(estimator: Any, task: Task) -> None:
    """Seed what is unseeded, pass the family on, and keep groups whole in the estimator's own tuning."""
    searched = [id(part) for each in _parts(estimator) if _is_search(each) for part in _parts(each.estimator)]
    for part in _parts(estimator):
        settings = part.get_params(deep=False)
        if settings.get("random_state", 0) is None:
            part.set_params(random_state=task.seed)
        if isinstance(part, Learner) and part.family == "auto":
            part.set_params(family=task.family)
        if task.groups is None:
            continue
        stops_early = settings.get("early_stopping", settings.get("n_iter_no_change"))
        if stops_early == "auto":
            stops_early = len(task) > 10_000
        has_folds = "cv" in settings and not isinstance(settings["cv"], str)
        if (stops_early and settings.get("validation_fraction")) or (has_folds and id(part) in searched):
            task.notes.append(f"{type(part).__name__} holds out rows for its own tuning, and ignores groups")
        elif has_folds:
            count = getattr(settings["cv"], "n_splits", settings["cv"])
            part.set_params(cv=task.tuning_splits(count if isinstance(count, int) else 5))

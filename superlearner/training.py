"""Fit one learner to one task, whatever the learner and however degenerate the task."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from superlearner.encoding import Design
from superlearner.learners.base import Constant, Learner, Model
from superlearner.learners.external import gives_probabilities, train_external
from superlearner.task import Task, check_unit_interval, is_constant


def train(learner: Any, task: Task, setting: Any = None) -> Model:
    """``setting`` is what a self-tuning learner found on the ensemble's folds."""
    if not task.weights.all():
        task = task.take(np.flatnonzero(task.weights))
    constant = constant_model(task.y, task)
    if constant is not None:
        return constant
    if not task.design.matrix.shape[1]:
        return Constant(task.mean())
    if task.family == "multinomial":
        present = task.y.sum(axis=0) > 0
        if not present.all():
            task.notes.append("a class is absent from the training rows, so it gets probability 0")
            return _SomeClasses(train(learner, replace(task, y=task.y[:, present]), setting), present)

    if follows_family(learner, task.family):
        return learner._train(task) if setting is None else learner._train_at(task, setting)
    if task.family == "multinomial" and not gives_probabilities(learner, task.family):
        return _ClassByClass([train(learner, replace(task, y=y, family="binomial")) for y in task.y.T])
    if isinstance(learner, Learner):
        if learner.family != "gaussian":
            check_unit_interval(task.y)
        model = learner._train(replace(task, family="gaussian" if learner.family == "gaussian" else "binomial"))
    else:
        model = train_external(learner, task)
    return _Probability(model) if task.family == "binomial" else model


def follows_family(learner: Any, family: str) -> bool:
    return isinstance(learner, Learner) and learner.family in ("auto", family)


def constant_model(y: np.ndarray, task: Task) -> Constant | None:
    """The model for training targets ``y`` that do not vary, noted on the task; None if they do vary."""
    if not is_constant(y):
        return None
    kind = "value" if task.family == "gaussian" or 0 < y[0].max() < 1 else "class"
    task.notes.append(f"the training rows have one {kind} only, so that constant is predicted")
    return Constant(y[0].copy())


@dataclass(frozen=True)
class _Probability:
    model: Model

    def predict(self, design: Design) -> np.ndarray:
        predicted = self.model.predict(design)
        return np.where(np.isfinite(predicted), np.clip(predicted, 0, 1), np.nan)


@dataclass(frozen=True)
class _SomeClasses:
    model: Model
    present: np.ndarray

    def predict(self, design: Design) -> np.ndarray:
        probabilities = np.zeros((len(design), len(self.present)))
        probabilities[:, self.present] = self.model.predict(design)
        return probabilities


@dataclass(frozen=True)
class _ClassByClass:
    models: list[Model]

    def predict(self, design: Design) -> np.ndarray:
        # The tiny addition makes a row uniform when every class is predicted as 0.
        scores = np.column_stack([model.predict(design) for model in self.models]) + 1e-300
        return scores / scores.sum(axis=1, keepdims=True)

"""What the built-in learners share: a scikit-learn face, over a fast path that the ensemble calls directly."""

import warnings
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from superlearner.encoding import Design, encode_for_predict
from superlearner.errors import SuperLearnerWarning, check_choice
from superlearner.folds import Split
from superlearner.task import Task, make_task


class Model(Protocol):
    """A fitted learner. It predicts the mean of the task's target, in that target's shape."""

    def predict(self, design: Design) -> np.ndarray: ...


@dataclass(frozen=True)
class Constant:
    value: np.ndarray

    def predict(self, design: Design) -> np.ndarray:
        return np.full((len(design), *np.shape(self.value)), self.value)


@dataclass(frozen=True)
class Tuned:
    """The held-out predictions of each split, and the setting to use on all rows."""

    held_out: list[np.ndarray]
    setting: Any


class OwnEstimator(BaseEstimator):
    """An estimator of this package: it encodes a frame by itself, and seeds and tunes whatever it holds."""


class Learner(RegressorMixin, OwnEstimator):
    """Base of the built-in learners. ``_train`` never changes the learner, so threads can share one."""

    family: str

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit the learner.

        Parameters
        ----------
        X : DataFrame or array of shape (rows, columns)
            A frame may hold text, categorical and boolean columns.
        y : array-like of shape (rows,)
        sample_weight : array-like, optional
            Only their ratios matter.
        groups : array-like, optional
            Cluster labels. The learner's own tuning never splits a cluster.
        """
        from superlearner.training import train  # which imports this module

        self._check_settings()
        task = make_task(self, X, y, sample_weight, groups, self.family, getattr(self, "random_state", 0))
        self.model_ = train(self, task)
        self.family_, self.schema_ = task.family, task.design.schema
        for note in dict.fromkeys(task.notes):
            warnings.warn(f"{type(self).__name__}: {note}", SuperLearnerWarning, stacklevel=2)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """The conditional mean: a probability if binomial, one for each of ``classes_`` if multinomial."""
        check_is_fitted(self, "model_")
        return self.model_.predict(encode_for_predict(self, X, self.schema_))

    def _check_settings(self) -> None:
        check_choice("family", self.family, ("auto", "gaussian", "binomial", "multinomial"))

    def _train(self, task: Task) -> Model:
        raise NotImplementedError


class SelfTuningLearner(Learner):
    """A learner with a path of settings (penalties, rounds), which it can tune on the ensemble's own folds."""

    folds: int

    def _fixed_setting(self) -> Any:
        """The setting that the user chose, or None to tune it."""
        raise NotImplementedError

    def _tune(self, task: Task, splits: list[Split]) -> Tuned:
        raise NotImplementedError

    def _train_at(self, task: Task, setting: Any) -> Model:
        raise NotImplementedError

    def _train(self, task: Task) -> Model:
        setting = self._fixed_setting()
        if setting is None:
            setting = self._tune(task, task.tuning_splits(self.folds)).setting
        return self._train_at(task, setting)


def best_steps(losses: np.ndarray) -> tuple[np.ndarray, int]:
    """From held-out losses (splits, steps): each split's best step by the other splits, and the best by all.

    Leaving a split's own loss out keeps its predictions from being picked for fitting its own outcomes.
    """
    total = losses.sum(axis=0)
    return _first_minimum(total - losses), int(_first_minimum(total))


def _first_minimum(losses: np.ndarray) -> np.ndarray:
    # Rounding must not decide between steps that are in truth tied.
    least = losses.min(axis=-1, keepdims=True)
    return np.argmax(losses <= least + 1e-10 * np.abs(losses[..., :1]), axis=-1)

"""Gradient-boosted trees, through XGBoost's native interface, which accepts fractional targets."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from scipy.special import entr

from superlearner.compilation import load_library
from superlearner.learners.base import SelfTuningLearner, best_steps
from superlearner.learners.booster import Run, as_features, plan_rescaling
from superlearner.task import Split, Task
from superlearner.training import Model

# Boosting stops when 1 / learning_rate rounds remove less than this share of the mean's loss.
_LEAST_GAIN = 1e-3
_RESERVED = ("objective", "eval_metric", "num_class", "base_score", "nthread", "n_jobs", "seed", "random_state")


@dataclass(eq=False, repr=False)
class XGBoost(SelfTuningLearner):
    """Boosted trees, with the number of rounds chosen by cross-validation. It uses one thread.

    Parameters
    ----------
    family : {"auto", "gaussian", "binomial", "multinomial"}
        "auto" follows the ensemble; alone, it means binomial for a 0/1 target and otherwise gaussian.
    n_rounds : int, optional
        A fixed number of rounds. By default boosting goes on while the held-out loss falls.
    max_rounds : int
        The most rounds that tuning tries.
    max_depth, learning_rate : number
        As in XGBoost.
    min_child_weight : float, optional
        As in XGBoost, for weights of mean 1. The default is 5, and less when events are too few to reach that.
    max_bin : int
        The most split points for one column.
    params : dict, optional
        Further XGBoost parameters, such as ``{"subsample": 0.8}``.
    folds : int
        Folds for tuning when fitted alone. In an ensemble it is tuned on the ensemble's folds.
    random_state : int, optional
        For those folds and for subsampling. In an ensemble, the ensemble's seed is used.
    """

    family: str = "auto"
    _: KW_ONLY
    n_rounds: int | None = None
    max_rounds: int = 500
    max_depth: int = 3
    learning_rate: float = 0.25
    min_child_weight: float | None = None
    max_bin: int = 64
    params: dict[str, Any] | None = None
    folds: int = 5
    random_state: Any = None
    _tuned = "n_rounds"

    def _check_settings(self) -> None:
        super()._check_settings()
        if not isinstance(self.params, dict | None):
            raise ValueError(f"params must be a dict of XGBoost parameters; got {self.params!r}.")
        for name in self.params or {}:
            if name in _RESERVED or name in ("eta", "n_estimators") or name in vars(self):
                raise ValueError(f"params cannot set {name!r}, which follows from the learner's own arguments.")

    def _train_at(self, task: Task, setting: int) -> Model:
        rescaling = plan_rescaling(task.design)
        run = Run(self._parameters(task), task, as_features(task.design, rescaling))
        run.boost_to(setting)
        # A copy leaves the training caches behind.
        return replace(run.trees, booster=run.trees.booster.copy(), rescaling=rescaling)

    def _tune(self, task: Task, splits: list[Split]) -> tuple[list[np.ndarray], Any]:
        xgboost = load_library("xgboost")

        features = as_features(task.design, plan_rescaling(task.design))
        # Split points depend on X alone, so all folds can share one set.
        cuts = xgboost.QuantileDMatrix(features, weight=task.weights, max_bin=self.max_bin, nthread=1)
        runs = [Run(self._parameters(task), task, features, split, cuts) for split in splits]
        least_gain = _LEAST_GAIN * self.learning_rate * _loss_of_the_mean(task)
        rounds = _checkpoints(self.learning_rate, self.max_rounds)
        losses: list[list[float]] = []
        for step, count in enumerate(rounds):
            losses.append([run.boost_to(count) for run in runs])
            if step and sum(losses[-2]) - sum(losses[-1]) < least_gain * (count - rounds[step - 1]):
                break
        own, overall = best_steps(np.array(losses).T)
        chosen = zip(runs, splits, own, strict=True)
        held_out = [run.trees.predict_features(features[rows], rounds[best]) for run, (_, rows), best in chosen]
        return held_out, rounds[overall]

    def _parameters(self, task: Task) -> dict[str, Any]:
        return {
            "max_depth": self.max_depth,
            "eta": self.learning_rate,
            "min_child_weight": _leaf_weight(task) if self.min_child_weight is None else self.min_child_weight,
            "max_bin": self.max_bin,
            "validate_parameters": bool(self.params),
            **(self.params or {}),
        }


def _leaf_weight(task: Task) -> float:
    """A row counts p(1 − p) towards ``min_child_weight``, so 10 rare events cannot fill two leaves of 5."""
    if task.family == "gaussian":
        return 5.0
    share = np.sort(task.mean())[-2] if task.family == "multinomial" else task.mean()
    per_row = float(share * (1 - share))
    if per_row < 0.1 and per_row * len(task) < 25:
        return per_row * max(20, len(task) / 10)
    return 5.0


def _loss_of_the_mean(task: Task) -> float:
    mean = task.mean()
    if task.family == "multinomial":
        return float(entr(mean).sum() * len(task))
    return float(task.weights @ (task.y - mean) ** 2)


def _checkpoints(learning_rate: float, max_rounds: int) -> list[int]:
    """The rounds at which the held-out loss is taken. They thin out, as the loss flattens."""
    stride = max(round(1 / learning_rate), 1)
    rounds = [min(stride, max_rounds)]
    while rounds[-1] < max_rounds:
        rounds.append(min(rounds[-1] + max(stride, rounds[-1] // 3), max_rounds))
    return rounds

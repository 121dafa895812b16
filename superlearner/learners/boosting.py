"""Gradient-boosted trees, through XGBoost's native interface, which accepts fractional targets."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logit

from superlearner.encoding import Design
from superlearner.errors import check_integer, check_number
from superlearner.folds import Split
from superlearner.learners.base import Model, SelfTuningLearner, Tuned, best_steps
from superlearner.learners.linear import inverse_link
from superlearner.task import Task

_OBJECTIVES = {"gaussian": "reg:squarederror", "binomial": "binary:logistic", "multinomial": "multi:softprob"}
# Boosting stops when 1 / learning_rate rounds remove less than this share of the target's variance.
_LEAST_GAIN = 1e-3
_RESERVED = ("objective", "num_class", "base_score", "nthread", "n_jobs", "seed", "random_state")


class XGBoost(SelfTuningLearner):
    """Boosted trees, with the number of rounds chosen by cross-validation. It uses one thread.

    Parameters
    ----------
    family : {"auto", "gaussian", "binomial", "multinomial"}
        "auto" follows the ensemble; alone, it means binomial for a 0/1 target and otherwise gaussian.
    n_rounds : int, optional
        A fixed number of rounds. By default boosting goes on while the held-out squared error falls.
    max_rounds : int
        The most rounds that tuning tries.
    max_depth, learning_rate, min_child_weight : number
        As in XGBoost, for weights of mean 1 and a gaussian target of variance 1.
    max_bin : int
        The most split points for one column.
    params : dict, optional
        Further XGBoost parameters, such as ``{"subsample": 0.8}``.
    folds : int
        Folds for tuning when fitted alone. In an ensemble it is tuned on the ensemble's folds.
    random_state : int, optional
        For those folds and for subsampling. In an ensemble, the ensemble's seed is used.
    """

    def __init__(
        self,
        family: str = "auto",
        *,
        n_rounds: int | None = None,
        max_rounds: int = 500,
        max_depth: int = 3,
        learning_rate: float = 0.25,
        min_child_weight: float = 5.0,
        max_bin: int = 64,
        params: dict[str, Any] | None = None,
        folds: int = 5,
        random_state: Any = None,
    ) -> None:
        self.family = family
        self.n_rounds = n_rounds
        self.max_rounds = max_rounds
        self.max_depth = max_depth
        self.learning_rate = learning_rate
        self.min_child_weight = min_child_weight
        self.max_bin = max_bin
        self.params = params
        self.folds = folds
        self.random_state = random_state

    def _check_settings(self) -> None:
        super()._check_settings()
        if self.n_rounds is not None:
            check_integer("n_rounds", self.n_rounds, 1)
        for name, minimum in (("max_rounds", 1), ("max_depth", 1), ("max_bin", 2), ("folds", 2)):
            check_integer(name, getattr(self, name), minimum)
        check_number("learning_rate", self.learning_rate, 1e-6, 1)
        check_number("min_child_weight", self.min_child_weight, 0)
        if not isinstance(self.params, dict | None):
            raise ValueError(f"params must be a dict of XGBoost parameters; got {self.params!r}.")
        for name in self.params or {}:
            if name in _RESERVED or name in ("eta", "n_estimators") or name in vars(self):
                raise ValueError(f"params cannot set {name!r}, which follows from the learner's own arguments.")

    def _fixed_setting(self) -> int | None:
        return self.n_rounds

    def _train_at(self, task: Task, setting: int) -> Model:
        run = _Run(self, task, _as_features(task.design))
        run.boost_to(setting)
        # A copy leaves the training caches behind.
        return _Trees(run.booster.copy(), run.link)

    def _tune(self, task: Task, splits: list[Split]) -> Tuned:
        import xgboost

        features = _as_features(task.design)
        # Split points depend on X alone, so all folds can share one set.
        cuts = xgboost.QuantileDMatrix(features, weight=task.weights, max_bin=self.max_bin, nthread=1)
        runs = [_Run(self, task, features, training, cuts) for training, _ in splits]
        checks = [(features[rows], task.y[rows], task.weights[rows]) for _, rows in splits]
        validation = [xgboost.DMatrix(rows, nthread=1) for rows, _, _ in checks]
        least_gain = _LEAST_GAIN * (task.weights @ (task.y - task.mean()) ** 2).sum()
        rounds = _checkpoints(self.learning_rate, self.max_rounds)
        losses: list[list[float]] = []
        for step, count in enumerate(rounds):
            losses.append([])
            for run, data, (_, y, weights) in zip(runs, validation, checks, strict=True):
                run.boost_to(count)
                margin = run.booster.predict(data, output_margin=True, validate_features=False)
                losses[-1].append((weights @ (run.link.mean(margin) - y) ** 2).sum())
            total = np.sum(losses, axis=1)
            if step and total[-2] - total[-1] < least_gain * (count - rounds[step - 1]) * self.learning_rate:
                break
        own, overall = best_steps(np.array(losses).T)
        held_out = [
            run.link.mean(_margin(run.booster, rows, rounds[best]))
            for run, (rows, _, _), best in zip(runs, checks, own, strict=True)
        ]
        return Tuned(held_out, rounds[overall])


@dataclass(frozen=True)
class _Link:
    """From the sum of the trees to the mean. Keeping the intercept here makes XGBoost's versions agree."""

    family: str
    intercept: np.ndarray
    scale: float

    def mean(self, margin: np.ndarray) -> np.ndarray:
        return inverse_link((margin.astype(float) * self.scale + self.intercept).T, self.family).T


@dataclass(frozen=True)
class _Trees:
    booster: Any
    link: _Link

    def predict(self, design: Design) -> np.ndarray:
        return self.link.mean(_margin(self.booster, _as_features(design), 0))


class _Run:
    """A booster in training, on some rows of a task."""

    def __init__(
        self, learner: XGBoost, task: Task, features: np.ndarray, rows: Any = slice(None), cuts: Any = None
    ) -> None:
        import xgboost

        y, weights = task.y[rows], task.weights[rows] / task.weights[rows].mean()
        mean = weights @ y / len(y)
        settings = {
            "objective": _OBJECTIVES[task.family],
            "base_score": 0.5 if task.family == "binomial" else 0.0,
            "max_depth": learner.max_depth,
            "eta": learner.learning_rate,
            "min_child_weight": learner.min_child_weight,
            "max_bin": learner.max_bin,
            "seed": task.seed,
            # XGBoost's generator belongs to the thread, so runs that take turns must reseed it each round.
            "seed_per_iteration": True,
            "nthread": 1,
            "validate_parameters": bool(learner.params),
            **(learner.params or {}),
        }
        if task.family == "gaussian":
            self.link = _Link(task.family, mean, float(np.sqrt(weights @ (y - mean) ** 2 / len(y))) or 1.0)
            label, margin = (y - mean) / self.link.scale, None
        else:
            mean = np.clip(mean, 1e-12, 1 - 1e-12)
            self.link = _Link(task.family, logit(mean) if task.family == "binomial" else np.log(mean), 1.0)
            label, margin = y, np.full(y.shape, self.link.intercept, dtype=np.float32)
        if task.family == "multinomial":
            label, settings["num_class"] = y.argmax(axis=1), y.shape[1]
        self.data = xgboost.QuantileDMatrix(
            features[rows],
            label,
            weight=weights if np.ptp(weights) > 0 else None,
            base_margin=margin,
            max_bin=learner.max_bin,
            ref=cuts,
            nthread=1,
        )
        self.booster = xgboost.Booster(settings, [self.data])
        self.rounds = 0

    def boost_to(self, rounds: int) -> None:
        # Our columns have no names to check, and that check costs a third of a round, all of it under the GIL.
        vars(self.booster)["_assign_dmatrix_features"] = lambda data: None
        for iteration in range(self.rounds, rounds):
            self.booster.update(self.data, iteration)
        del vars(self.booster)["_assign_dmatrix_features"]
        self.rounds = rounds


def _checkpoints(learning_rate: float, max_rounds: int) -> list[int]:
    """The rounds at which the held-out loss is taken. They thin out, as the loss flattens."""
    stride = max(round(1 / learning_rate), 1)
    rounds = [min(stride, max_rounds)]
    while rounds[-1] < max_rounds:
        rounds.append(min(rounds[-1] + max(stride, rounds[-1] // 3), max_rounds))
    return rounds


def _as_features(design: Design) -> np.ndarray:
    return np.ascontiguousarray(design.matrix, dtype=np.float32)


def _margin(booster: Any, features: np.ndarray, rounds: int) -> np.ndarray:
    """The sum of the trees of the first rounds; of all rounds for 0."""
    return booster.inplace_predict(
        features, iteration_range=(0, rounds), predict_type="margin", validate_features=False
    )

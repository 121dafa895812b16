"""The elastic-net estimator."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from superlearner.encoding import Design
from superlearner.errors import check_integer, check_number
from superlearner.folds import Split
from superlearner.learners.base import Model, SelfTuningLearner, Tuned, best_steps
from superlearner.learners.elastic_net.path import Path, Problem
from superlearner.learners.interactions import Interactions, check_interactions, plan_interactions
from superlearner.learners.linear import LinearModel
from superlearner.task import Task

# (coordinate descent, Newton step). Paths for tuning need only rank the penalties.
_FOR_TUNING, _FOR_TUNED_FIT, _FOR_FIXED_PENALTY = (1e-7, 1e-3), (1e-10, 1e-8), (1e-15, 1e-13)
_STRIDE = 10


class ElasticNet(SelfTuningLearner):
    """A GLM with a lasso and ridge penalty, parametrised as in R's glmnet.

    It minimises (weighted mean deviance) / 2 + λ (α ‖β‖₁ + (1 − α) ‖β‖² / 2) on standardised columns.

    Parameters
    ----------
    family : {"auto", "gaussian", "binomial", "multinomial"}
        "auto" follows the ensemble; alone, it means binomial for a 0/1 target and otherwise gaussian.
    l1_ratio : float
        α, glmnet's ``alpha``: 1 is the lasso and 0 is ridge regression.
    penalty : float, optional
        λ, glmnet's ``lambda``. By default, the one of least cross-validated deviance.
    n_penalties : int
        The length of the path of penalties. It is left early once the held-out deviance has clearly risen.
    interactions : int or "all", optional
        The highest order of products of columns. More than 10,000 terms are refused.
    folds : int
        Folds for tuning when fitted alone. In an ensemble it is tuned on the ensemble's folds.
    random_state : int, optional
        For those folds.

    Attributes
    ----------
    penalty_ : float
        The λ of the fit; NaN if y is constant.
    coef_, intercept_ : ndarray
        On the scale of the columns; a category has one column for each level. Absent if y is constant.
    """

    def __init__(
        self,
        family: str = "auto",
        *,
        l1_ratio: float = 0.5,
        penalty: float | None = None,
        n_penalties: int = 100,
        interactions: int | str | None = None,
        folds: int = 10,
        random_state: Any = None,
    ) -> None:
        self.family = family
        self.l1_ratio = l1_ratio
        self.penalty = penalty
        self.n_penalties = n_penalties
        self.interactions = interactions
        self.folds = folds
        self.random_state = random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit the learner. The arguments are those of `SuperLearner.fit`."""
        super().fit(X, y, sample_weight, groups)
        self.penalty_ = getattr(self.model_, "penalty", np.nan)
        return self

    @property
    def coef_(self) -> np.ndarray:
        return self._linear_model().coefficients

    @property
    def intercept_(self) -> np.ndarray:
        return self._linear_model().intercept

    def _linear_model(self) -> "PenalisedModel":
        if not isinstance(self.model_, PenalisedModel):
            raise AttributeError("This fit has no coefficients: y is constant, or a class has no weight.")
        return self.model_

    def _check_settings(self) -> None:
        super()._check_settings()
        check_number("l1_ratio", self.l1_ratio, 0, 1)
        if self.penalty is not None:
            check_number("penalty", self.penalty, 0)
        check_integer("n_penalties", self.n_penalties, 2)
        check_integer("folds", self.folds, 2)
        check_interactions(self.interactions)

    def _fixed_setting(self) -> float | None:
        return self.penalty

    def _problem(self, task: Task) -> tuple[Problem, Interactions | None]:
        features = plan_interactions(task, self.interactions, drop_first_level=False, max_columns=10_000)
        return Problem(task.design.matrix if features is None else features(task.design), task, self.l1_ratio), features

    def _tune(self, task: Task, splits: list[Split]) -> Tuned:
        problem, _ = self._problem(task)
        penalties = problem.penalties(self.n_penalties)
        paths = [Path(problem, split) for split in splits]
        stride = _stride(problem)
        for end in range(stride, len(penalties) + stride, stride):
            for path in paths:
                path.extend(penalties[end - stride : end], *_FOR_TUNING)
            losses = np.array([path.losses for path in paths])
            own, overall = best_steps(losses)
            total = losses.sum(axis=0)
            is_well_past = penalties[len(total) - 1] < penalties[max(*own, overall)] / 2
            if is_well_past and total[-1] > 1.003 * total[overall]:
                break
        held_out = [problem.predict(path.solutions[k], path.validation) for path, k in zip(paths, own, strict=True)]
        return Tuned(held_out, penalties[overall] * problem.y_scale)

    def _train_at(self, task: Task, setting: float) -> Model:
        problem, features = self._problem(task)
        penalty = setting / problem.y_scale
        approach = problem.penalties(25)
        approach = approach[approach > penalty]
        path = Path(problem)
        stride = len(approach) + 1 if problem.is_narrow else 2
        for start in range(0, len(approach), stride):
            path.extend(approach[start : start + stride], *_FOR_TUNING)
        path.converged = True
        path.extend(np.array([penalty]), *(_FOR_TUNED_FIT if self.penalty is None else _FOR_FIXED_PENALTY))
        if not path.converged:
            task.notes.append(f"coordinate descent did not fully converge at penalty {setting:.3g}")
        linear = problem.model(path.beta)
        return PenalisedModel(linear.intercept, linear.coefficients, task.family, features, float(setting))


def _stride(problem: Problem) -> int:
    """How many penalties a path advances between looks at the held-out loss."""
    if not problem.is_narrow:
        return 5
    return 2 * _STRIDE if problem.family == "gaussian" else _STRIDE


@dataclass(frozen=True)
class PenalisedModel(LinearModel):
    penalty: float = np.nan

    def columns_in_use(self, design: Design) -> np.ndarray:
        """Positions of the original columns that have a slope, in a model of main terms."""
        return np.unique(design.schema.source[np.atleast_2d(self.coefficients).any(axis=0)])

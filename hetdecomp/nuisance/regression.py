"""One nuisance regression in one fold: fit a Super Learner, predict, and let the models go."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hetdecomp.arrays import Floats, Ints
from hetdecomp.errors import HetdecompError
from hetdecomp.nuisance.design import Design
from hetdecomp.nuisance.library import Library
from superlearner import SuperLearner, SuperLearnerClassifier

# Bounds the memory of stacked counterfactual copies.
_ROWS_PER_PREDICTION = 20_000


@dataclass(frozen=True)
class Scenarios:
    """Rows to predict, once for each pair of ``studies`` and ``treatments``. None leaves one as observed."""

    rows: Ints
    studies: Ints | None = None
    treatments: Ints | None = None


@dataclass(frozen=True)
class Learnt:
    """``predictions`` is (rows, treatments, studies); a model of the study fills the last axis itself."""

    predictions: Floats
    learners: list[str]
    weights: Floats
    risks: Floats
    notes: list[str]


@dataclass(frozen=True)
class Regression:
    """``target`` has a value for every row; ``family`` is gaussian, binomial or multinomial (the study)."""

    design: Design
    target: np.ndarray
    family: str
    training: Ints
    scenarios: Scenarios
    library: Library
    inner_folds: int
    metalearner: str
    seed: int

    def __call__(self) -> Learnt:
        try:
            model = self._fit()
            predictions = self._predict(model)
        except ValueError as error:
            raise HetdecompError(
                f"The {self.design.nuisance!r} nuisance could not be fitted; give it others in `learners`. {error}"
            ) from error
        return Learnt(
            predictions=predictions,
            learners=[str(label) for label in model.weights_.index],
            weights=model.weights_.to_numpy(float),
            risks=model.cv_risk_.to_numpy(float),
            notes=list(model.notes_),
        )

    def _fit(self) -> Any:
        rows = self.design.sample.rows
        groups = None if rows.cluster is None else rows.cluster[self.training]
        units = len(self.training) if groups is None else len(np.unique(groups))
        library: Any = self.library if self.design.has_predictors else ["mean"]
        options: dict[str, Any] = {
            "folds": 1 if len(library) == 1 else min(self.inner_folds, units),
            "metalearner": "convex" if (self.metalearner, self.family) == ("loglik", "gaussian") else self.metalearner,
            "random_state": self.seed,
            "warn": False,
        }
        target = self.target[self.training]
        if self.family == "multinomial":
            model, target = SuperLearnerClassifier(library, **options), self.design.study_rank[target]
        else:
            model = SuperLearner(library, family=self.family, **options)
        weights = None if self.design.sample.roles.weights is None else rows.weights[self.training]
        return model.fit(self.design.predictors(self.training), target, sample_weight=weights, groups=groups)

    def _predict(self, model: Any) -> Floats:
        studies, treatments = self.scenarios.studies, self.scenarios.treatments
        shape = (1 if treatments is None else len(treatments), 1 if studies is None else len(studies))
        step = max(1, _ROWS_PER_PREDICTION // (shape[0] * shape[1]))
        parts = []
        for start in range(0, len(self.scenarios.rows), step):
            rows = self.scenarios.rows[start : start + step]
            row, treatment, study = np.indices((len(rows), *shape)).reshape(3, -1)
            predictors = self.design.predictors(
                rows[row],
                study=None if studies is None else studies[study],
                treatment=None if treatments is None else treatments[treatment],
            )
            if self.family == "multinomial":
                parts.append(model.predict_proba(predictors)[:, None, self.design.study_rank])
            else:
                parts.append(np.asarray(model.predict(predictors), dtype=float).reshape(len(rows), *shape))
        return np.concatenate(parts)

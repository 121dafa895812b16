"""Our estimators inside other people's tools."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from superlearner import (
    GLM,
    MARS,
    Earth,
    ElasticNet,
    Mean,
    Screened,
    SuperLearner,
    SuperLearnerClassifier,
    TopKScreener,
    XGBoost,
)
from tests.superlearner.samples import ensemble_for, frozen, mixed

pytestmark = pytest.mark.filterwarnings("ignore::superlearner.SuperLearnerWarning")


def expected_failures(estimator):
    if isinstance(estimator, Mean | GLM | Screened) or getattr(estimator, "penalty", None) == 0.01:
        return {}
    reason = "Weights are relative, so a weight of 2 is not two rows for folds, spans, GCV or leaf sizes."
    return {"check_sample_weight_equivalence_on_dense_data": reason}


@parametrize_with_checks(
    [
        Mean(),
        GLM(),
        XGBoost(folds=2),
        ElasticNet(folds=3),
        ElasticNet(penalty=0.01),
        MARS(),
        Earth(),
        Screened("glm", TopKScreener(3)),
        SuperLearner(folds=2),
        SuperLearnerClassifier(folds=2),
    ],
    expected_failed_checks=expected_failures,
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_a_fitted_ensemble_of_every_kind_of_learner_pickles():
    X, y, _ = mixed()
    learners = [
        "xgboost",
        "mars",
        ElasticNet(interactions=2),
        GLM(formula="site * age"),
        Screened("glm", TopKScreener(1)),
    ]
    ensemble = ensemble_for("binomial", learners, refit_all=True).fit(X, y)
    restored = pickle.loads(pickle.dumps(ensemble)).predict_learners(X)
    assert_allclose(list(restored.values()), list(ensemble.predict_learners(X).values()))
    assert len(restored) == 5


def test_grid_search_over_a_pipeline():
    X, data = frozen()
    pipeline = make_pipeline(StandardScaler(), SuperLearner(folds=2, random_state=0))
    search = GridSearchCV(pipeline, {"superlearner__learners": [["mean"], ["mean", "mars"]]}, cv=2)
    assert search.fit(X, data.hinged).best_params_ == {"superlearner__learners": ["mean", "mars"]}


def test_as_nuisance_learners_in_doubleml():
    doubleml = pytest.importorskip("doubleml")
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 3))
    treated = (rng.random(1000) < expit(X[:, 0])).astype(float)
    y = 2 * treated + 2 * X[:, 0] + np.abs(X[:, 1]) + rng.normal(size=1000)
    data = doubleml.DoubleMLData.from_arrays(X, y, treated)
    nuisances = SuperLearner(folds=3, random_state=0), SuperLearnerClassifier(folds=3, random_state=0)
    model = doubleml.DoubleMLIRM(data, *nuisances, draw_sample_splitting=False)
    halves = np.arange(500), np.arange(500, 1000)
    model.set_sample_splitting([halves, halves[::-1]]).fit()
    assert abs(model.coef[0] - 2) < 3 * model.se[0] < 0.5

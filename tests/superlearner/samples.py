"""Synthetic data and small learners for the tests."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.base import BaseEstimator, RegressorMixin

from superlearner import SuperLearner, SuperLearnerClassifier

REFERENCE = Path(__file__).parent / "reference"
TARGETS = ["gaussian", "binomial", "fractional", "multinomial"]


def frozen():
    """The columns of X, and the whole table, of the data that R was run on."""
    data = pd.read_csv(REFERENCE / "synthetic.csv")
    return data.filter(regex=r"^x\d"), data


def family_of(target):
    return "binomial" if target == "fractional" else target


def ensemble_for(target, learners=None, **settings):
    settings = {"folds": 3, "random_state": 0, "warn": False, **settings}
    if target == "multinomial":
        return SuperLearnerClassifier(learners, **settings)
    return SuperLearner(learners, family=family_of(target), **settings)


def means(ensemble, X):
    return getattr(ensemble, "predict_proba", ensemble.predict)(X)


def mixed(n=300, seed=0):
    """A frame of every column type, a binary outcome, and its true probability."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "age": rng.normal(50, 10, n),
            "site": rng.choice(["north", "south", "east"], n),
            "smoker": rng.random(n) < 0.4,
            "grade": pd.Categorical(rng.choice(["<5", "5+"], n), ["<5", "5+", "unused"]),
            "noise": rng.normal(size=n),
        }
    )
    truth = expit(0.1 * (X.age - 50) + 1.5 * (X.site == "north") - X.smoker).to_numpy()
    return X, (rng.random(n) < truth).astype(float), truth


class Faulty(RegressorMixin, BaseEstimator):
    """Predicts its first column, unless it was given one of `bad_sizes` rows."""

    def __init__(self, bad_sizes=(), fault="raise"):
        self.bad_sizes = bad_sizes
        self.fault = fault

    def fit(self, X, y):
        self.is_bad_ = len(y) in self.bad_sizes
        if self.is_bad_ and self.fault == "raise":
            raise RuntimeError("out of cheese")
        return self

    def predict(self, X):
        return np.asarray(X)[:, 0] * (np.nan if self.is_bad_ else 1)

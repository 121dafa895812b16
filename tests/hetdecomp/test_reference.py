"""The paper's estimator against the output of its first author's R code."""

import json

import numpy as np
import pandas as pd
import pytest

import hetdecomp as hd
from tests.hetdecomp.samples import REFERENCE

EXPECTED = json.loads((REFERENCE / "two_studies_decomposition.json").read_text())


@pytest.fixture(scope="module")
def fit():
    data = pd.read_csv(REFERENCE / "two_studies.csv")
    return hd.theta(
        data, "study", "a", "y", ["w0", "w1", "w2"], "m", learners=["glm"], folds=1, control=hd.Control.paper()
    )


def assert_matches(ours, name, keys):
    expected = pd.DataFrame(EXPECTED[name]).set_index(keys)
    ours = ours.set_index(keys).loc[expected.index]
    for column in expected:
        known = expected[column].notna()
        tolerance = {"rtol": 0.02} if "std_error" in column else {"rtol": 1e-6, "atol": 0}
        np.testing.assert_allclose(ours.loc[known, column], expected.loc[known, column], **tolerance)


def test_theta_matches_r(fit):
    assert_matches(fit.tidy(), "theta", ["outcome_study", "mediator_study", "covariate_study"])


def test_delta_matches_r(fit):
    assert_matches(hd.delta_decomp(fit).tidy(), "delta", "component")


def test_tau_matches_r(fit):
    assert_matches(hd.tau_decomp(fit).tidy(), "tau", "component")

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.linear_model import LogisticRegression

import hetdecomp as hd
from hetdecomp.nuisance import directions
from tests.hetdecomp.samples import quick_fit, sites

pytestmark = pytest.mark.filterwarnings("ignore::hetdecomp.HetdecompWarning")
TIMID = ["mean", LogisticRegression(C=1e-4)]
NOT_ADAPTED = hd.Control(adapt_learners=False)


def timid_fit(data, library=TIMID, **options):
    return quick_fit(data, learners={"study": library, "study_given_mediator": library, "default": "glm"}, **options)


def chances(data, nuisance="study", **options):
    return timid_fit(data, **({"folds": 1} | options)).analysis.cross_fits[0].predictions[nuisance]


def logistic(data, columns):
    return sm.MNLogit(data["site"], sm.add_constant(data[columns])).fit(disp=False).predict()


@pytest.mark.parametrize("k", [2, 4, 9])
def test_a_shrunken_model_of_the_study_gets_the_slopes_of_maximum_likelihood(k):
    data = sites(1000 * k, k)
    expected = logistic(data, ["age", "weight"])
    options = {"covariates": ["age", "weight"]}
    # The discriminants are close to the likelihood's directions, but not the same.
    np.testing.assert_allclose(chances(data, **options), expected, atol=2e-3)
    assert np.abs(chances(data, control=NOT_ADAPTED, **options) - expected).max() > 0.02


def test_the_model_given_the_mediator_is_mended_too():
    data = sites(3000)
    np.testing.assert_allclose(
        chances(data, "study_given_mediator", covariates="age"), logistic(data, "age"), atol=3e-3
    )


def test_a_survey_weight_counts_as_that_many_rows():
    data = sites(3000).assign(weight=lambda d: 1 + 2 * ((d["age"] > 0) & (d["site"] == "A")))
    repeated = data.loc[data.index.repeat(data["weight"])]
    found = chances(data, covariates="age", weights="weight", control=hd.Control(rescale_weights=False))
    np.testing.assert_allclose(found, logistic(repeated, "age")[~repeated.index.duplicated()], atol=1e-4)


def test_case_mix_is_as_uncertain_as_the_slope_that_carries_it():
    """B is older by 0.3 and nothing changes the effect, so case mix is 0.3 × the error of A's slope of the effect."""
    data, random = sites(20_000, k=2), np.random.default_rng(1)
    data["age"], data["score"] = random.normal(0.3 * (data["site"] == "B")), random.normal(size=20_000)
    # The weights' variance is exp(0.3²) − 1, a little above 0.3².
    exact = np.sqrt(np.expm1(0.3**2) * 4 / 10_000)

    def std_error(**options):
        fit = timid_fit(data, outcome="score", covariates="age", mediators=None, folds=5, **options)
        return (fit["A", "A", "B"] - fit["A", "A", "A"]).std_error

    assert std_error() == pytest.approx(exact, rel=0.1)
    assert std_error(control=NOT_ADAPTED) < exact / 2


def test_no_weight_grows_much_past_four_times_the_even_one():
    data = sites(3000, k=2).assign(age=lambda d: d["age"] + 3 * (d["site"] == "B"))
    found = chances(data, covariates="age")
    assert logistic(data, "age").min() < 1e-4
    assert 0.1 < found.min() < 0.125
    np.testing.assert_allclose(found.sum(axis=1), 1)


def test_small_probabilities_that_the_ensemble_found_stay_small():
    data = sites(3000, k=2).assign(age=lambda d: d["age"] + 3 * (d["site"] == "B"))
    assert chances(data, covariates="age", library=["mean", "glm"]).min() < 0.01


def test_many_columns_of_noise_unsettle_it_far_less_than_a_logistic_regression():
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(300, 100))).add_prefix("noise")
    data, options = sites(300, k=2).join(noise), {"covariates": list(noise), "folds": 5}
    assert chances(data, **options).var() < chances(data, library=["glm"], **options).var() / 3


def test_the_column_that_matters_is_found_among_more_than_are_used(monkeypatch):
    monkeypatch.setattr(directions, "_MOST_COLUMNS", 1)
    data = sites(6000).assign(age=lambda d: d["age"] + 0.3 * (d["site"] == "C"))
    np.testing.assert_allclose(chances(data, covariates=["race", "weight", "age"]), logistic(data, "age"), atol=0.02)


def test_one_learner_is_left_as_the_user_chose_it():
    data = sites()
    np.testing.assert_allclose(chances(data, library=["mean"]).std(axis=0), 0, atol=1e-12)


def test_without_covariates_each_study_keeps_its_share():
    data = sites()
    found = chances(data, "study_given_mediator", covariates=None)
    np.testing.assert_allclose(found.mean(axis=0), data["site"].value_counts(normalize=True).sort_index(), atol=1e-5)

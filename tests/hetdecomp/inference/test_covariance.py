"""Every variance against the dense n × K³ calculation, and against statsmodels."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats

import hetdecomp as hd
from hetdecomp.data.design import SamplingDesign
from hetdecomp.data.sample import Rows
from hetdecomp.inference import covariance
from hetdecomp.inference.influence import OneStep, factorize
from tests.hetdecomp import exact
from tests.hetdecomp.samples import numbers, quick_fit, sites

SANDWICH = hd.Control(small_sample=False)
DESIGNS = {
    "independent": {},
    "weighted": {"weights": "weight"},
    "nested clusters": {"cluster": "family", "weights": "weight"},
    "clusters across studies": {"cluster": "nurse"},
}


def dense_forms(k, shares=None):
    """(5, K³, K³) by polarisation of the plain formulas."""
    basis = np.eye(k**3).reshape(-1, k, k, k)
    forms = [[exact.true_tau(a + b, shares) - exact.true_tau(a - b, shares) for a in basis] for b in basis]
    return np.moveaxis(forms, 2, 0) / 4


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
def test_standard_errors_and_corrections_match_the_dense_covariance(design):
    data = sites().assign(nurse=np.arange(600) % 40)
    fit = quick_fit(data, **design, control=SANDWICH)
    sigma = exact.plain_covariance(exact.influence_matrix(fit), data["site"], data.get(design.get("cluster")))
    theta = exact.theta_array(fit).ravel()
    np.testing.assert_allclose(fit.tidy()["std_error"] ** 2, np.diag(sigma))

    contrasts = np.array([exact.true_delta(unit.reshape(3, 3, 3), 2, 0) for unit in np.eye(27)])
    delta = hd.delta_decomp(fit, "C", "A").tidy()
    np.testing.assert_allclose(delta["std_error"] ** 2, np.diag(contrasts.T @ sigma @ contrasts))
    assert (fit["A", "A", "A"] - fit["A", "A", "C"]).std_error == pytest.approx(delta["std_error"][1])

    forms = dense_forms(3, [0.2, 0.3, 0.5])
    tau = hd.tau_decomp(fit, study_weights={"A": 2, "B": 3, "C": 5}).tidy()
    np.testing.assert_allclose(tau["estimate"], forms @ theta @ theta)
    np.testing.assert_allclose(tau["std_error"] ** 2, [4 * theta @ q @ sigma @ q @ theta for q in forms])
    np.testing.assert_allclose(tau["estimate"] - tau["corrected"], [np.trace(q @ sigma) for q in forms])


def test_the_test_of_tau_follows_the_weighted_chi_squared_law():
    data = sites()
    fit = quick_fit(data, control=replace(SANDWICH, draws=20_000))
    sigma = exact.plain_covariance(exact.influence_matrix(fit), data["site"])
    squares = np.random.default_rng(1).chisquare(1, (100_000, 27))
    tau = hd.tau_decomp(fit, test="unweighted").tidy()
    weights = [np.linalg.eigvals(q @ sigma).real for q in dense_forms(3)]
    expected = [np.mean(squares @ w >= value) for w, value in zip(weights, tau["estimate"], strict=True)]
    assert max(expected) > 0.1
    np.testing.assert_allclose(tau["p_value"], expected, atol=0.015)


def test_block_size_changes_nothing(monkeypatch):
    fit = quick_fit(cluster="family", repeats=2)
    whole = hd.tau_decomp(fit).tidy()
    monkeypatch.setattr(covariance, "_BLOCK_VALUES", 400)
    pieces = hd.tau_decomp(hd.ThetaFit(fit.analysis)).tidy()
    exact_columns = ["estimate", "std_error", "corrected"]
    np.testing.assert_allclose(pieces[exact_columns], whole[exact_columns])
    np.testing.assert_allclose(pieces["conf_high"], whole["conf_high"], rtol=0.15)


def test_clustered_weighted_effects_match_statsmodels():
    data = sites()
    design = DESIGNS["nested clusters"]
    fit = quick_fit(data, outcome="score", covariates=[], mediators=[], folds=1, control=SANDWICH, **design)
    for effect in fit.study_effects().itertuples():
        rows = data[data["site"] == effect.study]
        options = {"groups": rows["family"], "use_correction": False}
        model = smf.wls("score ~ moved", rows, weights=rows["weight"]).fit(cov_type="cluster", cov_kwds=options)
        g = rows["family"].nunique()
        assert effect.estimate == pytest.approx(model.params["moved"])
        assert effect.std_error == pytest.approx(model.bse["moved"] * np.sqrt(g / (g - 1)))
        assert effect.conf_high == pytest.approx(effect.estimate + stats.t.ppf(0.975, g - 1) * effect.std_error)


def test_scaling_all_weights_changes_nothing():
    data = sites()
    scaled = data.assign(weight=data["weight"] * 1234.5)
    first, second = (hd.tau_decomp(quick_fit(each, weights="weight"), study_weights="size") for each in (data, scaled))
    np.testing.assert_allclose(numbers(first), numbers(second), rtol=1e-6, atol=1e-12)


def each_pass(fit):
    analysis = fit.analysis
    settings = replace(analysis.settings, repeats=1, imputations=0)
    for cross_fit in analysis.cross_fits:
        alone = replace(analysis, settings=settings, cross_fits=(replace(cross_fit, imputation=0, repeat=0),))
        single = hd.ThetaFit(alone)
        yield single["B", "B", "A"] - single["A", "A", "A"]


def test_imputations_are_pooled_by_rubins_rules():
    data = sites()
    data.loc[::3, "ill"] = np.nan
    fit = quick_fit(data, missing="impute", imputations=4, control=SANDWICH)
    estimates, errors = np.array([(each.estimate, each.std_error) for each in each_pass(fit)]).T
    within = np.mean(errors**2)
    between = 1.25 * np.var(estimates, ddof=1)
    pooled = fit["B", "B", "A"] - fit["A", "A", "A"]
    assert between > 0
    assert pooled.estimate == pytest.approx(estimates.mean())
    assert pooled.std_error**2 == pytest.approx(within + between)
    law = stats.t(3 * (1 + within / between) ** 2, pooled.estimate, pooled.std_error)
    assert pooled.conf_int() == pytest.approx(law.interval(0.95))


def test_repeats_use_one_rule_for_estimate_error_interval_and_p_value():
    data = sites()
    fit = quick_fit(data, repeats=3, control=SANDWICH)
    singles = list(each_pass(fit))
    estimates = np.array([each.estimate for each in singles])
    influence = np.mean([each.influence() for each in singles], axis=0)
    variance = exact.plain_covariance(influence[:, None], data["site"])[0, 0] + np.var(estimates, ddof=1) / 3
    row = hd.delta_decomp(fit, "A", "B").tidy().iloc[2]
    assert len(set(estimates)) == 3
    assert (row["estimate"], row["std_error"] ** 2) == pytest.approx((estimates.mean(), variance))
    assert (row["conf_low"], row["conf_high"]) == pytest.approx(
        stats.norm.interval(0.95, estimates.mean(), variance**0.5)
    )
    assert row["p_value"] == pytest.approx(2 * stats.norm.sf(abs(estimates.mean()) / variance**0.5))


def test_simultaneous_intervals_have_their_joint_level():
    data = sites()
    fit = quick_fit(data, control=hd.Control(draws=20_000, small_sample=False))
    sigma = exact.plain_covariance(exact.influence_matrix(fit), data["site"])
    noise = np.random.default_rng(2).multivariate_normal(np.zeros(27), sigma, 50_000).T.reshape(3, 3, 3, -1)
    errors = np.vstack([exact.true_delta(noise, *pair) for pair in [(0, 1), (0, 2), (1, 2)]])
    table = hd.delta_pairs(fit).tidy()
    half_width = (table["simultaneous_high"] - table["estimate"]).to_numpy()
    assert (np.abs(errors) <= half_width[:, None]).all(axis=0).mean() == pytest.approx(0.95, abs=0.008)


def test_standard_errors_hold_when_a_few_rows_carry_the_weights():
    """With the nuisances fixed and only the outcome random, the variance is known exactly."""
    random = np.random.default_rng(3)
    n = 200
    study = np.arange(n) % 2
    treatment = np.arange(n) // 2 % 2
    rows = Rows((0, 1), study, treatment, SamplingDesign(np.ones(n)), np.arange(n))
    chance = special.expit(random.normal(0, 2.5, n))
    e = np.column_stack([1 - chance, chance])
    g = np.full((n, 2), 0.5)
    predictions = {"outcome": 0 * g, "integrated_outcome": np.zeros((n, 2, 2, 2)), "treatment": g, "study": e}
    members = np.flatnonzero(study == 0)
    cell = np.array([[0], [0], [1]])

    def variance():
        fit = OneStep(rows, factorize(rows, random.normal(size=n), predictions), normalize=True)
        return np.sum((fit.influence(members, cell, np.array([[0.0], [1.0]])) / n) ** 2)

    odds = (chance / (1 - chance))[(study == 0) & (treatment == 1)]
    assert odds.max() > odds.sum() / 5
    assert np.mean([variance() for _ in range(1000)]) == pytest.approx(np.sum((odds / odds.sum()) ** 2), rel=0.15)


def test_a_constant_error_in_the_outcome_model_does_not_inflate_normalised_standard_errors():
    data = sites().assign(score=lambda d: d["score"] + 20 * d["moved"])
    crude, adjusted = (
        quick_fit(data, outcome="score", covariates=[], mediators=[], folds=1, learners=learner)
        for learner in ("mean", "glm")
    )
    np.testing.assert_allclose(numbers(crude)[:, :2], numbers(adjusted)[:, :2])

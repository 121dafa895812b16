"""The numbers of published studies and of a summary as target, against plain implementations."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import hetdecomp as hd
from hetdecomp.published.tilt import tilt_to
from tests.hetdecomp.published.papers import COVARIATES, PAPERS, fitted, trials

PLAIN = {"learners": "mean", "folds": 1, "treatment_probability": 0.5, "control": hd.Control(small_sample=False)}


def plain_tilt(h, means, own_weights=1.0):
    """Solves Σ w (h − means) = 0 for w = exp(λ′h), as Signorovitch and others do."""
    gaps = (h - means) / h.std(axis=0)
    found = optimize.root(lambda slopes: (own_weights * np.exp(gaps @ slopes)) @ gaps, np.zeros(h.shape[1]), tol=1e-13)
    weights = own_weights * np.exp(gaps @ found.x)
    return weights / weights.sum()


def test_the_tilt_equals_a_plain_one():
    data = trials().assign(weight=lambda rows: 1 + rows["age"] % 3)
    fit = fitted(data=data, weights="weight")
    h = np.column_stack([data["age"], data["age"] ** 2, data["female"], data["stage"] == "II", data["stage"] == "III"])
    own_weights = (data["weight"] / data.groupby("study")["weight"].transform("mean")).to_numpy()
    (tilts,) = fit.analysis.published.tilts
    for paper, tilt in zip(PAPERS.itertuples(), tilts, strict=True):
        square = paper.age_mean**2 + paper.age_sd**2 * (paper.n - 1) / paper.n
        means = [paper.age_mean, square, paper.female_mean, paper.stage_II_mean, paper.stage_III_mean]
        np.testing.assert_allclose(tilt.weights, plain_tilt(h, means, own_weights), rtol=1e-6)


@pytest.mark.parametrize("slips", [[9999], [19577, 9999, 18, 96], [19991231]])
def test_mistyped_values_among_the_rows_do_not_keep_the_others_from_matching(slips):
    years = np.r_[np.random.default_rng(0).normal(1985, 10, 2000).round(), slips]
    tilt = tilt_to(years[:, None], np.ones(len(years)), np.array([1991.9]), np.array([2.6]), 10**9)
    proper = years[:2000] - 1991.9
    expected = plain_tilt(np.column_stack([proper, proper**2]), [0, 2.6**2])
    np.testing.assert_allclose(tilt.weights, np.r_[expected, np.zeros(len(slips))], atol=1e-9)


def test_a_share_of_nothing_leaves_those_rows_out():
    columns = trials()[["age", "female"]].to_numpy(float)
    tilt = tilt_to(columns, np.ones(len(columns)), np.array([61, 0.0]), np.array([np.nan, np.nan]), 100)
    men = trials()["female"].to_numpy() == 0
    assert not tilt.weights[~men].any()
    np.testing.assert_allclose(tilt.weights[men], plain_tilt(columns[men, :1], [61]), rtol=1e-6)


@pytest.mark.parametrize("scale", ["difference", "risk_ratio"])
@pytest.mark.parametrize("studies", [1, 3])
def test_both_parts_and_their_errors_equal_a_plain_implementation(scale, studies):
    """The paper omits the stage, so that all three parts of the error of case mix count."""
    data = trials(studies, 3000 // studies)
    paper = {"study": "P", "n": 60, "female_mean": 0.7, "difference": 1.2, "std_error": 0.3}
    paper |= {"risk_ratio": np.exp(0.2), "log_std_error": 0.05}
    effect, std_error = (1.2, 0.3) if scale == "difference" else (0.2, 0.05)
    fit = fitted(paper, data, covariates=["female", "stage"], **PLAIN)
    found = hd.delta_decomp(fit, "S0", "P", scale=scale).tidy().set_index("component")

    x = pd.get_dummies(data[["female", "stage"]], drop_first=True).to_numpy(float)
    design = np.column_stack([x, pd.get_dummies(data["study"]).to_numpy(float)])
    female = data[["female"]].to_numpy(float)
    weights = plain_tilt(female, [0.7])
    own = (data["study"] == "S0").to_numpy() / (data["study"] == "S0").sum()
    family = sm.families.Gaussian() if scale == "difference" else sm.families.Poisson()
    case_mix = of_slopes = 0.0
    in_paper = in_own = np.zeros(len(data))
    for arm, sign in ((0, -1), (1, 1)):
        rows = data["a"] == arm
        model = sm.GLM(data["y"][rows], design[rows], family).fit(cov_type="HC0")
        outcome = model.predict(np.column_stack([x, np.tile(np.eye(studies)[0], (len(x), 1))]))
        case_mix += sign * (family.link(weights @ outcome) - family.link(own @ outcome))
        if scale == "difference":
            gradient = (weights - own) @ x
            in_paper = in_paper + sign * outcome
            in_own = in_own + sign * outcome
        else:
            gradient = (weights * outcome / (weights @ outcome) - own * outcome / (own @ outcome)) @ x
            in_paper = in_paper + sign * outcome / (weights @ outcome)
            in_own = in_own + sign * outcome / (own @ outcome)
        of_slopes += gradient @ model.cov_params().to_numpy()[:3, :3] @ gradient
    line = sm.WLS(in_paper, sm.add_constant(female), weights).fit()
    of_published_mean = line.params[1] ** 2 * 0.7 * 0.3 / 60
    of_rows = np.sum((weights * line.resid - own * (in_own - own @ in_own)) ** 2)

    # The ridge on our slopes is worth one row of 1,500.
    assert found.loc["case_mix", "estimate"] == pytest.approx(case_mix, rel=0.005)
    assert found.loc["case_mix", "std_error"] == pytest.approx(
        np.sqrt(of_slopes + of_published_mean + of_rows), rel=0.01
    )
    effects = fit.study_effects(scale=scale).set_index("study")
    assert effects.loc["P", ["estimate", "std_error"]].tolist() == pytest.approx([effect, std_error])
    assert found.loc["total", "estimate"] == pytest.approx(effect - effects.loc["S0", "estimate"])


def test_an_unadjusted_effect_shares_the_noise_of_its_table_and_an_adjusted_one_keeps_its_own():
    """Against the same paper with countless people, whose Table 1 has no noise."""
    papers = pd.concat([PAPERS.head(1).drop(columns="age_sd")] * 3, ignore_index=True)
    papers = papers.assign(study=["crude", "adjusted", "exact"], adjusted=["no", "yes", "no"], n=[400, 400, 10**12])
    fit = fitted(papers)

    def variance(study, component):
        return hd.delta_decomp(fit, "S0", study).tidy().set_index("component").loc[component, "std_error"] ** 2

    of_table = variance("crude", "case_mix") - variance("exact", "case_mix")
    rest = variance("exact", "effect_heterogeneity")
    assert of_table > 0.0003
    assert variance("crude", "effect_heterogeneity") == pytest.approx(rest - of_table)
    assert variance("adjusted", "effect_heterogeneity") == pytest.approx(rest)
    assert fit.study_effects()["std_error"].tail(3).tolist() == pytest.approx([0.13] * 3)


@pytest.mark.parametrize("scale", ["difference", "risk_ratio"])
def test_the_studies_with_rows_keep_their_numbers(scale):
    papers = PAPERS.assign(risk_ratio=[1.1, 1.2], log_std_error=0.02)
    fit = fitted(papers)
    alone = fitted(None)
    expected = hd.delta_pairs(alone, scale=scale, simultaneous=False).tidy()
    found = hd.delta_pairs(fit, scale=scale, simultaneous=False).tidy()
    pd.testing.assert_frame_equal(found[found["comparison"].isin(alone.studies)].reset_index(drop=True), expected)
    pd.testing.assert_frame_equal(hd.tau_decomp(fit.without_published()).tidy(), hd.tau_decomp(alone).tidy())

    # Among a published study's own people, its effect is the one that it reported.
    own = fit.study_effects(scale=scale).set_index("study")
    there = fit.study_effects(scale=scale, population="Bo 2015").set_index("study")
    assert there.loc["Bo 2015", ["estimate", "std_error"]].tolist() == pytest.approx(
        own.loc["Bo 2015", ["estimate", "std_error"]].tolist(), rel=1e-4
    )


def summary_of(people):
    shares = {f"stage_{level}_mean": share for level, share in people["stage"].value_counts(normalize=True).items()}
    age = people["age"]
    return hd.Summary(
        n=len(people), age_mean=age.mean(), age_sd=age.std(), female_mean=people["female"].mean(), **shares
    )


@pytest.mark.parametrize("model", ["additive", "saturated"])
@pytest.mark.parametrize("scale", ["difference", "risk_ratio"])
def test_a_summary_gives_what_the_targets_rows_give(model, scale):
    """The target is a standard deviation older, and so small that its own noise is much of the standard error."""
    data = trials(2, 1500)
    people = trials(4, 40, seed=1).query("study == 'S3'")[COVARIATES]
    people = people.assign(age=people["age"] + 4)
    by_rows, by_summary = (
        fitted(None, data, model=model, target=target).study_effects(scale=scale, population="target")
        for target in (people, summary_of(people))
    )
    assert (abs(by_summary["estimate"] - by_rows["estimate"]) < 0.4 * by_rows["std_error"]).all()
    np.testing.assert_allclose(by_summary["std_error"], by_rows["std_error"], rtol=0.1)


@pytest.mark.parametrize("sd", [1.0, 0.8])
def test_the_shape_is_doubted_as_far_as_the_sd_departs_from_what_the_mean_predicts(sd):
    """A tilt to another mean leaves a normal variable's SD at 1, and its square has the variance 2."""
    column = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)[:, None]
    tilt = tilt_to(column, np.ones(len(column)), np.array([0.5]), np.array([sd]), 10**6)
    assert tilt.unknown_shape == pytest.approx((1 - sd**2) ** 2 / 2, abs=0.002)

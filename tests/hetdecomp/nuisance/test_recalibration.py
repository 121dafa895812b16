import numpy as np
import pytest
import statsmodels.formula.api as smf
from sklearn.linear_model import Ridge

import hetdecomp as hd
from hetdecomp.nuisance import directions
from superlearner import GLM
from tests.hetdecomp.samples import quick_fit, sites

pytestmark = pytest.mark.filterwarnings("ignore::hetdecomp.HetdecompWarning")
TIMID = {"outcome": ["mean", Ridge(alpha=3000)], "integrated_outcome": [GLM(formula="moved * (age + site)")]}


def plug_in_errors(control, mediators):
    """Age alone modifies the effect and differs by site; the mediator's slope is 1, and it moves by 1 more in B."""
    data, random = sites(3000, k=2), np.random.default_rng(1)
    in_b = 1.0 * (data["site"] == "B")
    data["age"] += in_b
    data["school"] = random.normal(size=3000) + data["moved"] * in_b
    data["score"] = data["school"] + data["moved"] * data["age"] + 0.3 * random.normal(size=3000)
    fit = quick_fit(data, outcome="score", mediators=mediators, learners=TIMID | {"default": "glm"}, control=control)
    case_mix = (fit["B", "B", "B"] - fit["B", "B", "A"]).plug_in - np.ptp(data.groupby("site")["age"].mean())
    return np.abs([case_mix, (fit["B", "B", "A"] - fit["A", "A", "A"]).plug_in - 1])


@pytest.mark.parametrize("mediators", ["school", None])
def test_a_shrunken_ensemble_gets_back_the_slopes_that_the_decomposition_reads(mediators):
    assert plug_in_errors(hd.Control(adapt_learners=False), mediators).min() > 0.4
    assert plug_in_errors(hd.Control(), mediators).max() < 0.2


def std_error(data, component, **options):
    table = hd.delta_decomp(quick_fit(data, outcome="score", folds=5, **options), "A", "B").tidy()
    return table.set_index("component")["std_error"][component]


@pytest.mark.parametrize("mediators", ["school", None])
def test_case_mix_is_as_uncertain_as_the_mean_of_a_modifier(mediators):
    """The effect is 2 × age in both sites, so case mix is 2 × the difference in mean age."""
    data, random = sites(4000, k=2), np.random.default_rng(1)
    data["age"] = random.normal(size=4000)
    data["score"] = 2 * data["moved"] * data["age"] + random.normal(size=4000)
    exact = 2 * np.sqrt((1 / data["site"].value_counts()).sum())
    assert std_error(data, "case_mix", mediators=mediators) == pytest.approx(exact, rel=0.05)
    assert std_error(data, "case_mix", mediators=mediators, control=hd.Control(interactions=False)) < exact / 3


@pytest.mark.parametrize("slopes", [[[2, 2], [0, 0]], [[0, 2], [0, 2]], [[2, -2], [-2, 2]]], ids=str)
def test_mediator_variability_is_as_uncertain_as_the_slopes_of_its_own_study_and_arm_make_it(slopes):
    data, random, slopes = sites(4000, k=2), np.random.default_rng(1), np.array(slopes)
    data["school"] = random.normal(size=4000)
    data["score"] = slopes[1 * (data["site"] == "B"), data["moved"]] * data["school"] + random.normal(size=4000)
    exact = np.sqrt((slopes[0] ** 2 / data.groupby(["site", "moved"]).size().unstack()).sum(axis=None).sum())
    options = {"control": hd.Control(small_sample=False)}
    assert std_error(data, "mediator_variability", **options) == pytest.approx(exact, rel=0.06)
    options = {"control": hd.Control(small_sample=False, adapt_learners=False)}
    assert std_error(data, "mediator_variability", **options) < 0.8 * exact


def own_predictions(fit):
    rows = fit.analysis.rows
    return fit.analysis.cross_fits[0].predictions["outcome"][np.arange(len(rows)), rows.study]


def test_a_model_that_is_right_is_mostly_left_as_it_was():
    def is_unchanged(seed):
        data = sites(seed=seed)
        data["score"] = data["age"] + data["school"] + np.random.default_rng([1, seed]).normal(size=600)
        plain = smf.ols("score ~ age + race + school + site * moved", data).fit().fittedvalues
        return np.allclose(own_predictions(quick_fit(data, outcome="score", folds=1)), plain, atol=1e-5)

    assert sum(map(is_unchanged, range(30))) >= 24


def test_rare_risks_move_to_their_groups_rates_and_stay_risks():
    data, random = sites(40_000, k=2), np.random.default_rng(1)
    data["frail"] = random.random(40_000) < 0.1
    data["ill"] = random.random(40_000) < np.where(data["frail"], np.where(data["moved"], 0.08, 0.01), 0.02)
    data["predicted"] = own_predictions(quick_fit(data, covariates=["frail", "age"], folds=1))
    rates = data.groupby(["frail", "moved"])[["ill", "predicted"]].mean()
    np.testing.assert_allclose(rates["predicted"], rates["ill"], atol=0.004)
    assert data["predicted"].between(0, 1, inclusive="neither").all()


def test_a_modifier_is_found_among_more_covariates_than_get_products(monkeypatch):
    monkeypatch.setattr(directions, "_MOST_COLUMNS", 2)
    data, random = sites(2000, k=2), np.random.default_rng(1)
    data["score"] = 2 * data["moved"] * data["age"] + random.normal(size=2000)
    fit = quick_fit(data, outcome="score", covariates=["race", "weight", "age"])
    assert np.std(own_predictions(fit) - 2 * data["moved"] * data["age"]) < 0.2


def test_a_formula_gets_no_terms_that_it_does_not_name():
    data = sites().assign(score=lambda d: d["score"] + 3 * d["moved"] * d["age"])
    learners = {"outcome": GLM(formula="age + moved"), "default": "glm"}
    fit = quick_fit(data, outcome="score", learners=learners, folds=1)
    np.testing.assert_allclose(own_predictions(fit), smf.ols("score ~ age + moved", data).fit().fittedvalues, atol=1e-6)


def test_one_modest_modifier_among_many_covariates_gets_its_whole_slope():
    """A ridge on all twenty products would shrink it by half or more, and case mix's standard error with it."""
    others = [f"other{i}" for i in range(19)]

    def slope_over_least_squares(seed):
        data, random = sites(2000, k=2, seed=seed), np.random.default_rng([1, seed])
        data[["age", *others]] = random.normal(size=(2000, 20))
        data["score"] = 0.25 * data["moved"] * data["age"] + random.normal(size=2000)
        data["fitted"] = own_predictions(quick_fit(data, outcome="score", covariates=["age", *others], folds=1))
        terms = f"site * moved + moved * age + school + {' + '.join(others)}"
        ours, plain = (smf.ols(f"{name} ~ {terms}", data).fit().params["moved:age"] for name in ("fitted", "score"))
        return ours / plain

    assert np.mean([slope_over_least_squares(seed) for seed in range(10)]) == pytest.approx(1, abs=0.05)

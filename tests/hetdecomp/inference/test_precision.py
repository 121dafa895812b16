"""The precision-weighted test of τ²: its level, its power, and its agreement with the interval."""

import numpy as np
import pytest
from scipy import stats

import hetdecomp as hd
from hetdecomp.inference import covariance
from hetdecomp.inference.noise import critical_values, p_values
from hetdecomp.inference.orders import PAPER_TAU_ORDER, by_component, coefficients
from hetdecomp.inference.precision import PrecisionTest
from hetdecomp.inference.quadratic import QuadraticForms
from tests.hetdecomp.samples import quick_fit, sites

pytestmark = pytest.mark.filterwarnings("ignore::hetdecomp.HetdecompWarning")
Y, M, W = np.indices((3, 3, 3)).reshape(3, -1) - 1.0
# As under thin overlap, cells that carry one study's outcomes to another's people are far noisier.
SPREAD = 0.3 + np.abs(Y - W)
SHARES = np.array([0.2, 0.3, 0.5])


def normal_runs(truth, runs, order=PAPER_TAU_ORDER):
    """The true components; and by run, p-values of both tests and the lower bound, when θ̂ is exactly normal."""
    random = np.random.default_rng(0)
    forms = QuadraticForms(coefficients(order, True), SHARES)
    noise = SPREAD * random.normal(size=(2000, 27))
    estimates = truth + SPREAD * random.normal(size=(runs, 27))
    test = PrecisionTest(forms, SHARES[None], noise)
    (plain_null,) = forms.values(noise)
    (plain,) = forms.values(estimates)
    (null,) = test.pieces(noise, plain_null[None])
    (pieces,) = test.pieces(estimates, plain[None])
    weights = test.piece_weights(0, null.mean(axis=1), null.mean(axis=1) > 1e-12)
    null = weights @ null
    results = []
    critical = critical_values(null, 0.9)
    for theta, each, whole in zip(estimates, np.maximum(pieces.T, 0), plain.T, strict=True):
        bound = test.lower_bound(theta, each, weights, critical)
        results.append([p_values(weights @ each, null), p_values(whole, plain_null), bound])
    return forms.values(truth[None])[0, :, 0].round(12), *np.swapaxes(results, 0, 1)


@pytest.mark.parametrize(
    ("truth", "order"),
    [
        (0 * Y, PAPER_TAU_ORDER),
        (3 * Y + Y * M, PAPER_TAU_ORDER),
        (3 * W + 0.3 * M, PAPER_TAU_ORDER[::-1]),
        (0.6 * (Y == M) * (M == W) * Y, "shapley"),
    ],
)
def test_the_level_holds_beside_large_components_and_the_bound_is_below_the_truth(truth, order):
    tau, p_value, _, bound = normal_runs(truth, 1000, order)
    margin = 3 * np.sqrt(0.09 / 1000 + 0.09 / 2000)
    assert (p_value <= 0.1).mean(axis=0)[tau == 0] == pytest.approx(0.1, abs=margin)
    assert ((bound > tau).mean(axis=0) < 0.1 + margin).all()
    assert np.array_equal(bound > 0, p_value <= 1 - 0.9)


def test_far_above_the_noise_the_bound_is_of_the_truths_size():
    tau, _, _, bound = normal_runs(50 * Y, 20)
    assert (tau[3] / 4 < bound[:, 3]).all()
    assert (bound[:, 3] < tau[3]).all()


def test_it_finds_what_the_noisy_cells_drown():
    _, precision, unweighted, _ = normal_runs(0.3 * (Y + M + W), 200)
    assert np.mean(precision[:, 0] <= 0.05) > 0.8
    assert np.mean(unweighted[:, 0] <= 0.05) < 0.4


def power_of_total_and_of_cochran(extrapolation, modification, mediation):
    """Four studies' own effects have variance 1. Noise of SD ``extrapolation`` cancels between two sources."""
    random = np.random.default_rng(0)
    y, m, w = np.indices((4, 4, 4)).reshape(3, -1)

    def draw_noise():
        in_outcomes, in_mediators, in_people = random.normal(size=(3, 4000, 4)) / np.sqrt(3)
        moved = extrapolation * random.normal(size=(4000, 4))
        return (in_outcomes + moved)[:, y] + in_mediators[:, m] + (in_people - moved)[:, w]

    pattern = np.array([-1, -1, 1, 1])
    noise = draw_noise()
    estimates = modification * pattern[y] + mediation * pattern[m] + draw_noise()
    shares = np.full((1, 4), 0.25)
    forms = QuadraticForms(coefficients(PAPER_TAU_ORDER, True), shares)
    test = PrecisionTest(forms, shares, noise)
    (null,) = test.pieces(noise, forms.values(noise))
    (pieces,) = test.pieces(estimates, forms.values(estimates))
    weights = test.piece_weights(0, null.mean(axis=1), null.mean(axis=1) > 1e-12)
    rejects = weights @ pieces > critical_values(weights @ null, 0.95)[:, None]
    noncentrality = 4 * (modification + mediation) ** 2
    return by_component(rejects)["total"].mean(), stats.ncx2.sf(stats.chi2.ppf(0.95, 3), 3, noncentrality)


@pytest.mark.parametrize("modification", [0, 1.7])
def test_under_thin_overlap_the_total_has_the_level_and_the_power_of_cochrans_q(modification):
    total, cochran = power_of_total_and_of_cochran(extrapolation=1.5, modification=modification, mediation=0)
    assert total == pytest.approx(cochran, rel=0.04, abs=0.015)


def test_under_good_overlap_the_total_finds_sources_that_cancel_in_the_studies_own_effects():
    total, _ = power_of_total_and_of_cochran(extrapolation=0, modification=0.9, mediation=-0.9)
    # With equal weights, the sources' sum counts twice: the statistic is 2 χ²₃, plus a χ²₆ that holds the signal.
    random = np.random.default_rng(1)
    of_sum = 2 * random.chisquare(3, 100_000)
    critical = np.quantile(of_sum + random.chisquare(6, 100_000), 0.95)
    noncentrality = 2 * 4 * 0.9**2 * 3
    assert total == pytest.approx(stats.ncx2.sf(critical - of_sum, 6, noncentrality).mean(), abs=0.04)


def test_it_finds_an_interaction_that_no_margin_shows():
    y, w = (axis - SHARES @ [-1, 0, 1] for axis in (Y, W))
    _, precision, _, _ = normal_runs(8 * y * w, 100)
    assert np.mean(precision[:, 1] <= 0.05) > 0.95


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"mediators": None},
        {"covariates": None},
        {"weights": "weight", "cluster": "family", "repeats": 2},
        {"missing": "impute", "imputations": 2},
    ],
)
def test_the_test_and_the_interval_agree_at_any_level_and_the_estimates_do_not_change(changes):
    data = sites(k=4)
    fit = quick_fit(data.assign(ill=data["ill"].mask(data.index % 4 == 0)) if "missing" in changes else data, **changes)
    options = {"order": "shapley", "scale": "odds_ratio", "study_weights": [1, 2, 0, 1]}
    first = hd.tau_decomp(fit, **options).tidy()
    same = ["estimate", "std_error", "percent", "corrected"]
    np.testing.assert_allclose(first[same], hd.tau_decomp(fit, test="unweighted", **options).tidy()[same], atol=1e-12)
    p = first["p_value"][first["p_value"] < 1].max()
    for level in (1 - p - 1e-6, 1 - p + 1e-6, 0.95, 0.9999):
        table = hd.tau_decomp(fit, level=level, **options).tidy()
        assert table["p_value"].equals(first["p_value"])
        rejects = (table["p_value"] <= 1 - level).to_numpy()
        limits = table[["conf_low", "conf_high"]].to_numpy()
        wholes = [0, 0, 0, 2, 2][: len(table)]
        assert np.array_equal(limits[:, 0] > 0, rejects & rejects[wholes] & rejects[0])
        assert (limits[:, 0] <= limits[:, 1]).all()
        assert (limits <= limits[wholes]).all()


def test_draws_stand_in_for_traces_that_are_dear(monkeypatch):
    fit = quick_fit(sites(1500, k=9))
    exact = hd.tau_decomp(fit).tidy()
    monkeypatch.setattr(covariance, "_DEAR_VALUES", 0)
    drawn = hd.tau_decomp(hd.ThetaFit(fit.analysis)).tidy()
    assert not exact["corrected"].equals(drawn["corrected"])
    np.testing.assert_allclose(*(each["estimate"] - each["corrected"] for each in (exact, drawn)), rtol=0.05)
    np.testing.assert_allclose(exact["std_error"], drawn["std_error"], rtol=0.05)
    np.testing.assert_allclose(exact["p_value"], drawn["p_value"], atol=0.02)


@pytest.mark.parametrize("test", ["precision", "unweighted"])
def test_with_two_studies_and_few_clusters_it_is_students_test_of_their_difference(test):
    data = sites(400, k=2).assign(family=lambda frame: frame["site"] + (frame.index % 3).astype(str))
    fit = quick_fit(data, covariates=None, mediators=None, cluster="family", control=hd.Control(draws=40_000))
    delta = hd.delta_decomp(fit).tidy().iloc[0]
    assert delta["p_value"] > 2 * stats.norm.sf(abs(delta["estimate"]) / delta["std_error"]) + 0.02
    assert hd.tau_decomp(fit, test=test).tidy()["p_value"][0] == pytest.approx(delta["p_value"], abs=0.008)


def test_an_unknown_test_is_refused_before_fitting():
    with pytest.raises(hd.HetdecompError, match="precision"):
        hd.tau_decomp(sites(), test="weighted")

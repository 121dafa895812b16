import warnings

import numpy as np
import pytest
from scipy import stats

import hetdecomp as hd
from tests.hetdecomp import exact
from tests.hetdecomp.samples import numbers, quick_fit, sites


def overlap_warning(data, **arguments):
    with pytest.warns(hd.HetdecompWarning) as caught:
        fit = quick_fit(data, **arguments)
    (message,) = [str(each.message) for each in caught if each.category is hd.OverlapWarning]
    assert message in fit.notes
    return fit, message


def test_good_overlap_gives_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not quick_fit().diagnostics().overlap["poor"].any()


def test_poor_overlap_names_the_studies_and_the_covariate_and_measures_it():
    data = sites(9000)
    data["age"] = np.random.default_rng(1).normal(2.0 * (data["site"] == "C"))
    fit, message = overlap_warning(data, mediators=[])
    assert "'A' and 'C'" in message
    assert "'A' and 'B'" not in message
    assert "'age'" in message
    assert "race" not in message
    pair = fit.diagnostics().overlap.set_index(["source", "target"]).loc["A", "C"]
    assert pair["overlap"] == pytest.approx(2 * stats.norm.cdf(-1), abs=0.02)
    assert pair["unsupported"] == pytest.approx(stats.norm.sf(np.log(20), loc=2, scale=2), abs=0.04)


def test_poor_overlap_of_mediators_and_of_arms_is_named():
    data = sites(2000)
    assert "'school'" in overlap_warning(data.assign(school=data["score"] + 6 * (data["site"] == "A")))[1]
    data["moved"] = 1 * (data["age"] + np.random.default_rng(2).normal(0, 0.3, 2000) > 0)
    assert "arms of 'A', 'B' and 'C', mainly in 'age'" in overlap_warning(data)[1]


def test_a_level_that_occurs_once_is_an_overlap_problem():
    data = sites()
    data.loc[data.index[data["site"] == "A"][0], "race"] = "asian"
    fit, message = overlap_warning(data)
    assert "'race' = asian in 'B' and 'C'" in message
    assert np.isfinite(numbers(fit)).all()


def test_clipping_is_counted_and_announced():
    fit = quick_fit(control=hd.Control(clip=0.9))
    (cross_fit,), rows = fit._analysis.cross_fits, fit._analysis.rows
    low = cross_fit.predictions.study < 0.9 * np.bincount(rows.study) / 600
    counts = fit.diagnostics().clipped.query("nuisance == 'study'")
    assert list(counts["clipped"]) == [low[cross_fit.fold == fold].sum() for fold in (0, 1)]
    assert "Clipped" in str(fit)
    unclipped = quick_fit(control=hd.Control(clip=None))
    assert not unclipped.diagnostics().clipped["clipped"].any()
    assert not np.allclose(numbers(fit), numbers(unclipped))


@pytest.mark.filterwarnings("ignore:The learners reported")
def test_effective_sizes_are_the_arm_sizes_when_all_weights_are_equal():
    data = sites()
    sizes = quick_fit(data, learners="mean", folds=1).diagnostics().effective_sizes
    arms = data.groupby(["site", "moved"]).size().unstack()
    np.testing.assert_allclose(sizes[["outcome_control", "outcome_treated"]], arms.loc[sizes["outcome_study"]])
    np.testing.assert_allclose(sizes[["mediator_control", "mediator_treated"]], arms.loc[sizes["mediator_study"]])


def test_the_most_influential_row_is_found_by_its_position_in_the_data():
    data = sites()
    data.loc[123, "score"] = 60
    data.loc[:9, "age"] = np.nan
    with pytest.warns(hd.HetdecompWarning, match="Dropped"):
        fit = quick_fit(data, outcome="score", missing="drop")
    top = fit.diagnostics().influential_rows.iloc[0]
    squares = (exact.influence_matrix(fit) ** 2).sum(axis=1)
    assert top["position"] == 123
    assert top["share_of_variance"] == pytest.approx(squares.max() / squares.sum())

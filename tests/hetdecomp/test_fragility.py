"""Leaving out each study, and the sentences on fragile findings."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import hetdecomp as hd
from hetdecomp.results.fragility import repeat_sentences, study_sentences
from tests.hetdecomp.samples import quick_fit, sites


def copies(*effects, **changes):
    """The same people in every study, with these amounts added to the effect."""
    one = sites(300, k=1)
    parts = [one.assign(site="ABCDE"[s], score=one["score"] + e * one["moved"]) for s, e in enumerate(effects)]
    return quick_fit(pd.concat(parts), outcome="score", **changes)


@pytest.mark.parametrize("test", ["precision", "unweighted"])
def test_leaving_a_study_out_is_giving_it_no_weight(test):
    fit, weights = quick_fit(sites(k=4), cluster="family"), {"A": 1, "B": 0, "C": 2, "D": 4}
    options = {"test": test, "order": "shapley", "scale": "risk_ratio"}
    table = hd.tau_decomp(fit, study_weights=weights, **options).leave_one_out()
    assert list(table) == ["left_out", "component", "corrected", "p_value"]
    assert list(table["left_out"].unique()) == ["A", "C", "D"]
    for study, rows in table.groupby("left_out"):
        expected = hd.tau_decomp(fit, study_weights=weights | {study: 0}, **options).tidy()
        np.testing.assert_allclose(rows[["corrected", "p_value"]], expected[["corrected", "p_value"]])


def test_two_studies_cannot_spare_one():
    tau = hd.tau_decomp(copies(0, 2))
    with pytest.raises(hd.HetdecompError, match="at least three studies"):
        tau.leave_one_out()
    assert tau.fragility() == []


def test_one_study_that_stands_apart_is_named_as_the_source_and_not_as_a_doubt():
    (sentence,) = hd.tau_decomp(copies(0, 0, 2, 0)).fragility()
    assert "comes from study 'C', whose own effect differs" in sentence


@pytest.mark.parametrize("effects", [(0, 0, 0, 0), (0, 0, 2, 2)])
def test_nothing_is_said_without_a_finding_or_about_a_firm_one(effects):
    assert hd.tau_decomp(copies(*effects, repeats=2)).fragility() == []


def test_a_finding_that_the_studys_own_effect_does_not_show_is_called_into_question():
    fit, found = copies(0, 0, 0), pd.Series({"total": 0.015})

    def sentences(*p_values):
        left_out = pd.DataFrame({"left_out": list("ABC"), "component": "total", "p_value": p_values})
        return " ".join(study_sentences(found, left_out, fit, "difference", 0.95))

    assert "hangs on study 'B': without it, p = 0.510" in sentences(0.02, 0.51, 0.06)
    assert "needs each of studies 'A' and 'B'" in sentences(0.3, 0.51, 0.01)
    assert sentences(0.02, 0.06, 0.01) == ""


def test_repeats_that_disagree_are_reported():
    alike, apart = (copies(0, effect, repeats=2, folds=5).analysis for effect in (0, 2))
    mixed = hd.ThetaFit(replace(alike, cross_fits=(alike.cross_fits[0], apart.cross_fits[1])))
    assert "found in 1 of 2 repeats" in hd.tau_decomp(mixed).fragility()[0]
    assert repeat_sentences(pd.Series({"total": 0.03}), pd.DataFrame({"total": [0.02, 0.06]}), 0.95) == []


def test_the_plot_shows_every_left_out_total():
    tau = hd.tau_decomp(copies(0, 0, 2))
    ax = tau.plot("leave_one_out", ax=Figure().add_subplot())
    (dots,) = (each for each in ax.collections if each.get_gid() == "total")
    table = pd.concat([tau.tidy(), tau.leave_one_out()])
    np.testing.assert_allclose(dots.get_offsets()[:, 0], table["corrected"][table["component"] == "total"])
    assert [label.get_text() for label in ax.get_yticklabels()] == ["All studies", *(f"Without {s}" for s in "ABC")]
    assert (dots.get_facecolors()[:, 0] == 1).tolist() == [False, False, False, True]


def test_a_rejected_null_with_a_negative_corrected_value_is_explained():
    tau = hd.tau_decomp(copies(0, 2))
    text = " ".join(replace(tau, _table=tau.tidy().assign(corrected=-0.01, corrected_percent=np.nan)).summary().split())
    assert "The studies differ" in text
    assert "Go by the interval" in text
    assert "cannot be told from zero" not in text

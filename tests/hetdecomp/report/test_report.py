import base64
import html
import re
import sys

import matplotlib
import numpy as np
import pytest

import hetdecomp as hd
from hetdecomp.report import findings, sections
from hetdecomp.report.methods import methods_paragraph
from tests.hetdecomp.presentation.fits import awkward, fitted, four, many, synthetic, twins


@pytest.fixture
def report(tmp_path, monkeypatch):
    """The page's text by section. Drawing is slow and is tested elsewhere, so only the captions are kept."""
    monkeypatch.setattr(sections, "_picture", lambda draw, caption: sections.Picture("", caption))

    def write(fit, **options):
        hd.write_report(fit, tmp_path / "page.html", **options)
        parts = re.findall(r"<h2>(.*?)</h2>(.*?)</section>", (tmp_path / "page.html").read_text("utf-8"), re.DOTALL)
        return {name.split()[0]: " ".join(html.unescape(re.sub("<.*?>", " ", body)).split()) for name, body in parts}

    return write


def test_a_named_pair_is_reported_with_its_own_numbers(report):
    page = report(four(), reference="El Paso", comparison="Boston", level=0.9)
    total = hd.delta_decomp(four(), "El Paso", "Boston", level=0.9).tidy().iloc[0]
    assert next(iter(page)) == "Findings"
    assert "The effect is lower in Boston than in El Paso." in page["Findings"]
    assert f"{total.estimate:.3f} (90% CI {total.conf_low:.3f} to {total.conf_high:.3f})" in page["Findings"]
    assert "causal only if" in page["Findings"]
    assert "picked" not in page["Differences"]


def test_ratios_are_reported_as_ratios(report):
    total = hd.delta_decomp(four(), "Boston", "Denver", scale="risk_ratio").tidy().iloc[0]
    text = report(four(), reference="Boston", comparison="Denver", scale="risk_ratio")["Findings"]
    assert f"ratio of the two effects is {total.ratio:.2f} (95% CI {total.ratio_low:.2f} to" in text


def test_shares_are_the_corrected_ones():
    tau = hd.tau_decomp(four())
    finding, table = findings.about_tau(tau), tau.tidy().set_index("component")
    assert f"standard deviation of {np.sqrt(table['corrected']['total']):.3f}" in finding.detail
    for point, source in zip(finding.points, ["case_mix", "effect_modification", "mediator_variability"], strict=True):
        assert f"about {table['corrected_percent'][source]:.0f}%" in point
        assert ("cannot be told from zero" in point) == (table["p_value"][source] > 0.05)


def test_no_evidence_gets_no_shares_and_is_not_called_agreement(report):
    page = report(twins())
    assert "no clear evidence that the effect differs between study 0 and study 1" in page["Findings"]
    assert "does not show that the studies agree" in page["Findings"]
    assert "%" not in page["Findings"].replace("95%", "")
    assert "SE of %" not in page["Heterogeneity"] and "SE of %" in report(four())["Heterogeneity"]


def test_all_pairs_are_judged_by_simultaneous_intervals(report):
    totals = hd.delta_pairs(many()).tidy().query("component == 'total'")
    clear = (totals["simultaneous_low"] * totals["simultaneous_high"] > 0).sum()
    assert clear < (totals["p_value"] < 0.05).sum()
    page, largest = report(many()), totals.loc[totals["estimate"].abs().idxmax()]
    assert (f"differ in {clear} of the 36 pairs" if clear else "None of the 36 pairs") in page["Findings"]
    assert f"From {largest.reference} to {largest.comparison}. This pair was picked" in page["Differences"]
    assert "All 36 pairs" in page["Differences"]


def test_a_reference_alone_is_compared_with_every_study(report):
    assert "3 comparisons with Denver" in report(four(), reference="denver")["Findings"]


def test_poor_overlap_stands_beside_the_findings(report):
    assert "Poor overlap" in report(awkward())["Findings"]
    assert "cautions" not in report(twins())["Findings"]


def test_without_covariates_case_mix_is_no_finding(report):
    text = report(fitted(synthetic(["A", "B"], 200), covariates=None))["Findings"]
    assert "Case mix:" not in text and "Not assessed" in text


def test_methods_follow_the_settings():
    data = synthetic(["A", "B"], 200).assign(w=np.tile([1, 2], 200), family=np.arange(400) // 4)
    data.loc[::20, "age"] = np.nan
    options = {"weights": "w", "cluster": "family", "missing": "impute", "imputations": 2, "folds": 2, "repeats": 2}
    fit = fitted(data, seed=7, treatment_probability=0.5, control=hd.Control.paper(draws=300), **options)
    text = methods_paragraph(hd.delta_decomp(fit, order="shapley"), hd.tau_decomp(fit, study_weights=[1, 3]))
    plain = methods_paragraph(hd.delta_pairs(awkward()), hd.tau_decomp(awkward()))
    for phrase in (
        "weighted by w",
        "clustering by family",
        "imputed 2 times",
        "2-fold cross-fitting, averaged over 2",
        "not bounded",
        "not normalised",
        "taken as known",
        "averaging over all orders",
        "A 25.0% and B 75.0%",
        "300 multiplier",
        "seed 7",
    ):
        assert phrase in text and phrase not in plain
    for phrase in ("Super Learner of _myGLM and $m$", "without cross-fitting", "No mediators", "simultaneous"):
        assert phrase in plain and phrase not in text


def test_a_saved_fit_gives_the_same_page(report, tmp_path):
    awkward().save(tmp_path / "fit")
    assert report(hd.load(tmp_path / "fit")) == report(awkward())


def test_drawing_needs_no_pyplot_and_keeps_the_users_style(tmp_path, monkeypatch):
    monkeypatch.delattr(matplotlib, "pyplot", raising=False)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    monkeypatch.setitem(matplotlib.rcParams, "text.color", "#123456")
    hd.write_report(twins(), tmp_path / "page.html")
    pictures = re.findall(r'base64,([^"]+)', (tmp_path / "page.html").read_text("utf-8"))
    assert len(pictures) == 5 and not any(b"#123456" in base64.b64decode(picture) for picture in pictures)
    assert matplotlib.rcParams["text.color"] == "#123456"


@pytest.mark.parametrize(
    ("options", "message"),
    [({"comparison": "Boston"}, "needs a reference"), ({"reference": "Paris"}, "no study"), ({"level": 95}, "level")],
)
def test_a_bad_request_leaves_the_old_page(options, message, tmp_path):
    (tmp_path / "page.html").write_text("old")
    with pytest.raises(hd.HetdecompError, match=message):
        hd.write_report(four(), tmp_path / "page.html", **options)
    assert (tmp_path / "page.html").read_text() == "old"


def test_only_a_fit_can_be_reported(tmp_path):
    with pytest.raises(hd.HetdecompError, match="needs a fit"):
        hd.write_report(hd.tau_decomp(twins()), tmp_path / "page.html")

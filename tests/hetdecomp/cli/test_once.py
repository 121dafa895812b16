"""One command computes nothing twice, however many forms its report takes."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import hetdecomp as hd
from hetdecomp.decompositions import tau_with_each_left_out
from hetdecomp.inference.covariance import Covariance
from hetdecomp.inference.pooling import Pooled
from hetdecomp.inference.squares import Squares
from hetdecomp.inference.surface import Surface
from hetdecomp.meta.random_effects import RandomEffects
from hetdecomp.report.request import document_for
from hetdecomp.support.memory import Memory

pytestmark = pytest.mark.filterwarnings("ignore::hetdecomp.HetdecompWarning")

ANALYZE = "analyze data.csv --study site --treatment a --outcome y --covariates x,z --mediators m --learners glm"
ASKED = "--n-jobs 1 --folds 2 --explain --by-study --traits size --subgroups z --population pooled"


def differing_sites(count=5):
    random = np.random.default_rng(0)
    site = np.repeat(np.arange(count), 150)
    n = len(site)
    data = pd.DataFrame({"site": site, "a": random.integers(2, size=n), "z": random.integers(2, size=n)})
    data["size"] = np.cos(site)
    data["x"] = random.normal(site / 5)
    data["m"] = random.normal(data["a"] * site / 5)
    data["y"] = random.normal(data["m"] + data["a"] * (data["x"] + site / 2))
    return data


def fingerprint(value):
    """The same for the same numbers, whichever object holds them."""
    if isinstance(value, Covariance):
        return fingerprint(value.passes[0][0].estimate)
    if sparse.issparse(value):
        return fingerprint(value.toarray())
    return np.asarray(value).tobytes()


@pytest.fixture
def calls(monkeypatch):
    """Counts the calls of whatever goes through the rows or the draws, by their arguments."""
    counts = Counter()

    def count(owner, name, arguments):
        original = getattr(owner, name)

        def counted(self, *given, **named):
            counts[owner.__name__, name, hash(tuple(map(fingerprint, arguments(self, *given))))] += 1
            return original(self, *given, **named)

        monkeypatch.setattr(owner, name, counted)

    count(Pooled, "__init__", lambda _, analysis: [analysis.cross_fits[0].outcome, analysis.settings.on_overlap])
    count(Covariance, "variances", lambda self, contrasts: [self, contrasts])
    count(Covariance, "mapped", lambda self, contrasts: [self, contrasts])
    count(Squares, "__init__", lambda _, surface, coefficients, shares, *__: [surface.estimate, coefficients, shares])
    monkeypatch.setattr("hetdecomp.results.tau.retest_tau", lambda *_: pytest.fail("τ²'s draws were made again."))
    count(RandomEffects, "__init__", lambda _, effects, __, design: [effects, design])
    return counts


@pytest.fixture
def no_pictures(monkeypatch):
    """The documents are assembled, and not drawn."""
    written = []
    monkeypatch.setattr("hetdecomp.cli.findings.write_document", lambda document, *_: written.append(document))
    return written


@pytest.mark.parametrize("model", ["saturated", "additive"])
def test_the_terminal_the_tables_the_page_and_word_share_their_results(run, calls, no_pictures, model):
    differing_sites().to_csv("data.csv", index=False)
    finished = run(f"{ANALYZE} {ASKED} --model {model} --out report.html --out report.docx --out tables.csv")
    assert finished.status == 0, finished.err
    assert {owner for owner, *_ in calls} >= {"Covariance", "Squares", "RandomEffects"}
    assert {call: count for call, count in calls.items() if count > 1} == {}
    page, word = no_pictures
    assert page is word


@pytest.mark.parametrize("model", ["saturated", "additive"])
def test_a_files_own_labels_do_not_repeat_the_cells_the_spread_or_tau(run, calls, no_pictures, model):
    differing_sites().to_stata("data.dta", write_index=False, variable_labels={"y": "Score", "x": "Age"})
    finished = run(f"{ANALYZE.replace('.csv', '.dta')} --n-jobs 1 --model {model} --out report.html --out tables.csv")
    assert finished.status == 0, finished.err
    (page,) = no_pictures
    assert page.about.settings.roles.outcome == "Score"
    # The studies' average and their meta-analysis are quick, and are made again under the new names.
    slow = [count for (owner, name, _), count in calls.items() if owner in ("Pooled", "Squares") or name == "mapped"]
    assert set(slow) == {1}


@pytest.mark.parametrize("model", ["saturated", "additive"])
def test_estimates_kept_under_new_names_give_the_report_that_fresh_ones_do(model):
    data = differing_sites().assign(site=lambda rows: "old" + rows["site"].astype(str))
    fit = hd.theta(data, "site", "a", "y", ["x", "z"], "m", model=model, learners="glm", folds=2, n_jobs=1)
    asked = {"everything": True, "explain": True, "subgroups": "z"}
    document_for(fit, asked)
    kept = fit.labelled({"x": "Age", **{f"old{site}": f"Site {site}" for site in range(5)}})
    assert kept.surface("difference").covariance is fit.surface("difference").covariance
    fresh = hd.ThetaFit(kept.analysis)
    shared = document_for(kept, asked)
    afresh = document_for(fresh, asked)
    assert shared.notes == afresh.notes
    assert [each.summary() for each in shared.analyses] == [each.summary() for each in afresh.analyses]
    pd.testing.assert_frame_equal(kept.diagnostics().influential_rows, fresh.diagnostics().influential_rows)


def test_shared_results_leave_the_documents_as_they_would_be(run, no_pictures, monkeypatch):
    differing_sites().to_csv("data.csv", index=False)
    command = f"{ANALYZE} {ASKED} --out report.html --out tables.md"
    run(command)
    tables = Path("tables.md").read_bytes()
    monkeypatch.setattr(Memory, "once", lambda _, call: call())
    monkeypatch.setattr(Surface, "once", lambda _, key, call: call())
    run(command)
    shared, afresh = no_pictures
    assert Path("tables.md").read_bytes() == tables
    assert shared.notes == afresh.notes
    assert [each.summary() for each in shared.analyses] == [each.summary() for each in afresh.analyses]


@pytest.mark.parametrize("model", ["saturated", "additive"])
@pytest.mark.parametrize("test", ["precision", "unweighted"])
def test_one_pass_over_the_draws_gives_what_two_do(model, test):
    fit = hd.theta(differing_sites(), "site", "a", "y", "x", "m", model=model, learners="glm", n_jobs=1)
    asked = {"study_weights": [1, 0, 2, 3, 1], "order": "paper", "scale": "difference", "level": 0.9, "test": test}
    together = tau_with_each_left_out(fit, **asked)
    apart = hd.tau_decomp(fit, **asked)
    pd.testing.assert_frame_equal(together.tidy(), apart.tidy(), rtol=1e-9)
    pd.testing.assert_frame_equal(together.leave_one_out(), apart.leave_one_out(), rtol=1e-9)

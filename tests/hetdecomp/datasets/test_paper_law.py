import json
import pickle
from dataclasses import FrozenInstanceError
from pathlib import Path

import numpy as np
import pytest
import statsmodels.formula.api as smf
from pandas.testing import assert_frame_equal

import hetdecomp as hd
from hetdecomp.datasets import paper_data, paper_truth

REFERENCE = json.loads((Path(__file__).parents[2] / "reference" / "paper_simulation_truth.json").read_text())


def test_the_truth_matches_the_reference():
    truth = paper_truth()
    cells = {",".join(map(str, row[:3])): row[3] for row in truth.tidy().itertuples(index=False)}
    assert cells == pytest.approx(REFERENCE["theta"], abs=1e-14)
    delta = {name: entry["value"] for name, entry in REFERENCE["delta"].items()}
    assert truth.delta(0, 1).to_dict() == pytest.approx(delta, abs=1e-14)
    assert truth.tau().to_dict() == pytest.approx(REFERENCE["tau_squared"], rel=1e-10)
    assert list(truth.tau().index) == list(truth.delta(0, 1).index) == list(delta)


def test_a_truth_is_immutable_and_prints():
    truth = paper_truth()
    for each in (truth, pickle.loads(pickle.dumps(truth))):
        with pytest.raises(ValueError, match="read-only"):
            each.theta[0, 0, 0] = 1
    with pytest.raises(FrozenInstanceError):
        truth.studies = ()
    assert "synthetic" in repr(truth)
    assert "0.2724" in repr(truth)
    with pytest.raises(hd.HetdecompError, match="no study 2"):
        truth.delta(0, 2)


@pytest.mark.parametrize(
    ("formula", "coefficients"),
    [
        ("w ~ 1", [0]),
        ("study ~ w", [0.3, 0.2]),
        ("a ~ study + w + study:w", [0, 0.75, 0.5, 0.3]),
        ("m ~ a + study + w + a:w", [-1, 0.5, 0.5, -1, 1]),
        ("y ~ a + m + study + w + study:w", [-1, 1, 1, 0, 0, 1]),
    ],
)
def test_the_rows_follow_the_papers_law(formula, coefficients):
    model = smf.logit(formula, paper_data(60_000)).fit(disp=False)
    assert np.abs((model.params - coefficients) / model.bse).max() < 4


def test_the_seed_fixes_the_rows():
    assert list(paper_data(5)) == ["w", "study", "a", "m", "y"]
    assert_frame_equal(paper_data(50, seed=3), paper_data(50, seed=3))
    assert not paper_data(50, seed=3).equals(paper_data(50, seed=4))
    with pytest.raises(hd.HetdecompError, match="n must be a whole number"):
        paper_data(10.5)

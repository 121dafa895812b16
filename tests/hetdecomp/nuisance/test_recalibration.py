import numpy as np
import pytest
from sklearn.linear_model import Ridge

import hetdecomp as hd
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

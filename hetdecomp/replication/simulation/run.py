"""One run of the paper's simulation: draw a data set, and estimate δ as the paper does."""

import warnings
from functools import partial
from typing import Any

import numpy as np

from hetdecomp.control import Control
from hetdecomp.datasets.paper_law import paper_data
from hetdecomp.datasets.truth import Truth
from hetdecomp.decompositions import delta_decomp
from hetdecomp.errors import HetdecompError, HetdecompWarning
from hetdecomp.fitting import theta
from superlearner import GLM, ElasticNet

# Plain values only, so that a run can be kept as JSON.
Run = dict[str, Any]

_AS_IN_THE_PAPER: dict[str, Any] = {"folds": 1, "control": Control.paper(), "n_jobs": 1, "progress": False}
NO_POSITIVITY = "some combination of study and covariate lacks an arm, so an inverse weight is infinite"
# Runs that warn are counted in the result; thousands of warnings would help nobody.
quietly = partial(warnings.catch_warnings, action="ignore", category=HetdecompWarning)


def run_batch(n: int, runs: range, seed: int) -> list[Run]:
    with quietly():
        return [{"n": n, "run": run, **_run(n, run, seed)} for run in runs]


def _run(n: int, run: int, seed: int) -> Run:
    # A run's numbers depend on nothing else: not on the other sizes, the number of runs, or the worker.
    data_seed, fit_seed = map(int, np.random.SeedSequence([seed, n, run]).generate_state(2))
    data = paper_data(n, data_seed)
    # The saturated g would be 0 there. Its numerical stand-in, near 1e-15, gives a finite but meaningless estimate.
    if not np.bincount(4 * data["study"] + 2 * data["w"] + data["a"], minlength=8).all():
        return {"failure": NO_POSITIVITY}
    learners = {
        "outcome": [GLM(formula="a + m + study * w")],
        "study": [GLM()],
        "treatment": [GLM(interactions="all")],
        "default": [ElasticNet(l1_ratio=1, interactions="all")],
    }
    try:
        fit = theta(data, "study", "a", "y", "w", "m", learners=learners, seed=fit_seed, **_AS_IN_THE_PAPER)
    except HetdecompError as error:
        return {"failure": str(error)}
    plug_in = Truth(fit.tidy()["plug_in"].to_numpy().reshape(2, 2, 2), fit.studies).delta(0, 1)
    values = {
        row.component: [row.estimate, row.std_error, row.conf_low, row.conf_high, plug_in[row.component]]
        for row in delta_decomp(fit, 0, 1).tidy().itertuples()
    }
    if not np.isfinite(list(values.values())).all():
        return {"failure": "an estimate or a standard error is not finite"}
    return {"values": values, "warned": bool(fit.notes)}

"""One run of the paper's simulation: draw a data set, and estimate δ as the paper does."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from hetdecomp.control import Control
from hetdecomp.datasets.paper_law import paper_data
from hetdecomp.decompositions import delta_decomp
from hetdecomp.errors import HetdecompError, HetdecompWarning
from hetdecomp.fitting import theta
from superlearner import GLM, ElasticNet

# Plain values only, so that a run can be kept as JSON.
Run = dict[str, Any]

_CONTRASTS = {
    "total": ((1, 1, 1), (0, 0, 0)),
    "case_mix": ((1, 1, 1), (1, 1, 0)),
    "effect_heterogeneity": ((1, 1, 0), (0, 0, 0)),
    "effect_modification": ((1, 1, 0), (0, 1, 0)),
    "mediator_variability": ((0, 1, 0), (0, 0, 0)),
}
NO_POSITIVITY = "some combination of study and covariate lacks an arm, so an inverse weight is infinite"


def run_batch(n: int, runs: range, seed: int) -> list[Run]:
    with quietly():
        return [{"n": n, "run": run, **_run(n, run, seed)} for run in runs]


@contextmanager
def quietly() -> Iterator[None]:
    """Runs that warn are counted in the result; thousands of warnings would help nobody."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HetdecompWarning)
        yield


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
        fit = theta(
            data,
            study="study",
            treatment="a",
            outcome="y",
            covariates="w",
            mediators="m",
            learners=learners,
            folds=1,
            control=Control.paper(),
            seed=fit_seed,
            n_jobs=1,
            progress=False,
        )
    except HetdecompError as error:
        return {"failure": str(error)}
    values = {}
    for row in delta_decomp(fit, 0, 1).tidy().itertuples():
        first, second = _CONTRASTS[row.component]
        plug_in = (fit[first] - fit[second]).plug_in
        values[row.component] = [row.estimate, row.std_error, row.conf_low, row.conf_high, plug_in]
    if not np.isfinite(list(values.values())).all():
        return {"failure": "an estimate or a standard error is not finite"}
    return {"values": values, "warned": bool(fit.notes)}

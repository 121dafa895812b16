"""The cells of the study, and what one run of a cell records."""

import warnings
import zlib
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

import hetdecomp as hd
from benchmarks.calibration.law import COVARIATES, Law
from hetdecomp.arrays import Floats
from hetdecomp.data.sample import Rows
from hetdecomp.inference.influence import OneStep, factorize
from hetdecomp.nuisance.predictions import Predictions

HETEROGENEITY = {"none": 0.0, "weak": 0.4, "strong": 1.0}
OVERLAP = {"good": 0.1, "thin": 0.22}
PAIRS = list(combinations(range(4), 2))


@dataclass(frozen=True)
class Cell:
    heterogeneity: str
    overlap: str
    runs: int
    design: str | None = None
    arguments: dict[str, Any] = field(default_factory=dict)
    mediator_effect: float = 0.18

    @property
    def law(self) -> Law:
        return Law(HETEROGENEITY[self.heterogeneity], OVERLAP[self.overlap], self.mediator_effect)


CELLS = {f"{h}, {o}": Cell(h, o, 1000 if h == "none" else 500) for o in OVERLAP for h in HETEROGENEITY} | {
    "none, thin, 3 repeats": Cell("none", "thin", 1000, arguments={"repeats": 3}),
    "none, good, idle mediator": Cell("none", "good", 1000, mediator_effect=0.0),
    "clusters": Cell("weak", "good", 500, "clusters", {"cluster": "cluster"}),
    "clusters, no heterogeneity": Cell("none", "good", 300, "clusters", {"cluster": "cluster"}),
    "clusters ignored": Cell("weak", "good", 100, "clusters"),
    "survey weights": Cell("weak", "good", 500, "weights", {"weights": "weight"}),
    "survey weights ignored": Cell("weak", "good", 100, "weights"),
    "missing, weighted": Cell("weak", "good", 500, "missing", {"missing": "weight"}),
    "missing, imputed": Cell("weak", "good", 300, "missing", {"missing": "impute"}),
    "missing, dropped": Cell("weak", "good", 100, "missing", {"missing": "drop"}),
    "none, thin, default library": Cell("none", "thin", 300, arguments={"learners": None}),
    "strong, thin, default library": Cell("strong", "thin", 300, arguments={"learners": None}),
}


def run_once(cell: Cell, run: int) -> dict[str, Any]:
    """Cells with the same law and design see the same data sets."""
    stream = zlib.crc32(f"{cell.heterogeneity} {cell.overlap} {cell.design}".encode())
    data = cell.law.draw(np.random.default_rng([stream, run]), cell.design)
    arguments = {"learners": ["glm"], "seed": run, "n_jobs": 1, "progress": False} | cell.arguments
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = hd.theta(data, "study", "a", "y", COVARIATES, "m", **arguments)
    return {
        "run": run,
        "warned": any(warning.category is hd.OverlapWarning for warning in caught),
        "delta": hd.delta_pairs(fit).tidy().select_dtypes("float").to_dict("list"),
        "tau": hd.tau_decomp(fit).tidy().select_dtypes("float").to_dict("list"),
        "oracle": None if cell.design else oracle_theta(cell.law, data).tolist(),
    }


def oracle_theta(law: Law, data: pd.DataFrame) -> Floats:
    """The one-step estimate from the true nuisances. It is exactly unbiased, so it serves as a control variate."""
    x, (study, a, m, y) = data[COVARIATES].to_numpy(), (data[name].to_numpy() for name in ("study", "a", "m", "y"))
    studies = range(4)
    mediator = np.array([[law.mediator_chance(x, s, arm) for s in studies] for arm in (0, 1)])
    likelihood = np.where(m == 1, mediator, 1 - mediator)
    g = np.array([law.treatment_chance(x, s) for s in studies])
    # A floor tames the weights, and costs no bias when the outcome regressions are true.
    e = np.maximum(law.study_chance(x).T, 0.01)
    joint = e * np.array([1 - g, g]) * likelihood
    q_m = [[[law.risk(x, s_y, arm, mediator[arm, s_m]) for s_m in studies] for s_y in studies] for arm in (0, 1)]
    predictions = Predictions(
        outcome=np.array([law.risk(x, s, a, m) for s in studies]).T,
        integrated_outcome=np.moveaxis(np.array(q_m), -1, 0),
        treatment=g.T,
        treatment_given_mediator=(joint[1] / joint.sum(axis=0)).T,
        study=e.T,
        study_given_mediator=(joint.sum(axis=0) / joint.sum(axis=(0, 1))).T,
        observed=np.ones(len(x)),
    )
    rows = Rows(tuple(studies), study, a, np.ones(len(x)), None, np.arange(len(x)))
    arms = OneStep(rows, factorize(rows, y, predictions), normalize=False).estimate
    return arms[1] - arms[0]

"""Time superlearner beside R's glmnet and earth on one core, and compare their held-out loss.

    python -m benchmarks.against_r [--only TEXT] [--ensembles N]

It needs Rscript with glmnet and earth (Debian: r-cran-glmnet, r-cran-earth) and the `examples` extra.

Method
- Each data set gives five samples: fresh draws with 5,000 held-out rows if synthetic, the five folds of one
  cross-validation if real. Both sides get the same numeric matrix and the same ten folds.
- A time is the processor time of one fit and its held-out predictions, averaged over the samples, after one
  untimed call. Start-up and reading files are left out. Compilation is timed apart, with an empty cache.
- Loss is the held-out mean squared error (the Brier score for a binary target), averaged over the samples.
- Elastic net: `ElasticNet()` against `cv.glmnet(alpha = 0.5)` at `lambda.min`, each with its default path.
- MARS: `MARS()` against `earth(degree = 2, penalty = 3, nk = max(21, 2p + 1))`, with a logistic refit if binary.
- Ensemble, on the first two samples (`--ensembles`): `SuperLearner()` against mean, glm, cv.glmnet and earth
  in R, and XGBoost through its Python package, all at R SuperLearner's defaults, stacked by NNLS. The R
  package SuperLearner itself is not run, and R's side is charged nothing for the stacking. Our boosting stops
  early where R's runs 1,000 rounds, so the last table leaves XGBoost out on both sides.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xgboost
from scipy.optimize import nnls
from sklearn.model_selection import PredefinedSplit
from threadpoolctl import threadpool_limits

from benchmarks.against_r_data import DATA_SETS, N_SAMPLES, Sample
from superlearner import MARS, ElasticNet, SuperLearner
from superlearner.folds import assign_folds

TITLES = {
    "elastic_net": "Cross-validated elastic net against cv.glmnet",
    "mars": "MARS against earth",
    "five": "The default ensemble against the five learners at R SuperLearner's defaults",
    "four": "The same, without XGBoost on either side",
}
R_LEARNERS = ["mean", "glm", "glmnet", "earth"]
SEED = 0
# Predictions for the held-out rows, and seconds.
Run = tuple[np.ndarray, float]


def timed(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.process_time()
    value = work(*arguments)
    return value, time.process_time() - start


def run_ours(sample: Sample, fold: np.ndarray, with_ensembles: bool) -> dict[str, Run]:
    X, y, new_X, _ = sample
    models = {"elastic_net": ElasticNet(random_state=SEED), "mars": MARS()}
    if with_ensembles:
        settings = {"folds": PredefinedSplit(fold), "random_state": SEED, "warn": False}
        models["five"] = SuperLearner(**settings)
        models["four"] = SuperLearner(["mean", "glm", "elastic_net", "mars"], **settings)
    return {name: timed(lambda each: each.fit(X, y).predict(new_X), model) for name, model in models.items()}


def boost_as_r_does(sample: Sample, fold: np.ndarray, family: str) -> tuple[np.ndarray, np.ndarray]:
    X, y, new_X, _ = sample
    objective = "binary:logistic" if family == "binomial" else "reg:squarederror"
    settings = {"objective": objective, "max_depth": 4, "eta": 0.1, "min_child_weight": 10, "nthread": 1}

    def fit_and_predict(rows: np.ndarray, new_rows: np.ndarray) -> np.ndarray:
        booster = xgboost.train(settings, xgboost.DMatrix(X[rows], y[rows], nthread=1), 1000)
        return booster.inplace_predict(new_rows)

    cross_validated = np.empty(len(y))
    for k in np.unique(fold):
        cross_validated[fold == k] = fit_and_predict(fold != k, X[fold == k])
    return cross_validated, fit_and_predict(fold >= 0, new_X)


def stacked(cross_validated: np.ndarray, y: np.ndarray, predictions: np.ndarray) -> np.ndarray:
    weights = nnls(cross_validated, y)[0]
    return predictions @ weights / weights.sum()


def run_r(samples: list[Sample], folds: list[np.ndarray], family: str, n_ensembles: int) -> list[dict[str, Run]]:
    results = []
    with tempfile.TemporaryDirectory() as folder:
        for k, (X, y, new_X, _) in enumerate(samples):
            training = pd.DataFrame(X).add_prefix("x").assign(y=y, fold=folds[k])
            training.to_csv(f"{folder}/training_{k}.csv", index=False)
            pd.DataFrame(new_X).add_prefix("x").to_csv(f"{folder}/held_out_{k}.csv", index=False)
        script = Path(__file__).with_suffix(".R")
        subprocess.run(["Rscript", script, folder, family, str(len(samples)), str(n_ensembles)], check=True)
        for k, sample in enumerate(samples):
            predictions = pd.read_csv(f"{folder}/predictions_{k}.csv")
            seconds = pd.read_csv(f"{folder}/seconds_{k}.csv").iloc[0]
            runs = {name: (predictions[name].to_numpy(), seconds[name]) for name in ("elastic_net", "mars")}
            if k < n_ensembles:
                inner = pd.read_csv(f"{folder}/cross_validated_{k}.csv")[R_LEARNERS].to_numpy()
                outer, total = predictions[R_LEARNERS].to_numpy(), seconds[R_LEARNERS].sum()
                runs["four"] = stacked(inner, sample[1], outer), total
                (boosted_inner, boosted_outer), boosting = timed(boost_as_r_does, sample, folds[k], family)
                inner, outer = np.column_stack([inner, boosted_inner]), np.column_stack([outer, boosted_outer])
                runs["five"] = stacked(inner, sample[1], outer), total + boosting
            results.append(runs)
    return results


def compare(name: str, n_ensembles: int) -> dict[str, str]:
    """One row of each table."""
    samples = DATA_SETS[name]()
    family = "binomial" if np.isin(samples[0][1], (0, 1)).all() else "gaussian"
    # These are also the folds that ElasticNet(random_state=SEED) makes for itself.
    seed = int(np.random.default_rng(SEED).integers(2**31 - 1))
    folds = [
        assign_folds(len(y), 10, strata=y if family == "binomial" else None, random_state=seed)
        for _, y, _, _ in samples
    ]
    run_ours(samples[0], folds[0], with_ensembles=True)
    ours = [run_ours(sample, folds[k], k < n_ensembles) for k, sample in enumerate(samples)]
    theirs = run_r(samples, folds, family, n_ensembles)

    def average(side: list[dict[str, Run]], table: str) -> np.ndarray:
        done = [(*runs[table], sample[3]) for runs, sample in zip(side, samples, strict=True) if table in runs]
        return np.mean([(seconds, np.mean((predicted - y) ** 2)) for predicted, seconds, y in done], axis=0)

    rows = {}
    n, p = samples[0][0].shape
    for table in TITLES:
        (r_time, r_loss), (our_time, our_loss) = average(theirs, table), average(ours, table)
        rows[table] = (
            f"| {name} | {family} | {n:,} × {p} | {r_time * 1e3:,.0f} | {our_time * 1e3:,.1f} "
            f"| {r_time / our_time:.1f}× | {r_loss:.4g} | {our_loss:.4g} | {our_loss / r_loss - 1:+.1%} |"
        )
    return rows


def compilation_seconds() -> list[float]:
    """Processor time in a new process with an empty cache, and then in another with that cache."""
    code = (
        "import time; from superlearner.compilation import ensure_compiled; start = time.process_time();"
        "ensure_compiled(lambda message: None); print(time.process_time() - start)"
    )
    with tempfile.TemporaryDirectory() as cache:
        environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
        return [float(subprocess.check_output([sys.executable, "-c", code], env=environment)) for _ in range(2)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", default="", help="only the data sets whose name contains this")
    parser.add_argument("--ensembles", type=int, default=2, choices=range(1, N_SAMPLES + 1), help="samples")
    options = parser.parse_args()
    names = [name for name in DATA_SETS if options.only.lower() in name.lower()]
    if not names:
        parser.error(f"no data set matches; they are: {', '.join(DATA_SETS)}")
    if shutil.which("Rscript") is None:
        parser.error("Rscript was not found. Install R with the packages glmnet and earth.")
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

    rows = []
    with threadpool_limits(1):
        for name in names:
            print(f"{name} ...", file=sys.stderr)
            rows.append(compare(name, options.ensembles))
    for table, title in TITLES.items():
        print(f"### {title}\n")
        print("| Data | Family | Rows × columns | R (ms) | Ours (ms) | Speed-up | R loss | Our loss | Change |")
        print("|---|---|--:|--:|--:|--:|--:|--:|--:|")
        print(*(row[table] for row in rows), sep="\n", end="\n\n")
    first, later = compilation_seconds()
    print(f"Compiling takes {first:.1f} s, once. Importing numba and loading the cache takes {later:.2f} s.")


if __name__ == "__main__":
    main()

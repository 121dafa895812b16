"""Time and peak memory as the data grow. Run ``python -m benchmarks.scaling`` on an otherwise idle machine.

Each case runs in a process of its own, on all cores, from a data frame through `tau_decomp` with its tests and
intervals. Time leaves out imports and making the synthetic data; peak memory is the whole process's.
"""

import argparse
import json
import resource
import subprocess
import sys
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import hetdecomp as hd
from superlearner.compilation import ensure_compiled

# Rows, studies and learners.
CASES = [(2_100, 4, None), (21_000, 4, None), (210_000, 4, None), (50_000, 20, ["glm"]), (50_000, 20, None)]


def synthetic_studies(n_rows: int, n_studies: int) -> pd.DataFrame:
    """Like MTO: 3 continuous and 17 binary covariates, and a binary treatment, mediator and outcome."""
    random = np.random.default_rng(0)
    study = np.arange(n_rows) % n_studies
    x = random.normal(random.normal(0, 0.15, (n_studies, 20))[study])
    x[:, 3:] = x[:, 3:] > 0.3
    effect = random.normal(0, 0.4, n_studies)[study]
    a = random.random(n_rows) < expit(0.3 * x[:, 1] - 0.3 * x[:, 4])
    m = random.random(n_rows) < expit(-0.5 + a * (1 + effect) + 0.4 * x[:, 2])
    y = random.random(n_rows) < expit(-1 + 0.4 * np.abs(x[:, 0]) + 0.5 * m + a * (effect + 0.5 * x[:, 3]))
    return pd.DataFrame(x).add_prefix("x").assign(study=study, a=a, m=m, y=y)


def measure(n_rows: int, n_studies: int, learners: Any) -> dict[str, float]:
    warnings.simplefilter("ignore", hd.HetdecompWarning)
    ensure_compiled()
    hd.theta(synthetic_studies(200, 2), "study", "a", "y", "x0", learners=learners, folds=2)
    data = synthetic_studies(n_rows, n_studies)
    start = time.perf_counter()
    fit = hd.theta(data, "study", "a", "y", list(data.columns[:20]), "m", learners=learners)
    fitted = time.perf_counter()
    hd.tau_decomp(fit)
    tested = time.perf_counter()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    hd.tau_decomp(fit, test="unweighted")
    seconds = {"fit": fitted - start, "tau": tested - fitted, "unweighted": time.perf_counter() - tested}
    return seconds | {"peak": peak / 1e9}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", type=int, help="measure this case here, and print JSON")
    case = parser.parse_args().case
    if case is not None:
        print(json.dumps(measure(*CASES[case])))
        return
    print("| Rows | Studies | Learners | `theta`, s | `tau_decomp`, s | Unweighted, s | ÷ row above | Peak, GB |")
    print("| --- " * 8 + "|")
    previous = None
    for index, (n_rows, n_studies, learners) in enumerate(CASES):
        command = [sys.executable, "-m", "benchmarks.scaling", "--case", str(index)]
        result = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
        seconds = result["fit"] + result["tau"]
        ratio = f"{seconds / previous:.1f}" if previous and n_studies == CASES[0][1] else ""
        print(
            f"| {n_rows:,} | {n_studies} | {', '.join(learners or ['default'])} | {result['fit']:.1f} "
            f"| {result['tau']:.1f} | {result['unweighted']:.1f} | {ratio} | {result['peak']:.2f} |",
            flush=True,
        )
        previous = seconds


if __name__ == "__main__":
    main()

"""Does a change leave the numbers, and the time, as they were? Small synthetic analyses, by the public interface.

python benchmarks/same_numbers.py record before.json      with the old code on PYTHONPATH
python benchmarks/same_numbers.py compare before.json     with the new; the status is 1 if a number moved
"""

import argparse
import json
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import hetdecomp as hd

TOLERANCE = 1e-8
# A number below this is compared as if it were this large: one that is zero but for rounding has no relative error.
FLOOR = 1e-6
USUAL = {"outcome": "ill", "covariates": ["age", "group"], "mediators": "dose", "learners": ["mean", "glm"], "folds": 3}
ANALYSES: dict[str, dict[str, Any]] = {
    "plain": {},
    "numeric outcome": {"outcome": "score"},
    "no mediators": {"mediators": None},
    "weights": {"weights": "weight"},
    "clusters": {"cluster": "family"},
    "imputation": {"outcome": "ill_with_gaps", "mediators": "dose_with_gaps", "missing": "impute", "imputations": 2},
    "missing outcomes weighted": {"outcome": "ill_with_gaps", "missing": "weight"},
    "repeats": {"repeats": 2},
    "known treatment": {"treatment_probability": 0.5},
    "paper": {"control": hd.Control.paper(), "folds": 1},
    "paper, weights and clusters": {"control": hd.Control.paper(), "weights": "weight", "cluster": "family"},
    "default library": {"learners": None},
}


def synthetic(n: int = 900) -> pd.DataFrame:
    random = np.random.default_rng(0)
    site, arm = np.arange(n) * 3 // n, random.integers(2, size=n)
    age, dose = random.normal(0.3 * site), random.normal(arm * (0.3 + 0.2 * site))
    mean = -0.4 + 0.4 * age + 0.3 * dose + arm * (0.4 * (site - 1) + 0.3 * age)
    data = pd.DataFrame({"site": site, "arm": arm, "age": age, "dose": dose, "ill": random.binomial(1, expit(mean))})
    gaps = {f"{name}_with_gaps": data[name].mask(random.random(n) < 0.15) for name in ("ill", "dose")}
    design = {"weight": random.uniform(0.5, 2, n), "family": np.arange(n) // 3}
    return data.assign(group=random.choice(list("xyz"), n), score=10 + random.normal(mean), **design, **gaps)


def analyse(data: pd.DataFrame, changes: dict[str, Any]) -> dict[str, Any]:
    start = time.process_time()
    fit = hd.theta(data, "site", "arm", n_jobs=1, progress=False, **USUAL | changes)
    tables = {"overlap": fit.diagnostics().overlap, "meta-analysis": fit.meta_analysis().tidy()}
    for scale in ("difference", "risk_ratio"):
        tables[f"theta, {scale}"] = fit.tidy(scale=scale)
        tables[f"delta, {scale}"] = hd.delta_pairs(fit, scale=scale).tidy()
        tables[f"tau, {scale}"] = hd.tau_decomp(fit, scale=scale).tidy()
    numbers = {
        f"{name}: {column}": table[column].tolist()
        for name, table in tables.items()
        for column in table.select_dtypes(float)
    }
    return {"seconds": time.process_time() - start, "numbers": numbers}


def difference(before: list[float], after: list[float] | None) -> float:
    """The largest relative one; infinite if a number has come or gone."""
    if after is None or not np.array_equal(np.isnan(before), np.isnan(after)):
        return np.inf
    old, new = np.nan_to_num(before), np.nan_to_num(after)
    return float(np.max(np.abs(new - old) / np.maximum(np.abs(old), FLOOR)))


def compare(before: dict[str, Any], after: dict[str, Any]) -> float:
    largest = 0.0
    print(f"{'Analysis':28}  {'CPU ratio':>9}  Largest relative difference")
    for name, old in before.items():
        gaps = {key: difference(values, after[name]["numbers"].get(key)) for key, values in old["numbers"].items()}
        worst = max(gaps, key=gaps.__getitem__)
        largest = max(largest, gaps[worst])
        where = f" ({worst})" if gaps[worst] > TOLERANCE else ""
        print(f"{name:28}  {after[name]['seconds'] / old['seconds']:9.2f}  {gaps[worst]:.1e}{where}")
    old_time, new_time = (sum(run[name]["seconds"] for name in before) for run in (before, after))
    print(f"{'All':28}  {new_time / old_time:9.2f}  {largest:.1e}")
    return largest


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("file", type=Path)
    arguments = parser.parse_args()
    before = json.loads(arguments.file.read_text()) if arguments.action == "compare" else None
    warnings.simplefilter("ignore", hd.HetdecompWarning)
    data = synthetic()
    # Imports and compilation stay out of the times.
    analyse(data.iloc[::3], {"learners": None, "folds": 1, "mediators": None, "studies": [0, 1]})
    now = {name: analyse(data, changes) for name, changes in ANALYSES.items()}
    if before is not None:
        return int(compare(before, now) > TOLERANCE)
    arguments.file.write_text(json.dumps(now))
    print(f"Recorded {len(now)} analyses, which took {sum(each['seconds'] for each in now.values()):.1f} CPU seconds.")
    return 0


if __name__ == "__main__":
    sys.exit(main())

"""Speed, memory and accuracy of the default analysis, against another checkout. Run it on an idle machine.

    python -m benchmarks.against_release FOLDER --rows 2100 --runs 10

The two checkouts take turns on the same synthetic data, each in a process of its own. Time is that of `theta`,
without imports or compilation. Without FOLDER only this checkout runs. With ``--cores 1 2`` each runs on both.
Peak memory is the process's so far, `tau_decomp` included. CPU time and memory leave out any worker processes.
"""

import argparse
import hashlib
import json
import os
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

_CONTINUOUS, _COVARIATES = 6, 20
_DRAWS_FOR_TRUTH, _ROWS_SCORED = 200_000, 50_000


@dataclass(frozen=True)
class Law:
    """Binary treatment, mediator and outcome. If not ``curved``, the logits of S, A, M and Y are linear."""

    curved: bool
    n_studies: int

    def draw(self, n_rows: int, random: np.random.Generator) -> pd.DataFrame:
        study = np.arange(n_rows) % self.n_studies
        x = self.covariates(study, random)
        a = random.random(n_rows) < self.treatment(x, study)
        m = random.random(n_rows) < self.mediator(x, study, a)
        y = random.random(n_rows) < self.outcome(x, study, a, m)
        return pd.DataFrame(x, copy=False).add_prefix("x").assign(study=study, a=a, m=m, y=y)

    def covariates(self, study: np.ndarray, random: np.random.Generator) -> np.ndarray:
        shift, spread = self._populations()
        x = np.empty((_COVARIATES, len(study))).T
        for j in range(_COVARIATES):
            if j < _CONTINUOUS:
                x[:, j] = random.normal(shift[study, j], spread[study, j])
            else:
                x[:, j] = random.random(len(study)) < expit(shift[study, j])
        return x

    def study(self, x: np.ndarray) -> np.ndarray:
        scores = []
        for shift, spread in zip(*self._populations(), strict=True):
            normal = ((x[:, :_CONTINUOUS] - shift[:_CONTINUOUS]) / spread) ** 2 / 2 + np.log(spread)
            binary = x[:, _CONTINUOUS:] * shift[_CONTINUOUS:] - np.logaddexp(0, shift[_CONTINUOUS:])
            scores.append(binary.sum(axis=1) - normal.sum(axis=1))
        return softmax(scores, axis=0).T

    def treatment(self, x: np.ndarray, study: Any) -> np.ndarray:
        bend = 0.5 * (np.abs(x[:, 3]) - 0.8) + 0.4 * x[:, 1] * x[:, 9]
        return expit(0.3 * x[:, 1] - 0.4 * x[:, 7] + 0.2 * np.cos(study) + self.curved * bend)

    def mediator(self, x: np.ndarray, study: Any, a: Any) -> np.ndarray:
        bend = 0.6 * np.sin(2 * x[:, 0]) + 0.5 * a * x[:, 4]
        return expit(-0.6 + 0.4 * x[:, 2] + 0.3 * x[:, 8] + a * (1 + 0.5 * np.sin(2 * study)) + self.curved * bend)

    def outcome(self, x: np.ndarray, study: Any, a: Any, m: Any) -> np.ndarray:
        line = -0.9 + 0.4 * x[:, 0] - 0.3 * x[:, 2] + 0.5 * x[:, 6] - 0.3 * x[:, 10] + 0.8 * m
        bend = 0.7 * (np.abs(x[:, 1]) - 0.8) + 0.4 * x[:, 2] * x[:, 3] + a * (np.tanh(x[:, 0]) + 0.5 * x[:, 6] - 0.3)
        return expit(line + a * 0.5 * np.cos(2 * study) + self.curved * bend)

    def integrated_outcome(self, x: np.ndarray) -> np.ndarray:
        """(rows, a, s_Y, s_M)"""
        studies, arms = range(self.n_studies), (0, 1)
        risk = np.array([[[self.outcome(x, s, a, m) for s in studies] for a in arms] for m in (0, 1)])[:, :, :, None]
        chance = np.array([[self.mediator(x, s, a) for s in studies] for a in arms])[:, None]
        return np.moveaxis(risk[0] + chance * (risk[1] - risk[0]), -1, 0)

    def theta(self) -> np.ndarray:
        """(s_Y, s_M, s_W), averaged over so many draws of the covariates that their error is negligible."""
        random, cells = np.random.default_rng(0), []
        for study in range(self.n_studies):
            parts = (self.covariates(np.full(_DRAWS_FOR_TRUTH // 20, study), random) for _ in range(20))
            means = np.mean([self.integrated_outcome(x).mean(axis=0) for x in parts], axis=0)
            cells.append(means[1] - means[0])
        return np.stack(cells, axis=-1)

    def _populations(self) -> tuple[np.ndarray, np.ndarray]:
        random = np.random.default_rng(0)
        shift = random.normal(0, 0.15, (self.n_studies, _COVARIATES))
        return shift, np.exp(self.curved * random.normal(0, 0.12, (self.n_studies, _CONTINUOUS)))


def held_out_errors(law: Law, data: pd.DataFrame, predicted: Any) -> dict[str, float]:
    """The held-out log loss of Y and of S, and each nuisance's root mean squared distance from the truth."""
    data = data.iloc[:_ROWS_SCORED]
    x, (s, a, m, y) = data.iloc[:, :_COVARIATES].to_numpy(), data[["study", "a", "m", "y"]].to_numpy(int).T
    studies, rows = range(law.n_studies), np.arange(len(data))
    g, e = np.array([law.treatment(x, each) for each in studies]).T, law.study(x)
    chance = np.array([[law.mediator(x, each, arm) for each in studies] for arm in (0, 1)]).transpose(0, 2, 1)
    joint = np.where(m[:, None], chance, 1 - chance) * np.array([1 - g, g])
    e_m = e * joint.sum(axis=0)
    truths = {
        "outcome": np.array([law.outcome(x, each, a, m) for each in studies]).T,
        "integrated_outcome": law.integrated_outcome(x),
        "treatment": g,
        "treatment_given_mediator": joint[1] / joint.sum(axis=0),
        "study": e,
        "study_given_mediator": e_m / e_m.sum(axis=1, keepdims=True),
    }
    predicted = predicted if isinstance(predicted, Mapping) else vars(predicted)
    risk = predicted["outcome"][rows, s]
    errors = {
        "Log loss of the outcome": -np.log(np.where(y, risk, 1 - risk)).mean(),
        "Log loss of the study": -np.log(predicted["study"][rows, s]).mean(),
    }
    for name, truth in truths.items():
        errors[f"Error of `{name}`"] = np.sqrt(np.mean((predicted[name][rows] - truth) ** 2))
    return errors


def measure(law: Law, n_rows: int, cores: int, seed: int) -> dict[str, Any]:
    """One analysis, by whichever checkout is on the path."""
    import hetdecomp as hd

    data = law.draw(n_rows, np.random.default_rng([1, seed]))
    start, cpu_start = time.perf_counter(), time.process_time()
    fit = hd.theta(data, "study", "a", "y", list(data.columns[:_COVARIATES]), "m", n_jobs=cores, seed=seed)
    seconds, cpu_seconds = time.perf_counter() - start, time.process_time() - cpu_start
    hd.tau_decomp(fit)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    analysis = getattr(fit, "analysis", None) or fit._analysis  # type: ignore[attr-defined]
    return {
        "Seconds": seconds,
        "CPU seconds": cpu_seconds,
        "Peak memory, GB": peak / 1e9,
        **held_out_errors(law, data, analysis.cross_fits[0].predictions),
        "theta": fit.tidy()["estimate"].tolist(),
    }


def serve() -> None:
    """Answer each line of standard input with a measurement."""
    warnings.simplefilter("ignore")
    measure(Law(True, 2), 200, 1, 0)
    for line in sys.stdin:
        curved, n_studies, *arguments = json.loads(line)
        print(json.dumps(measure(Law(curved, n_studies), *arguments)), flush=True)


def compare(law: Law, n_rows: int, runs: int, contenders: dict[str, tuple[Path, int]]) -> None:
    """Print each contender's means, and the paired difference between the last and the first."""
    command, pipes = [sys.executable, __file__, "--serve"], {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    servers: dict[str, Any] = {
        name: subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(folder)}, text=True, **pipes)
        for name, (folder, _) in contenders.items()
    }
    truth, records = law.theta().ravel(), {name: [] for name in contenders}
    digests = {name: hashlib.sha256() for name in contenders}
    for seed, (name, (_, cores)) in product(range(runs), contenders.items()):
        print(json.dumps([law.curved, law.n_studies, n_rows, cores, seed]), file=servers[name].stdin, flush=True)
        record = json.loads(servers[name].stdout.readline())
        theta = np.array(record.pop("theta"))
        digests[name].update(theta.tobytes())
        records[name].append(record | {"Error of θ": np.sqrt(np.mean((theta - truth) ** 2))})
    for server in servers.values():
        server.communicate()

    frames = {name: pd.DataFrame(each) for name, each in records.items()}
    table = pd.DataFrame({name: frame.mean() for name, frame in frames.items()})
    if len(frames) > 1:
        first, *_, last = frames.values()
        table["first / last"] = first.mean() / last.mean()
        table["last − first"], table["its std. error"] = (last - first).mean(), (last - first).sem()
    print(f"\n{'Curved' if law.curved else 'Linear'} law, {n_rows:,} rows, {law.n_studies} studies, {runs} runs")
    print(table.to_string(float_format="{:.5f}".format))
    print("Digests of θ:", ", ".join(f"{name} {digest.hexdigest()[:8]}" for name, digest in digests.items()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, help="the other checkout")
    parser.add_argument("--rows", type=int, default=2_100)
    parser.add_argument("--studies", type=int, default=4)
    parser.add_argument("--cores", type=int, nargs="+", default=[1])
    parser.add_argument("--law", nargs="+", choices=["linear", "curved"], default=["linear", "curved"])
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve:
        return serve()
    if options.folder and not (options.folder / "hetdecomp").is_dir():
        parser.error(f"{options.folder} holds no hetdecomp package.")
    folders = {"other": options.folder.resolve()} if options.folder else {}
    folders["this"] = Path(__file__).resolve().parents[1]
    contenders = {f"{name} on {cores}": (folders[name], cores) for name, cores in product(folders, options.cores)}
    for law in options.law:
        compare(Law(law == "curved", options.studies), options.rows, options.runs, contenders)


if __name__ == "__main__":
    main()

"""Simulate every cell and print the tables of docs/methods.md. Finished runs are kept, so it resumes.

Cells with five figures list total / case mix / effect heterogeneity / effect modification / mediator variability.
Runs in the folder are reused whatever code made them: empty it after changing the estimator or the law.
"""

import argparse
import json
import re
from functools import partial
from pathlib import Path

from benchmarks.calibration.run import CELLS, run_once
from benchmarks.calibration.tables import tables
from hetdecomp.atomic import write_atomically
from hetdecomp.parallel import run_jobs
from hetdecomp.progress import Progress


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=Path("benchmarks/runs/calibration"))
    parser.add_argument("--cells", default="", help="a regular expression that cell names must contain")
    parser.add_argument("--runs", type=int, help="at most this many runs a cell")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()

    results = {}
    for name, cell in CELLS.items():
        if not re.search(options.cells, name):
            continue
        folder = options.folder / re.sub(r"\W+", "-", name)
        folder.mkdir(parents=True, exist_ok=True)
        paths = [folder / f"{run}.json" for run in range(min(cell.runs, options.runs or cell.runs))]
        jobs = [(path, partial(run_once, cell, run)) for run, path in enumerate(paths) if not path.exists()]
        with Progress(name, len(jobs)) as bar:
            for path, record in run_jobs(jobs, options.jobs, prefer="processes"):
                with write_atomically(path) as file:
                    file.write(json.dumps(record).encode())
                bar.advance()
        results[name] = cell, [json.loads(path.read_text()) for path in paths]
    print(tables(results))


if __name__ == "__main__":
    main()

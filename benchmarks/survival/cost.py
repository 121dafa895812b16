"""What a time to an event costs beside a binary outcome. Four studies, 20 covariates and a mediator, on one core."""

import resource
import time

import pandas as pd

import hetdecomp as hd
from benchmarks.survival.law import Law

_COVARIATES = ["x", "z", *(f"w{j}" for j in range(18))]


def _seconds(data: pd.DataFrame, outcome: str | hd.Survival, **arguments) -> float:
    start = time.process_time()
    hd.theta(data, "study", "a", outcome, _COVARIATES, "m", n_jobs=1, progress=False, **arguments)
    return time.process_time() - start


def time_ratios() -> pd.DataFrame:
    """CPU time at 2,100 rows, after a first fit has loaded everything."""
    data = Law(competing=0.08).draw(2100, 0, noise=18)
    data = data.assign(died=1 * (data["status"] == 1), ill=1 * (data["status"].eq(1) & data["time"].le(3)))
    _seconds(data[:600], "ill", folds=2)
    outcomes = {
        "binary": "ill",
        "one cause": hd.Survival("time", "died", 3),
        "competing": hd.Survival("time", "status", 3),
    }
    seconds = pd.DataFrame(
        {
            library: {name: _seconds(data, outcome, learners=learners, event=1) for name, outcome in outcomes.items()}
            for library, learners in (("default", None), ("glm", "glm"))
        }
    )
    return seconds.join(seconds / seconds.loc["binary"], rsuffix=" ratio")


def memory(learners: str | None = "glm") -> pd.Series:
    """The peak of the whole process on Linux, so run it alone."""
    data = Law(competing=0.08).draw(100_000, 0, noise=18)
    seconds = _seconds(data, hd.Survival("time", "status", 3), learners=learners, event=1)
    return pd.Series({"seconds": seconds, "GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9})

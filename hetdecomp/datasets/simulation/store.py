"""A folder of finished runs, from which an interrupted simulation resumes."""

import hashlib
import json
import os
from pathlib import Path

import hetdecomp
import superlearner
from hetdecomp.atomic import write_atomically
from hetdecomp.datasets.simulation.run import Run
from hetdecomp.errors import HetdecompError
from hetdecomp.versions import installed_versions


class RunStore:
    """Runs are filed under a digest of the seed, the code and the versions, so a change never meets stale work."""

    def __init__(self, folder: str | os.PathLike[str], seed: int) -> None:
        try:
            self._folder = Path(folder).expanduser() / f"simulation-{_digest(seed)}"
            self._folder.mkdir(parents=True, exist_ok=True)
        except (OSError, TypeError) as error:
            raise HetdecompError(f"checkpoint must name a folder that can be written to: {error}") from None

    def load(self, n: int, runs: range) -> list[Run] | None:
        """None when the batch has not been run, or its file is damaged."""
        try:
            saved = json.loads(self._path(n, runs).read_bytes())
            return saved if [(each["n"], each["run"]) for each in saved] == [(n, run) for run in runs] else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def save(self, n: int, runs: range, results: list[Run]) -> None:
        with write_atomically(self._path(n, runs)) as file:
            file.write(json.dumps(results).encode())

    def _path(self, n: int, runs: range) -> Path:
        return self._folder / f"{n}-{runs.start}-{runs.stop}.json"


def _digest(seed: int) -> str:
    digest = hashlib.sha1(json.dumps([seed, installed_versions()]).encode())
    for package in (hetdecomp, superlearner):
        for path in sorted(Path(package.__path__[0]).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()

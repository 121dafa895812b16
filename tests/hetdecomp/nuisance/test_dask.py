"""A real cluster of two worker processes, on loopback."""

import os

import joblib
import numpy as np
import pytest

import hetdecomp as hd
from superlearner import GLM
from tests.hetdecomp.samples import numbers, quick_fit, sites

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as connected:
        yield connected


def witness(folder, kill):
    """A GLM that leaves its process id behind. With ``kill``, the first worker to reach a fifth fit dies."""

    class Witness(GLM):
        def _train(self, *arguments):
            with open(folder / f"pid-{os.getpid()}", "a") as trace:
                trace.write(".")
                fits = trace.tell()
            if kill and fits == 5:
                try:
                    (folder / "killed").mkdir()
                except FileExistsError:
                    pass
                else:
                    os.kill(os.getpid(), 9)
            return super()._train(*arguments)

    return {"glm": Witness()}


@pytest.mark.parametrize("kill", [False, True], ids=["whole", "one worker killed"])
def test_a_cluster_gives_the_serial_numbers(client, tmp_path, kill):
    data = sites()
    data.loc[::9, "age"] = np.nan
    arguments = {"repeats": 2, "missing": "impute", "imputations": 2}
    (tmp_path / "serial").mkdir()
    serial = quick_fit(data, learners=witness(tmp_path / "serial", kill=False), **arguments)
    with joblib.parallel_config(backend="dask"):
        remote = quick_fit(data, learners=witness(tmp_path, kill), n_jobs=-1, **arguments)

    workers = {path.name for path in tmp_path.glob("pid-*")} - {f"pid-{os.getpid()}"}
    assert len(workers) >= 2
    assert (tmp_path / "killed").exists() == kill
    np.testing.assert_array_equal(numbers(hd.tau_decomp(remote)), numbers(hd.tau_decomp(serial)))


def test_built_in_learners_give_the_serial_numbers_on_a_cluster(client):
    arguments = {"learners": ["glm", "mars", "xgboost"], "control": hd.Control(inner_folds=2)}
    with joblib.parallel_config(backend="dask"):
        remote = quick_fit(n_jobs=-1, **arguments)
    np.testing.assert_array_equal(numbers(remote), numbers(quick_fit(**arguments)))

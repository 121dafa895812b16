import sys

import pytest

from tests.hetdecomp.cli.support import ANALYZE, results


def test_a_cluster_gives_the_serial_numbers(run, data):
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "scheduler_port": 0, "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **settings) as cluster:
        remote = run(f"{ANALYZE} --format json --scheduler {cluster.scheduler_address}")
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) > 0
    assert results(remote.json) == results(run(f"{ANALYZE} --format json").json)


def test_a_scheduler_that_does_not_answer(run, data, no_fitting, monkeypatch):
    def time_out(address, **_):
        raise OSError(f"Timed out trying to connect to {address}")

    monkeypatch.setattr(pytest.importorskip("distributed"), "Client", time_out)
    assert "Cannot reach a Dask scheduler at example.invalid:1" in run(f"{ANALYZE} --scheduler example.invalid:1").error


def test_without_dask_the_extra_is_named(run, data, no_fitting, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "hetdecomp[dask]" in run(f"{ANALYZE} --scheduler example.invalid:1").error

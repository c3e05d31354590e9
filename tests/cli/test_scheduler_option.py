import socket

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from riemiss.cli import _dask

distributed = pytest.importorskip("distributed")


def local_cluster(n_workers):
    return distributed.LocalCluster(
        n_workers=n_workers,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
    )


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(2) as running:
        yield running


@pytest.fixture
def remote(cluster, run):
    def call(*arguments):
        before = cluster.scheduler.n_tasks
        run(*arguments, "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks > before

    return call


def test_a_silent_or_idle_scheduler_is_an_error(run, table, monkeypatch):
    monkeypatch.setattr(_dask, "CONNECT_SECONDS", 1)
    arguments = "fit", table, "--model", "m", "--scheduler"
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        result = run(*arguments, f"tcp://127.0.0.1:{ours.getsockname()[1]}", code=1)
    assert "No Dask scheduler answers" in result.stderr
    with local_cluster(0) as idle:
        assert "has no worker" in run(*arguments, idle.scheduler_address, code=1).stderr


@pytest.mark.parametrize("pipeline", ["seasonal", "paper"])
def test_a_cluster_gives_the_local_predictions(run, remote, table, pipeline, monkeypatch):
    monkeypatch.setattr(_dask, "_PARCELS_PER_BLOCK", 50)
    for name, call in ("here", run), ("there", remote):
        call("fit", table, "--model", name, "--pipeline", pipeline)
        call("predict", table, "--model", name, "--out", f"{name}.csv")
    here, there = pl.read_csv("here.csv"), pl.read_csv("there.csv")
    assert here["label"].equals(there["label"])
    assert_allclose(here["confidence"], there["confidence"], atol=1e-5)


def test_a_cluster_gives_the_local_map(run, remote, scene):
    np.save("scene.npy", scene.image)
    run("cluster", "scene.npy", "--clusters", 3, "--out", "here")
    remote("cluster", "scene.npy", "--clusters", 3, "--out", "there")
    assert_array_equal(np.load("here/clusters.npy"), np.load("there/clusters.npy"))

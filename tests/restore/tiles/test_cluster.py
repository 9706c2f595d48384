import contextlib
import os
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import distributed
import numpy as np
import psutil
import pytest
import tifffile

from restore.errors import InputError, WorkError
from restore.estimation.detector.estimate import estimate_detector
from restore.settings import Settings
from restore.tiles import connection, open_engine, remote
from restore.tiles.cluster import TASKS_PER_SLOT
from tests.cli import stacks
from tests.cli.running import succeed
from tests.restore.tiles import tiled
from tests.restore.tiles.loopback import Cluster
from tests.restore.tiles.tiled import DETECTOR, QUICK, restore_on, with_tiles


@pytest.fixture
def cluster(tmp_path):
    with contextlib.closing(Cluster(tmp_path)) as cluster:
        yield cluster


class Counted:
    """A lazy volume that counts the tiles read from it."""

    def __init__(self, array):
        self.array, self.shape, self.dtype, self.tiles_read = array, array.shape, array.dtype, 0

    def __getitem__(self, region):
        self.tiles_read += len(self.array[region]) == len(self.array)
        return self.array[region]


@pytest.mark.slow
def test_a_cluster_through_its_life(cluster, tmp_path):
    """One test, because each process takes a second or two to start."""
    doomed, _ = cluster.add_worker(), cluster.add_worker()
    cluster.wait_for(2)
    for process in cluster.processes:
        assert {each.laddr.ip for each in psutil.Process(process.pid).net_connections()} == {"127.0.0.1"}

    check_a_batch(cluster, tmp_path)
    check_files_overlap_and_are_tuned_on_workers(cluster)
    check_tiles_keep_their_place_in_the_field(cluster)
    check_a_killed_worker_costs_only_its_tiles(cluster, doomed)
    check_another_version_is_refused(cluster, tmp_path)
    check_a_lost_scheduler_ends_the_run(cluster)


@pytest.mark.slow
def test_an_adaptive_cluster_with_no_worker_is_asked_for_one():
    options = {"n_workers": 0, "processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(threads_per_worker=1, **options) as adaptive, ThreadPoolExecutor() as pool:
        adaptive.adapt(minimum=0, maximum=1, interval="100ms", wait_count=50)
        run = pool.submit(tiled.restore, replace(QUICK, scheduler=adaptive.scheduler_address))
        try:
            image, _ = run.result(timeout=60)
        finally:
            adaptive.scale(1)  # so that a failure does not hang
    np.testing.assert_array_equal(image, tiled.restore(QUICK)[0])


def check_a_batch(cluster, folder):
    inputs = [stacks.write(folder / f"{n}.tif", stacks.photograph(500 * stacks.spot(), seed=n)) for n in range(3)]
    succeed("restore", *inputs, *stacks.QUICK, "-o", f"{folder}/far/", "--scheduler", cluster.file)
    succeed("restore", *inputs, *stacks.QUICK, "-o", f"{folder}/near/")
    assert len(stacks.names(folder / "far")) == 3
    for name in stacks.names(folder / "far"):
        np.testing.assert_array_equal(*(tifffile.imread(folder / side / name) for side in ("far", "near")))


def check_files_overlap_and_are_tuned_on_workers(cluster):
    together = threading.Barrier(3, timeout=60)
    with open_engine(Settings(scheduler=cluster.address)) as engine:
        assert list(engine.each(lambda item: (together.wait(), item)[1], "abc")) == list("abc")
        assert engine.run(estimate_detector, [Counted(tiled.stack())], DETECTOR) == tiled.tuning().detector
        assert engine.run(os.getpid) in [process.pid for process in cluster.processes]
        with pytest.raises(InputError, match="both be 0"):
            engine.run(estimate_detector, [tiled.stack()], Settings(gain=0, read_noise=0))


def check_tiles_keep_their_place_in_the_field(cluster):
    settings = with_tiles(QUICK, 2, variation=tiled.VARIATION)
    far, outcome = tiled.restore(replace(settings, scheduler=cluster.address), variation=tiled.VARIATION)
    assert outcome.tiles > 1
    np.testing.assert_array_equal(far, tiled.restore(settings, variation=tiled.VARIATION)[0])


def check_a_killed_worker_costs_only_its_tiles(cluster, doomed):
    settings, volume = with_tiles(replace(DETECTOR, max_iterations=15), 12), Counted(tiled.stack())
    in_flight = []

    def kill_in_the_middle(share, job):
        in_flight.append(volume.tiles_read - len(in_flight))
        if len(in_flight) == 4:
            doomed.kill()

    with open_engine(replace(settings, scheduler=str(cluster.file))) as engine:
        image, outcome = restore_on(engine, volume, on_progress=kill_in_the_middle)
    assert doomed.wait(10) < 0
    assert in_flight[3] > 1
    assert max(in_flight) <= 2 * TASKS_PER_SLOT
    assert volume.tiles_read == outcome.tiles >= 12
    np.testing.assert_array_equal(image, tiled.restore(settings)[0])


def check_another_version_is_refused(cluster, folder):
    installation = folder / "older" / "mmrestore-0.0.1.dist-info"
    installation.mkdir(parents=True)
    (installation / "METADATA").write_text("Metadata-Version: 2.1\nName: mmrestore\nVersion: 0.0.1\n")
    cluster.wait_for(1)
    older = cluster.add_worker(PYTHONPATH=str(installation.parent))
    cluster.wait_for(2)
    with pytest.raises(InputError, match=r"worker tcp://127\S+ has mmrestore 0\.0\.1, but this is"):
        tiled.restore(replace(QUICK, scheduler=cluster.address))
    older.kill()
    cluster.wait_for(1)


def check_a_lost_scheduler_ends_the_run(cluster):
    with pytest.raises(WorkError, match="no longer answers"):
        tiled.restore(
            replace(with_tiles(QUICK, 12), scheduler=cluster.address), on_progress=lambda *_: cluster.scheduler.kill()
        )


def test_a_late_worker_of_another_version_refuses_its_task():
    with pytest.raises(InputError, match=r"but this is 0\.0\.1"):
        remote.call(dict, "0.0.1", {})


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(connection, "CONNECT_SECONDS", 0.2)


def test_an_unreachable_scheduler_is_one_line(impatient):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(WorkError, match=f"no Dask scheduler answers at {address}"):
            tiled.restore(Settings(scheduler=address))


@pytest.mark.parametrize("content", [None, "[]", "not JSON"])
def test_a_bad_scheduler_file_is_refused(content, impatient, tmp_path):
    if content:
        (tmp_path / "file").write_text(content)
    with pytest.raises(InputError, match="neither an address"):
        tiled.restore(Settings(scheduler=str(tmp_path / "file")))


def test_without_dask_the_option_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "restore.tiles.cluster")
    with pytest.raises(InputError, match=r"mmrestore\[cluster\]"):
        tiled.restore(Settings(scheduler="scheduler.json"))

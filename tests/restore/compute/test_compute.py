import os
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from restore.compute import algebra, buffers, code_cache, threads
from restore.compute.allowance import usable_cores
from tests.systems import not_on_windows


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("size", [1, 17, 1_100_003])
def test_algebra_equals_numpy(dtype, size):
    a, b, weights = np.random.default_rng(0).random((3, size)).astype(dtype)
    np.testing.assert_allclose(algebra.combine([2, 0.5], [a, b]), 2 * a + 0.5 * b, rtol=1e-6)
    np.testing.assert_allclose(algebra.divide_by_sum(a, [(1, None), (3, b)]), a / (1 + 3 * b), rtol=1e-6)
    both = np.array([a, b], float)
    np.testing.assert_allclose(algebra.gram([a, b], weights), both * weights @ both.T, rtol=1e-6)


def test_a_buffer_is_used_again_only_when_its_last_view_is_gone():
    with buffers.recycling():
        first = buffers.empty((4, 8))
        address, view = first.ctypes.data, first[1:].T
        del first
        second = buffers.empty((4, 8))
        del view
        assert second.ctypes.data != address
        assert buffers.empty((4, 8)).ctypes.data == address


def test_an_error_on_any_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        threads.run(lambda piece: 1 / piece, [3, 2, 0, 1])


def test_damaged_code_is_made_again_and_sound_code_is_not(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert code_cache.fetch("name", lambda: b"first") == b"first"
    assert code_cache.fetch("name", lambda: b"second") == b"first"
    stored = tmp_path / "mmrestore" / "name"
    stored.write_bytes(stored.read_bytes()[:-1])
    assert code_cache.fetch("name", lambda: b"third") == b"third"


@not_on_windows("permission bits")
def test_a_folder_that_others_can_write_to_is_passed_over(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "open"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "own"))
    (tmp_path / "open" / "mmrestore").mkdir(parents=True)
    (tmp_path / "open" / "mmrestore").chmod(0o777)
    code_cache.fetch("name", lambda: b"code")
    assert [path.parts[-3] for path in tmp_path.rglob("name")] == ["own"]


@pytest.mark.parametrize(
    ("membership", "files", "slurm", "cores"),
    [
        ("0::/job/step", {"job/step/cpu.max": "max 100000"}, None, 16),
        ("0::/job/step", {"job/cpu.max": "350000 100000"}, None, 3),
        (
            "3:cpu,cpuacct:/",
            {"cpu,cpuacct/cpu.cfs_quota_us": "50000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            None,
            1,
        ),
        ("0::/", {}, "5", 5),
    ],
)
def test_usable_cores(tmp_path, monkeypatch, membership, files, slurm, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.delenv("SLURM_CPUS_ON_NODE", raising=False)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", slurm or "")
    for name, text in {"proc/self/cgroup": membership, **{f"sys/fs/cgroup/{k}": v for k, v in files.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert usable_cores(tmp_path) == cores


def test_helpers_that_wake_late_keep_no_array_alive(monkeypatch):
    gate, array = threading.Event(), np.zeros(4)
    alive = weakref.ref(array)
    with ThreadPoolExecutor(1) as busy:
        busy.submit(gate.wait)
        monkeypatch.setattr(threads, "_pool", lambda: busy)
        monkeypatch.setattr(threads, "count", lambda: 2)
        threads.run(array.__getitem__, [slice(2), slice(2, 4)])
        del array
        freed = alive() is None
        gate.set()
    assert freed

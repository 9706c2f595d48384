import logging
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import psutil
import pytest

from restore.errors import WorkError
from restore.research.backends.bd3mg import BD3MG
from restore.research.backends.bp3mg import BP3MG
from restore.research.steps.group import WorkerGroup
from restore.research.steps.layout import Layout, slabs
from restore.solvers.driver import drive
from tests.cli import stacks
from tests.restore.problems import SHAPE, small_minimum, small_problem
from tests.restore.workers import faults

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")
ROOT = Path(__file__).parents[3]


def solver(kind=BD3MG, start_group=WorkerGroup):
    return kind(small_problem(), layout=Layout(slabs(SHAPE[0], 4), 2), start_group=start_group)


def gone(processes, seconds=20):
    """An orphan stays a zombie where nothing reaps it, as in some containers."""

    def alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + seconds
    while any(map(alive, processes)) and time.monotonic() < deadline:
        time.sleep(0.02)
    return not any(map(alive, processes))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "fault", "said"),
    [
        (BD3MG, faults.die_while_writing, "died"),
        (BP3MG, faults.die_while_writing, "died"),
        (BD3MG, faults.freeze, "gave no answer"),
    ],
)
def test_a_lost_worker_is_replaced_and_the_result_is_still_the_minimum(kind, fault, said, tmp_path, caplog):
    running = solver(kind, partial(faults.FaultyGroup, fault=fault, folder=tmp_path))
    with caplog.at_level(logging.WARNING, "restore"):
        kept = drive(running, 1e-4, 500).objective
    running.problem.data_term.start(running.problem.x)
    assert kept == pytest.approx(running.problem.value(), rel=1e-5)
    assert kept == pytest.approx(small_minimum(), rel=5e-4)
    assert said in caplog.text
    assert not psutil.pid_exists(int((tmp_path / "attempt0").read_text()))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "line"), [(faults.die_while_writing, "3 workers in a row"), (faults.run_out_of_memory, "no room")]
)
def test_a_lasting_fault_ends_the_run_with_one_line(fault, line, tmp_path):
    with pytest.raises(WorkError, match=f"{line}.*--backend 3mg"):
        drive(solver(start_group=partial(faults.FaultyGroup, fault=fault, folder=tmp_path, times=3)), 0, 500)


@pytest.mark.slow
def test_one_pool_serves_stack_after_stack_and_mends_itself():
    def workers_of_a_run():
        running = solver()
        processes = {worker.process for worker in running.group.workers}
        drive(running, 0, 2)
        return processes

    first = workers_of_a_run()
    assert workers_of_a_run() == first
    victim = first.pop()
    victim.kill()
    victim.wait()
    assert len(workers_of_a_run() - first - {victim}) == 1


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_the_folder_cannot_shadow_modules(tmp_path):
    (tmp_path / "work").mkdir()
    (tmp_path / "work" / "numpy.py").write_text("raise SystemExit(1)")
    (tmp_path / "script.py").write_text(f"""
import sys
sys.path.insert(0, {str(ROOT)!r})
import numpy as np
from restore.solving.volume import solve
from tests.restore.tuned import tune
from restore.settings import Settings
print("once")
stack, kernels = np.ones((6, 8, 8), np.float32), np.ones((1, 1, 1, 1), np.float32)
settings = Settings(backend="bd3mg", workers=64, objective="published", eta=0)
print(round(float(solve(stack, kernels, settings, tune(stack, kernels, settings)).image.mean()), 3))
""")
    command = [sys.executable, "-W", "error", tmp_path / "script.py"]
    done = subprocess.run(command, cwd=tmp_path / "work", capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == (["once", "1.0"], "")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(("name", "code"), [("SIGINT", 130), ("SIGTERM", 143), ("SIGKILL", -9)])
def test_a_stopped_command_leaves_no_process_and_no_output(name, code, tmp_path):
    stack = stacks.write(tmp_path / "stack.tif")
    options = ["--fwhm", stacks.FWHM, "--backend", "bd3mg", "--tol", "0", "--max-iterations", "1000000"]
    # A test run in the background inherits an ignored SIGINT.
    program = "import signal, cli.main; signal.signal(signal.SIGINT, signal.default_int_handler); cli.main.restore()"
    with subprocess.Popen([sys.executable, "-c", program, stack, *options], cwd=ROOT, stderr=subprocess.PIPE) as master:
        try:
            workers = []
            while not (
                workers and all("mmrestore (deleted)" in Path(f"/proc/{w.pid}/maps").read_text() for w in workers)
            ):
                assert master.poll() is None
                time.sleep(0.05)
                workers = psutil.Process(master.pid).children()
            master.send_signal(getattr(signal, name))
            assert b"Traceback" not in master.communicate(timeout=120)[1]
        finally:
            master.kill()
    assert master.returncode == code
    assert gone(workers)
    assert [path.name for path in tmp_path.iterdir() if not (code < 0 and path.suffix == ".partial")] == ["stack.tif"]

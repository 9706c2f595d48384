"""What Windows, macOS and network drives do differently, brought about on any system."""

import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from cli import wildcards
from restore.errors import InputError, WorkError
from restore.stacks import find_inputs, open_stack
from restore.stacks.output import atomic
from tests.cli.running import run, succeed
from tests.cli.stacks import QUICK, SHAPE, names, photograph, spot, write


def hold_open(monkeypatch, name, times=99):
    """As Fiji does on Windows: nothing can take the file's place."""
    replace, refusals = Path.replace, iter(range(times))

    def refusing(path, target):
        if Path(target).name == name and next(refusals, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied", str(path))
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", refusing)
    monkeypatch.setattr(atomic, "_PAUSES_S", (0, 0))


def test_patterns_are_expanded_where_the_shell_does_not(folder, monkeypatch):
    (folder / "day [1]").mkdir()
    for name in ("b.tif", "a.tif"):
        write(folder / "day [1]" / name)
    monkeypatch.setattr(wildcards, "SHELL_EXPANDS", False)
    plans = succeed("restore", "day [1]/*.tif", *QUICK, "--dry-run", "--workers", "1").stdout
    assert plans.index("a_restored.tif") < plans.index("b_restored.tif")
    assert wildcards.expanded(["*.czi", "--psf=*"]) == ["*.czi", "--psf=*"]


def test_a_drive_that_numbers_no_files_still_tells_inputs_from_outputs(folder, monkeypatch):
    stat, source = os.stat, write(folder / "a.tif")
    monkeypatch.setattr(
        os, "stat", lambda *args, **more: os.stat_result((*stat(*args, **more)[:1], 0, *stat(*args, **more)[2:]))
    )
    atomic.check_output(folder / "b.tif", False, [source])
    for output, inputs, cause in (("a.tif", [source], "is an input"), ("b.tif", [folder], "inside the input")):
        with pytest.raises(InputError, match=cause):
            atomic.check_output(folder / output, True, inputs)


def test_a_result_whose_name_is_held_is_kept_under_another(folder, monkeypatch):
    write(folder / "a.tif")
    for name in ("a_restored.tif", "a_restored-2.tif"):
        (folder / name).write_text("older")
    hold_open(monkeypatch, "a_restored.tif")
    outcome = run("restore", "a.tif", *QUICK, "--overwrite")
    assert outcome.code == 1
    assert "open in another program" in outcome.stderr
    assert outcome.stderr.endswith("a_restored-3.tif\n")
    assert names(folder) == ["a.tif", "a_restored-2.tif", "a_restored-3.tif", "a_restored.tif"]
    assert (open_stack("a_restored-3.tif").info.shape, (folder / "a_restored.tif").read_text()) == (SHAPE, "older")
    assert [found.path.name for found in find_inputs([folder])] == ["a.tif"]


def test_a_virus_scanners_moment_is_waited_out(folder, monkeypatch):
    hold_open(monkeypatch, "out", times=2)
    with atomic.atomic_path("out", False) as temporary:
        temporary.write_text("new")
    assert names(folder) == ["out"]


def test_a_result_that_cannot_be_renamed_at_all_stays_where_it_is(folder, monkeypatch):
    for name in ("out.ome.tif", "out-2.ome.tif"):
        hold_open(monkeypatch, name)
    with pytest.raises(WorkError, match=r"kept as .*\.partial"), atomic.atomic_path("out.ome.tif", False) as temporary:
        temporary.write_text("new")
    assert temporary.read_text() == "new"


def test_one_held_name_costs_none_of_psf_fits_outputs(folder, monkeypatch):
    shape = (14, 40, 40)
    write(folder / "beads.tif", photograph(sum(3000 * spot(shape, (7, y, x), 1.2) for y in (11, 29) for x in (11, 29))))
    hold_open(monkeypatch, "beads.csv")
    outputs = ("-o", "psf.json", "--table", "beads.csv", "--kernels", "kernels.tif")
    assert run("psf-fit", "beads.tif", "--model", "gaussian", *outputs).code == 1
    assert names(folder) == ["beads-2.csv", "beads.tif", "kernels.tif", "psf.json"]
    assert json.loads((folder / "psf.json").read_bytes())["version"]


def test_a_worker_on_windows_leaves_its_standard_input_alone_and_ends_with_its_master():
    worker = (
        "import sys, time; from restore.workers.serve import exit_with_master as leave; "
        "leave(int(sys.argv[1]), on_windows=True); print(sys.stdin.readline().strip(), flush=True); time.sleep(60)"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        subprocess.Popen([sys.executable, "-c", "input()"], **pipes) as master,
        subprocess.Popen([sys.executable, "-c", worker, str(master.pid)], **pipes) as process,
    ):
        try:
            print("untouched", file=process.stdin, flush=True)
            assert process.stdout.readline() == "untouched\n"
            assert psutil.pid_exists(process.pid)
            master.communicate("\n")
            assert process.wait(20) == 0
        finally:
            process.kill()

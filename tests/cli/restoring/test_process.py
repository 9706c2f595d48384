"""What only a real process shows: pipes, terminals, signals, a full disk and a home that cannot be written."""

import contextlib
import io
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

from tests.cli.running import refusal, succeed
from tests.cli.stacks import FWHM, QUICK, names, photograph, spot, write

pty = pytest.importorskip("pty")

PROGRAMS = Path(sys.executable).parent
LONG = ("--fwhm", FWHM, "--tol", "0", "--max-iterations", "10000")


@pytest.fixture(autouse=True)
def spools(folder, tmp_path_factory, monkeypatch):
    """Every test also shows that no temporary file outlives its run."""
    write("cells.tif")
    temporary = tmp_path_factory.mktemp("spools")
    monkeypatch.setenv("TMPDIR", str(temporary))
    monkeypatch.setenv("PATH", f"{PROGRAMS}{os.pathsep}{os.environ['PATH']}")
    yield
    assert not list(temporary.glob("mmrestore-*/std*"))


def shell(line, **keywords):
    return subprocess.run(["bash", "-o", "pipefail", "-c", line], capture_output=True, check=False, **keywords)


def on_a_terminal(arguments, stream, **environment):
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm-256color"} | environment
    with subprocess.Popen(["restore", *arguments], env=environment, **{stream: terminal}) as process:
        os.close(terminal)
        shown = b""
        # Linux ends a terminal's output with an error.
        with os.fdopen(screen, "rb", buffering=0) as reader, contextlib.suppress(OSError):
            while chunk := reader.read(4096):
                shown += chunk
    return process.returncode, shown.decode()


@pytest.mark.slow
def test_a_stack_goes_in_and_out_through_pipes():
    done = shell(f"cat cells.tif | restore - {' '.join(QUICK)} | cat")
    assert done.returncode == 0, done.stderr
    succeed("restore", "cells.tif", *QUICK)
    assert np.array_equal(tifffile.imread(io.BytesIO(done.stdout)), tifffile.imread("cells_restored.tif"))


@pytest.mark.slow
def test_psf_fit_feeds_restore():
    centres = [(8, y, x) for y in (12, 32) for x in (12, 32)]
    write("beads.tif", photograph(sum(3000 * spot((16, 44, 44), centre, 1.2) for centre in centres)))
    done = shell("psf-fit beads.tif | restore <(cat cells.tif) --psf - -o - --max-iterations 10 > out.tif")
    assert done.returncode == 0, done.stderr
    assert tifffile.imread("out.tif").max() > 700


@pytest.mark.slow
def test_a_closed_pipe_ends_quietly_and_keeps_the_summary():
    write("wide.tif", photograph(500 * spot((8, 96, 96))))
    done = shell(f"restore wide.tif {' '.join(QUICK)} -o - --summary run.json --quiet | head -c 2")
    assert (done.returncode, done.stdout, done.stderr) == (0, b"II", b"")
    assert Path("run.json").exists()


@pytest.mark.parametrize(("content", "said"), [(b"", "standard input is empty"), (b"words", "standard input ")])
def test_bad_standard_input_is_called_by_that_name(monkeypatch, content, said):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    assert said in refusal("restore", "-", *QUICK, "-o", "out.tif")


def test_each_standard_stream_carries_one_thing():
    assert "only one file" in refusal("restore", "-", "--psf", "-")
    assert "both be written to standard output" in refusal("restore", "cells.tif", *QUICK, "-o", "-", "--summary", "-")


@pytest.mark.slow
def test_binary_is_never_sent_to_a_terminal():
    assert on_a_terminal(["cells.tif", *QUICK, "-o", "-"], "stdout") == (2, "")


@pytest.mark.slow
def test_a_terminal_shows_the_time_left_and_names_as_text_and_heeds_no_color():
    write("[bold]a:smile:.tif")
    code, shown = on_a_terminal(["[bold]a:smile:.tif", *QUICK], "stderr", NO_COLOR="1")
    assert code == 0
    assert "[bold]a:smile:.tif: channel 1" in shown
    assert "wrote [bold]a:smile:_restored.tif" in shown
    assert " left" in shown
    assert "\x1b[3" not in shown


@pytest.mark.slow
@pytest.mark.parametrize(("sent", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)])
def test_a_signal_leaves_the_older_output_and_nothing_that_looks_finished(folder, sent, code):
    Path("out.tif").write_text("older")
    command = ["restore", "cells.tif", *LONG, "-o", "out.tif", "--overwrite", "--verbose"]
    # A test runner in the background ignores Ctrl-C, and its children would too.
    heed = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=heed) as process:
        assert any("channel 1:" in line for line in process.stderr)
        process.send_signal(sent)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == code
    assert Path("out.tif").read_text() == "older"
    if sent == signal.SIGKILL:
        assert [name for name in names(folder) if not name.startswith(".")] == ["cells.tif", "out.tif"]
        succeed("restore", "cells.tif", *QUICK, "-o", "out.tif", "--overwrite")
    assert names(folder) == ["cells.tif", "out.tif"]


@pytest.mark.slow
def test_a_disk_that_fills_up_gives_one_line_and_keeps_the_older_output(folder):
    succeed("restore", "cells.tif", *QUICK, "-o", "out.tif")
    older = Path("out.tif").read_bytes()
    done = shell(f"ulimit -f 8; restore cells.tif {' '.join(QUICK)} -o out.tif --overwrite --quiet", text=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1), done.stderr
    assert "make room" in done.stderr
    assert (names(folder), Path("out.tif").read_bytes()) == (["cells.tif", "out.tif"], older)


def test_the_shell_completes_options():
    asked = {"_RESTORE_COMPLETE": "complete_bash", "COMP_WORDS": "restore --bead-c", "COMP_CWORD": "1"}
    assert shell("restore", env=os.environ | asked, text=True).stdout.split() == ["--bead-channel"]

import errno
import os
import threading
from pathlib import Path

import pytest

from restore.errors import InputError, WorkError
from restore.stacks.output.atomic import atomic_path, check_output
from tests.systems import ON_WINDOWS, not_on_windows


def test_the_file_appears_only_at_the_end(tmp_path):
    with atomic_path(tmp_path / "out.json", False) as temporary:
        temporary.write_text("new")
        assert [(path.name[0], path.suffix) for path in tmp_path.iterdir()] == [(".", ".partial")]
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.json", "new")]


@pytest.mark.parametrize(
    ("failure", "raised"), [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space"), WorkError)]
)
def test_a_failure_keeps_the_older_output(tmp_path, failure, raised):
    def fail():
        with atomic_path(tmp_path / "out", True) as temporary:
            temporary.write_text("half")
            raise failure

    (tmp_path / "out").write_text("old")
    with pytest.raises(raised):
        fail()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_what_is_refused(tmp_path):
    source = tmp_path / "in.tif"
    source.write_text("input")
    # On Windows a symbolic link takes a privilege.
    (Path.hardlink_to if ON_WINDOWS else Path.symlink_to)(tmp_path / "link.tif", source)
    (tmp_path / "twin.tif").hardlink_to(source)
    for name, overwrite, inputs, cause in [
        ("in.tif", False, [], "--overwrite"),
        ("in.tif", True, [source], "is an input"),
        ("link.tif", True, [source], "is an input"),
        ("twin.tif", True, [source], "is an input"),
        ("new.tif", True, [tmp_path], "inside the input"),
        ("absent/out.tif", True, [], "folder does not exist"),
        ("in.tif/out.tif", True, [], "cannot write"),
        ("x" * 300, True, [], "cannot write"),
        (".", True, [], "is a folder"),
    ]:
        with pytest.raises(InputError, match=cause):
            check_output(tmp_path / name, overwrite, inputs)
    assert len(list(tmp_path.iterdir())) == 3


def test_neither_another_jobs_output_nor_ours_is_lost(tmp_path):
    def race():
        with atomic_path(tmp_path / "out", False) as temporary:
            temporary.write_text("ours")
            (tmp_path / "out").write_text("theirs")

    with pytest.raises(InputError, match=r"another job.*kept as .*out-2"):
        race()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"out": "theirs", "out-2": "ours"}


@not_on_windows("named pipes among its files")
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    pipe, received = tmp_path / "pipe", []
    os.mkfifo(pipe)
    reader = threading.Thread(target=lambda: received.append(pipe.read_text()), daemon=True)
    reader.start()
    with atomic_path(pipe, False) as temporary:
        temporary.write_text("through")
    reader.join()
    assert (received, pipe.is_fifo()) == (["through"], True)

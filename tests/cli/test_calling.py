import logging
import shlex
import sys

import pytest

from cli.calling import Job, Line, command_line, reworded, split_options
from restore.errors import InputError
from tests.cli.running import succeed
from tests.cli.stacks import QUICK, write

AWKWARD = ["restore", 'l\'été "2" $HOME `x`;.tif', "--fwhm", "1,2,3"]


def news(job):
    job.wait()
    return [job.news.get() for _ in range(job.news.qsize())]


def test_a_shown_command_keeps_names_as_text(monkeypatch):
    monkeypatch.setattr(sys, "platform", "linux")
    assert shlex.split(command_line(AWKWARD)) == AWKWARD
    monkeypatch.setattr(sys, "platform", "win32")
    assert command_line([*AWKWARD, "it’s"]) == "restore 'l''été \"2\" $HOME `x`;.tif' --fwhm '1,2,3' 'it’’s'"


def test_typed_options_keep_backslashes_and_leave_the_outputs_to_the_window():
    assert split_options(r'--psf "C:\my beads\#1.json"') == ["--psf", r"C:\my beads\#1.json"]
    for text in ("--strength=2", "-o a.tif", '--psf "a'):
        with pytest.raises(InputError):
            split_options(text)


def test_an_option_is_named_by_its_field_but_a_file_is_not():
    text = reworded("a--na.tif lacks it; add --na, --psf FILE or --fwhm Z,Y,X", {"--na": "NA", "--psf": "File"})
    assert text == "a--na.tif lacks it; add “NA”, “File” or --fwhm Z,Y,X"


def test_the_command_tells_a_window_its_progress(folder, monkeypatch):
    monkeypatch.setenv("MMRESTORE_PROGRESS", "1")
    lines = succeed("restore", write(folder / "a.tif"), *QUICK).stderr.splitlines()
    shares = [line.split()[1] for line in lines if line.startswith("progress: ")]
    assert (shares[0], shares[-1]) == ("-", "1.00")


@pytest.mark.slow
def test_a_called_commands_refusal_is_one_error_whatever_lies_in_the_working_folder(folder):
    (folder / "cli.py").write_text("raise SystemExit('a stranger')")
    job = Job(lambda job: job.call(["info", "é.tif"]))
    assert news(job) == [Line(logging.ERROR, "é.tif does not exist; check the path")]
    assert job.failed


def test_a_jobs_own_lines_and_failure_are_news():
    def work(_job):
        logging.getLogger("restore.x").warning("a\nb")
        raise MemoryError

    warning, error = news(Job(work))
    assert warning == Line(logging.WARNING, r"a\nb")
    assert error.text.startswith("the memory ran out")

import re
import subprocess
import sys

import pytest

from cli.program import COMMANDS
from restore.objective.penalties import PENALTIES
from restore.solvers.catalogue import BACKENDS
from tests.cli.running import refusal, run, succeed


def test_help_and_argument_errors_import_nothing_heavy():
    script = """
import sys
from cli.main import run
codes = [run("restore", ["--help"]), run("restore", ["a.tif", "--fwhm", "wide", "--strength", "2"])]
codes.append(run("mmrestore", ["--help"]))
assert "numpy" not in sys.modules
codes.append(run("restore", ["a.tif", "--fwhm", "1,1,1", "--backend", "fast"]))  # asks the backends' own modules
print(codes, sorted({"numba", "pydantic", "rich", "scipy", "tifffile"} & set(sys.modules)))
"""
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert printed.splitlines()[-1] == "[0, 2, 0, 2] []"


def test_help_shows_the_everyday_options_first():
    text = succeed("restore", "--help").stdout
    assert text.index("Everyday:") < text.index("--strength") < text.index("Solver:") < text.index("--kappa")


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_the_general_options(name):
    assert succeed("mmrestore", name, "--version").stdout.startswith("mmrestore 0.")
    assert "--quiet" in succeed("mmrestore", name, "--help").stdout


def test_no_arguments_show_the_help_and_count_as_bad_usage():
    outcome = run("restore")
    assert outcome.code == 2
    assert "--bead-channel" in outcome.stdout + outcome.stderr


def test_backends_are_listed():
    listed = re.findall(r"^  (\S+)", succeed("mmrestore", "backends").stdout, re.MULTILINE)
    assert listed == [*BACKENDS, *PENALTIES]


def test_a_name_cannot_steer_the_terminal(folder):
    line = refusal("restore", "[red]a\x1b[2J\n.tif", "--fwhm", "1,1,1")
    assert r"[red]a\x1b[2J\n.tif" in line

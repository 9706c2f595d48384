import re
import subprocess
import sys

import pytest

from cli.program import COMMANDS
from restore.solving.catalogue import BACKENDS, PENALTIES
from tests.cli.running import refusal, run, succeed


def test_help_and_argument_errors_import_nothing_heavy():
    script = """
import sys
from cli.main import run
codes = [run("restore", ["--help"]), run("restore", ["a.tif", "--fwhm", "wide", "--strength", "2"])]
codes.append(run("mmrestore", ["--help"]))
assert "numpy" not in sys.modules
codes.append(run("restore", ["a.tif", "--fwhm", "1,1,1", "--backend", "fast"]))  # asks the backends' own modules
print(codes, sorted({"numba", "rich", "scipy", "tifffile"} & set(sys.modules)))
"""
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert printed.splitlines()[-1] == "[0, 2, 0, 2] []"


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_clean_placeholders_and_the_everyday_options_on_its_first_screen(name, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    text = succeed("mmrestore", name, "--help").stdout
    assert re.match(rf"Usage: mmrestore {name} \[OPTIONS\]( [A-Z]+(\.\.\.)?)*\n", text)
    assert not re.search(r"[<>{}]|.{81}", text)
    first_group = re.search(r"(?m)^(\w+):\n(  .*\n)+", text)
    assert first_group[1] == ("General" if name == "backends" else "Everyday")
    assert text[: first_group.end()].count("\n") <= 24


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_the_general_options(name):
    assert succeed("mmrestore", name, "--version").stdout.startswith("mmrestore 0.")
    assert "--quiet" in succeed("mmrestore", name, "--help").stdout


def test_no_arguments_show_the_help_and_count_as_bad_usage():
    outcome = run("restore")
    assert outcome.code == 2
    assert "--bead-channel" in outcome.stdout + outcome.stderr


def test_backends_are_listed_with_their_variants():
    text = succeed("mmrestore", "backends").stdout
    assert re.findall(r"^  (\S+)", text, re.MULTILINE) == [*BACKENDS, *PENALTIES]
    assert all(f"{name}: {words}" in " ".join(text.split()) for name, words in BACKENDS["vmfb"].variants.items())


def test_a_name_cannot_steer_the_terminal(folder):
    line = refusal("restore", "[red]a\x1b[2J\n.tif", "--fwhm", "1,1,1")
    assert r"[red]a\x1b[2J\n.tif" in line

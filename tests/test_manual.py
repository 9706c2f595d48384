"""The commands in the README and the manual: all must be understood, and those of the everyday pages must work."""

import contextlib
import os
import re
import shlex
import shutil
import struct
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
import pytest

from cli.program import build_program
from restore import deconvolve
from restore.settings import Settings
from restore.stacks import open_stack, vendors
from tests.cli.running import succeed
from tests.cli.stacks import photograph, spot, write
from tests.restore import reference
from tests.restore.problems import check_descent_to_the_minimum, small_problem
from tests.restore.stacks.vendors.writers import czi, czi_blocks, czi_xml, elements
from tests.systems import ON_WINDOWS

ROOT = Path(__file__).resolve().parents[1]
PAGES = ["README.md", "CHANGELOG.md", *sorted(f"docs/{page.name}" for page in (ROOT / "docs").glob("*.md"))]
EVERYDAY = ("jobs", "first-steps", "calibration", "pipelines", "reports", "backends")
PROGRAMS = ("restore", "psf-fit", "mmrestore")


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


def command_lines(page):
    """From fenced and from indented blocks alike."""
    joined = text(page).replace("\\\n", " ")
    fenced = "\n".join(re.findall(r"^```(?:sh|bash|console)\n(.*?)^```", joined, re.MULTILINE | re.DOTALL))
    indented = re.findall(r"^ {4}(\S.*)", re.sub(r"(?ms)^```.*?^```", "", joined), re.MULTILINE)
    lines = [line.removeprefix("$ ").removeprefix("./run ") for line in (*fenced.splitlines(), *indented)]
    return [line for line in lines if line.partition(" ")[0] in PROGRAMS]


def commands(line):
    words = shlex.split(re.sub(r"\s>\s*\S+", "", line), comments=True)
    stages = [shlex.split(stage) for stage in shlex.join(words).split("'|'")]
    return [stage for stage in stages if stage[0] in PROGRAMS]


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if command_lines(page)])
def test_every_option_shown_exists(page, monkeypatch):
    monkeypatch.setattr("cli.restoring.settings_file.read_settings", lambda path: {})
    for program, *arguments in (command for line in command_lines(page) for command in commands(line)):
        name = arguments.pop(0) if program == "mmrestore" else program
        arguments = [argument for argument in arguments if argument != "--help"]
        with contextlib.closing(build_program(name, arguments).make_context(name, arguments)) as context:
            assert context.args == []


def sections(path):
    headings = re.findall(r"^#+ (.+)", text(path), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_every_link_leads_somewhere(page):
    for name, section in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", text(page)):
        target = (ROOT / page).parent / name if name else ROOT / page
        assert target.exists()
        assert not section or section in sections(target)


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    """Small stand-ins for the files that the pages name."""
    folder, shape = tmp_path_factory.mktemp("examples"), (14, 40, 40)
    light = 500 * spot(shape)
    cells = photograph(light)
    bead_light = sum(3000 * spot(shape, (7, y, x), 1.2) for y in (11, 29) for x in (11, 29))
    beads = photograph(bead_light, seed=1)
    for name in ("day1", "control", "treated", "sample_data"):
        (folder / name).mkdir()
    for name in ("stack.tif", "sample_data/stack.tif"):
        write(folder / name, np.stack([cells, beads], axis=1), "ZCYX")
    for name in ("cells.tif", "day1/a.tif", "day1/b.tif", "control/a.tif", "treated/b.tif", "lattice.tif"):
        write(folder / name)
    write(folder / "colours.tif", photograph(np.stack([500 * spot()] * 2, axis=1)), "ZCYX")
    write(folder / "series.tif", photograph(np.stack([500 * spot(), 450 * spot(), 400 * spot()])), "TZYX")
    for name in ("beads.tif", "sheet-beads.tif"):
        write(folder / name, beads)
    write(folder / "tetraspeck.tif", np.stack([beads, photograph(bead_light, seed=2)], axis=1), "ZCYX")
    succeed("psf-fit", folder / "beads.tif", "-o", folder / "psf.json")
    confocal = elements(EmissionWavelength=520, PinholeSizeAiry=1)
    czi(folder / "embryo.czi", czi_blocks(cells[7], ""), czi_xml(("GFP", confocal)))
    write(folder / "sample_data/truth.tif", light.astype(np.float32))
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("page", ["README.md", *(f"docs/{name}.md" for name in EVERYDAY)])
def test_the_everyday_commands_work(page, examples, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(examples, tmp_path / "work"))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    for content, name in re.findall(r"^```toml\n(# (\S+)\n.*?)^```", text(page), re.MULTILINE | re.DOTALL):
        Path(name).write_text(content, encoding="utf-8")
    lines = command_lines(page)
    assert lines
    if any(re.match(r"psf-fit .*-o psf\.json", line) for line in lines):
        Path("psf.json").unlink()
    if page == "docs/jobs.md":
        # A report takes seconds, and other pages make one.
        lines = [re.sub(r" --report \S+", "", line) for line in lines]
    for line in lines:
        if re.search(r"[|>]", line) and ON_WINDOWS:
            ours = line.partition(" #")[0].replace("| gzip ", "")
            done = subprocess.run(ours, shell=True, capture_output=True, check=False)
            assert done.returncode == 0, done.stderr
        elif re.search(r"[|*>]", line) and not ON_WINDOWS:
            done = subprocess.run(["bash", "-o", "pipefail", "-c", line], capture_output=True, text=True, check=False)
            assert done.returncode == 0, done.stderr
        else:
            succeed(*shlex.split(line, comments=True))


@pytest.fixture
def recipes(monkeypatch):
    """The code of all four as one module, which has the name of the first."""
    module = types.ModuleType("restore.stacks.vendors.plain_cube")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    for code in re.findall(r"^```python\n(.*?)^```", text("docs/extending.md"), re.MULTILINE | re.DOTALL):
        exec(code, vars(module))
    return module


def test_the_recipes_reader_and_psf_restore_a_stack(recipes, tmp_path, monkeypatch):
    line = re.search(r"Format\(.*\)", text("docs/extending.md"))[0]
    monkeypatch.setattr(vendors, "FORMATS", (eval(line, vars(vendors)),))
    model, voxel_um, truth = recipes.MoffatPsf((0.5, 0.2, 0.2)), (0.25, 0.1, 0.1), 2000 * spot(sigma=1)
    observed = photograph(reference.blur(truth, model.kernels(truth.shape, voxel_um)).clip(0))
    (tmp_path / "a.cube").write_bytes(struct.pack("<4s3I3d", b"CUBE", *truth.shape, *voxel_um) + observed.tobytes())
    with open_stack(tmp_path / "a.cube") as stack:
        restored = deconvolve(stack.volume()[:, :, :], model, voxel_um=stack.info.voxel_um, offset=100)
    assert np.linalg.norm(restored - truth) < 0.5 * np.linalg.norm(observed - 100.0 - truth)


def test_the_recipes_penalty_and_backend_work(recipes):
    huber, heights = recipes.Huber(delta=1.0), np.array([0.3, 2.0])
    slopes = (huber.value((heights + 1e-6) ** 2) - huber.value(heights**2)) / 1e-6
    assert huber.weight(heights**2) * heights == pytest.approx(slopes, rel=1e-4)
    check_descent_to_the_minimum(recipes.BACKEND.start(small_problem(), Settings()))

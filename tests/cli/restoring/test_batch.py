import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile

import psf
from tests.cli.running import refusal, run, succeed
from tests.cli.stacks import QUICK, names, photograph, spot, write


@pytest.fixture
def day(folder):
    Path("day").mkdir()
    for seed, name in enumerate(("a.tif", "b é.TIF", "c.tiff")):
        write(f"day/{name}", photograph(500 * spot(), seed))
    return folder / "day"


RESULTS = ["a_restored.tif", "b é_restored.tif", "c_restored.tif"]


def test_a_folder_calibrated_each_gives_what_each_stack_gives_alone(day):
    outcome = succeed("restore", "day", *QUICK, "--calibrate", "each", "-o", "out/today")
    assert all(f"day{os.sep}" in line for line in outcome.stderr.splitlines() if "compiling" not in line)
    assert f"{Path('day/a.tif')}: wrote" in outcome.stderr
    succeed("restore", "day/c.tiff", *QUICK, "-o", "alone/")
    assert names(Path("out/today")) == RESULTS
    assert np.array_equal(tifffile.imread("out/today/c_restored.tif"), tifffile.imread("alone/c_restored.tif"))


def test_one_report_is_shown_every_stack(day, monkeypatch):
    monkeypatch.setattr("cli.reports.restoration._add_section", lambda page, part, _: page.heading(part.title))
    succeed("restore", "day/a.tif", "day/c.tiff", *QUICK, "-o", "out", "--report", "out/report.html")
    assert re.findall(r"<h2.*?>(.*?), channel 1", Path("out/report.html").read_text(encoding="utf-8")) == [
        "a.tif",
        "c.tiff",
    ]


def test_the_psf_is_read_and_sampled_once(day, monkeypatch):
    write("psf.tif", spot((7, 7, 7), sigma=1.2).astype(np.float32))
    kind, calls = type(psf.load_psf(Path("psf.tif"))), []

    def counted(function):
        return lambda *arguments: calls.append(function.__name__) or function(*arguments)

    monkeypatch.setattr(psf, "load_psf", counted(psf.load_psf))
    monkeypatch.setattr(kind, "kernels", counted(kind.kernels))
    succeed("restore", "day", "--psf", "psf.tif", "--max-iterations", "2")
    assert calls == ["load_psf", "kernels"]


def test_bad_files_do_not_stop_the_rest_and_end_in_a_table(day):
    Path("day/[red]bad.tif").write_text("not a stack")
    outcome = run("restore", "gone/missing.tif", "day", *QUICK, "-o", "out", "--summary", "run.json", "--quiet")
    assert outcome.code == 1
    assert names(Path("out")) == RESULTS
    headline, _, *rows = outcome.stderr.splitlines()
    assert "2 of 5 stacks failed" in headline
    assert [Path(row.split()[0]).as_posix() for row in rows] == ["gone/missing.tif", "day/[red]bad.tif"]
    summary = json.loads(Path("run.json").read_text())
    assert (len(summary["stacks"]), len(summary["failures"])) == (3, 2)


def test_skip_existing_resumes_even_when_the_pattern_matches_results(day):
    Path("day/a_restored.tif").write_text("finished earlier")
    outcome = succeed("restore", *sorted(day.iterdir()), *QUICK, "--skip-existing")
    assert "1 of 3 stacks" in outcome.stderr
    assert [name for name in names(day) if "restored" in name] == RESULTS
    assert Path("day/a_restored.tif").read_text() == "finished earlier"
    succeed("restore", "day", *QUICK, "--skip-existing", "--summary", "nothing-to-do.json")


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("day/a.tif a.tif -o out", "both be written"),
        ("a.tif A.tiff", "both be written"),
        ("a.tif a_restored.tif --overwrite", "an input is never replaced"),
        ("a.tif day/c.tiff", "--skip-existing"),
        ("day -o out.tif", "give a folder"),
        ("day -o -", "give a folder"),
        ("day -o a.tif/out", "cannot make the folder"),
        ("day -o new/out --summary nowhere/run.json", "nowhere"),
        ("day -o new --fwhm 2=1,1,1 --fwhm 2=2,2,2", "twice"),
        ("empty", "no TIFF"),
    ],
)
def test_a_batch_that_cannot_work_is_refused_whole(day, arguments, said):
    for name in ("a.tif", "A.tiff", "a_restored.tif"):
        write(name)
    Path("empty").mkdir()
    before = sorted(Path().rglob("*"))
    assert said in refusal("restore", *arguments.split(), *QUICK)
    assert sorted(Path().rglob("*")) == before


def test_a_folder_of_planes_is_one_stack(folder):
    Path("cell").mkdir()
    for z, plane in enumerate(photograph(500 * spot((12, 24, 24), centre=(2, 12, 12)))):
        tifffile.imwrite(f"cell/z{z}.tif", plane)
    succeed("restore", "cell", *QUICK, "--voxel-size", "300x100x100nm")
    assert tifffile.imread("cell_restored.tif").sum(axis=(1, 2)).argmax() == 2


def test_a_dry_run_prints_the_plan_and_writes_nothing(day):
    outcome = succeed("restore", "day", *QUICK, "-o", "out", "--summary", "run.json", "--dry-run")
    assert "day/a.tif -> out/a_restored.tif".replace("/", os.sep) in outcome.stdout
    assert outcome.stdout.count("8 × 24 × 24") == outcome.stdout.count("  memory ") == 3
    assert names(day.parent) == ["day"]

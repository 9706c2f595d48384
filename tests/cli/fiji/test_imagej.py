"""The installed macro, in a real ImageJ."""

import json
import os
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import tifffile

from restore.stacks import open_stack
from tests.cli.running import succeed
from tests.cli.stacks import QUICK, photograph, spot, write
from tests.screen import virtual_screen

JAR = Path("/usr/share/java/ij.jar")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.programs,
    pytest.mark.skipif(not (JAR.exists() and shutil.which("javac")), reason="ImageJ and a JDK are not installed"),
]
COMMAND, NAME = "Restore with mmrestore", 'l\'été "2" [a] $x'
WITH_WIDTHS = f"other_options=[{' '.join(QUICK)}]"


def quoted(text):
    return json.dumps(str(text), ensure_ascii=False)


@pytest.fixture(scope="module")
def screen():
    with virtual_screen() as display:
        yield display


@pytest.fixture
def imagej(screen, folder):
    (home := folder / "Fiji é.app").joinpath("plugins").mkdir(parents=True)
    (temporary := folder / "temporäry files").mkdir()
    succeed("mmrestore", "install-fiji", home)

    def drive(*steps):
        java = [
            "java",
            f"-Duser.home={home}",
            f"-Dplugins.dir={home}",
            "-cp",
            JAR,
            Path(__file__).with_name("Drive.java"),
        ]
        environment = os.environ | {"DISPLAY": screen, "LC_ALL": "C.UTF-8", "TMPDIR": str(temporary)}
        words = [str(word) for step in steps for word in step]
        done = subprocess.run([*java, *words], env=environment, capture_output=True, encoding="utf-8", timeout=200)
        assert done.returncode == 0, done.stderr
        for _ in range(300):
            if not any(temporary.iterdir()):
                return done.stdout
            time.sleep(0.1)
        pytest.fail("its temporary files are still there")

    return drive


def voxels(path):
    return tifffile.imread(path)


def test_a_macro_gets_the_commands_result_with_its_size_and_colours(imagej, folder):
    colours = photograph(np.stack([500 * spot(), 300 * spot(), 900 * spot(sigma=2)], axis=1))
    stack = write(folder / f"{NAME}.tif", colours, "ZCYX", mode="composite")
    options = f"strength=2 other_options=[{' '.join(QUICK)} --channel 1 --channel 3]"
    log = imagej(
        (
            "macro",
            f"""open({quoted(stack)}); raw = getImageID(); Stack.setChannel(3); run("Yellow");
            run("{COMMAND}", "{options}"); print(getTitle(), nImages); saveAs("Tiff", {quoted(folder / "got.tif")});
            selectImage(raw); print(getTitle(), is("changes"));""",
        )
    )
    succeed("restore", stack, *QUICK, "--channel", 1, "--channel", 3, "--strength", 2, "-o", "wanted.tif")
    assert np.array_equal(voxels("got.tif"), voxels("wanted.tif"))
    info = open_stack("got.tif").info
    assert info.voxel_um == pytest.approx((0.3, 0.1, 0.1), rel=1e-5)
    assert info.channel_colors == ((255, 0, 0), (255, 255, 0))
    with tifffile.TiffFile("got.tif") as got, tifffile.TiffFile("wanted.tif") as wanted:
        assert got.imagej_metadata["Ranges"] == pytest.approx(wanted.imagej_metadata["Ranges"], rel=1e-5)
        assert '"strength": 2' in got.imagej_metadata["Info"]
    assert f"{NAME}_restored 2\n{NAME}.tif 0\n" in log
    assert "mmrestore: channel 1: subtracted an offset" in log


def test_beads_in_a_channel_a_plane_a_film_a_picture_and_a_virtual_stack(imagej, folder):
    shape = 14, 40, 40
    beads = sum(3000 * spot(shape, (7, y, x), 1.2) for y in (11, 29) for x in (11, 29))
    write(folder / "beads.tif", photograph(np.stack([beads, 500 * spot(shape)], axis=1)), "ZCYX")
    write(folder / "plane.tif", photograph(500 * spot())[4], "YX")
    write(folder / "film.tif", photograph(np.stack([500 * spot(), 400 * spot()])), "TZYX", finterval=2.5)
    write(folder / "picture.tif", (photograph(90 * spot())[..., None] * (0, 1, 0)).astype(np.uint8), "ZYXS")
    write(folder / "virtual.tif")
    cases = dict.fromkeys(("plane", "film", "picture", "virtual"), (WITH_WIDTHS, QUICK))
    cases["beads"] = "psf_from=[beads in a channel] bead_channel=1", ("--bead-channel", 1)
    macro = ""
    for name, (options, _) in cases.items():
        path = folder / f"{name}.tif"
        macro += f'run("TIFF Virtual Stack...", "open=[{path}]");' if name == "virtual" else f"open({quoted(path)});"
        macro += f'run("{COMMAND}", "{options}"); saveAs("Tiff", {quoted(folder / f"{name}_got.tif")});'
    imagej(("macro", macro))
    for name, (_, options) in cases.items():
        succeed("restore", f"{name}.tif", *options)
        assert np.array_equal(voxels(f"{name}_got.tif"), voxels(f"{name}_restored.tif"))
        got, wanted = (open_stack(f"{name}_{kind}.tif").info for kind in ("got", "restored"))
        assert (got.full_shape, got.frame_interval_s) == (wanted.full_shape, wanted.frame_interval_s)
        with tifffile.TiffFile(f"{name}_got.tif") as file:
            assert "mmrestore-provenance" in file.imagej_metadata["Info"]


@pytest.mark.parametrize("in_batch", ["true", "false"])
def test_a_selection_of_an_edited_image_is_restored_as_a_region(imagej, folder, in_batch):
    stack, edited = write(folder / "a.tif"), folder / "edited.tif"
    log = imagej(
        (
            "macro",
            f"""setBatchMode({in_batch}); open({quoted(stack)}); raw = getImageID(); run("Add...", "value=7 stack");
            makeOval(4, 6, 30, 10); run("{COMMAND}", "{WITH_WIDTHS}"); saveAs("Tiff", {quoted(folder / "got.tif")});
            selectImage(raw); print("selection", selectionType(), nImages, is("Batch Mode"));""",
        )
    )
    write(edited, voxels(stack) + 7)
    succeed("restore", edited, *QUICK, "--region", "1-,7-16,5-24", "-o", "wanted.tif")
    assert np.array_equal(voxels("got.tif"), voxels("wanted.tif"))
    assert f"selection 1 2 {int(in_batch == 'true')}" in log


def test_the_dialog_is_recorded_as_a_line_that_does_the_same(imagej, folder):
    stack, kernel = write(folder / "a.tif"), write(folder / f"{NAME}.tif", spot(sigma=1.2).astype(np.float32))
    opening = "macro", f"open({quoted(stack)});"
    answers = ("choose", "a PSF file or bead image"), ("file", kernel), ("options", "--max-iterations 5"), ("ok", "")
    saving = f'saveAs("Tiff", {quoted(folder / "clicked.tif")});'
    imagej(
        opening,
        ("record", ""),
        ("menu", COMMAND),
        *answers,
        ("await", "a_restored"),
        ("recorded", "recorded.ijm"),
        ("macro", f'selectImage("a_restored"); {saving}'),
    )
    (line,) = [line for line in Path("recorded.ijm").read_text("utf-8").splitlines() if line.startswith("run(")]
    imagej(opening, ("macro", line + saving.replace("clicked", "replayed")))
    succeed("restore", stack, "--psf", kernel, "--max-iterations", 5, "-o", "wanted.tif")
    assert np.array_equal(voxels("clicked.tif"), voxels("wanted.tif"))
    assert np.array_equal(voxels("replayed.tif"), voxels("wanted.tif"))


def test_a_refusal_names_the_field_and_ends_the_calling_macro(imagej, folder):
    stack = write(folder / "a.tif")
    log = imagej(("macro", f'open({quoted(stack)}); run("{COMMAND}", "na=1.2"); print("it went on");'))
    assert "mmrestore: error: a theoretical PSF needs “Emission”" in log
    assert "it went on" not in log


def test_escape_stops_the_work(imagej, folder):
    stack = write(folder / "a.tif", photograph(500 * spot((16, 128, 128), sigma=9)))
    endless = "--fwhm 0.85,0.28,0.28 --tol 0 --max-iterations 100000000"
    imagej(
        ("macro", f"open({quoted(stack)});"), ("menu", COMMAND), ("options", endless), ("ok", ""), ("escape", "offset")
    )
    assert not [each for each in psutil.process_iter(["cmdline"]) if str(stack) in (each.info["cmdline"] or ())]

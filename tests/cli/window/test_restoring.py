import json
import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import psutil
import pytest
import tifffile

from restore.stacks import StackInfo, create_stack
from tests.cli.running import succeed
from tests.cli.stacks import names, photograph, spot, write
from tests.cli.window.marks import IN_NAPARI

pytestmark = IN_NAPARI
OPTICS = "--modality", "confocal", "--na", "1.2", "--wavelength", "520", "--trust-psf"


def beads(shape=(14, 40, 40)):
    return photograph(sum(3000 * spot(shape, (7, y, x), 1.2) for y in (11, 29) for x in (11, 29)), seed=1)


def give_optics(user, more=""):
    for title in user.fields:
        if title.startswith(("Microscope", "NA", "Emission")):
            user.type(title, {"M": "confocal", "N": "1.2", "E": "520"}[title[0]])
    if not user.panel.more_box.isChecked():
        user.click("More")
    user.type("Other options", f"--trust-psf {more}")


def in_a_terminal(line, folder):
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    subprocess.run(["bash", "-o", "pipefail", "-c", line], cwd=folder, env=os.environ | path, check=True)


def test_the_sample_is_restored_with_one_button_as_the_copied_command_does(user, folder):
    from qtpy.QtWidgets import QApplication

    cell, _ = user.viewer.open_sample("mmrestore", "cell")
    user.pause()
    user.click("Copy")
    user.click("Restore")
    assert user.wait() == "Saved as sample_restored.tif."
    (result,) = user.layers("restored")
    assert np.array_equal(result.extent.world, cell.extent.world)
    assert (result.visible, cell.visible, result.colormap.name) == (True, False, cell.colormap.name)
    assert 0.999 < (np.asarray(result.data) <= result.contrast_limits[1]).mean() < 0.9999
    made = ["sample_restored.calibration.json", "sample_restored.html", "sample_restored.tif"]
    assert [name for name in names(folder) if name.startswith("sample")] == made
    assert user.panel.report_button.isEnabled()
    in_a_terminal(QApplication.clipboard().text().replace("sample_restored", "typed"), folder)
    assert np.array_equal(result.data, tifffile.imread("typed.tif"))
    assert "sample_restored-2.tif" in user.panel.command.text()


@pytest.mark.parametrize("spacing", [0.3, -0.3])
def test_a_box_follows_the_strength_and_is_the_commands_region(user, folder, spacing):
    light = sum(600 * spot((14, 40, 44), centre) for centre in ((4, 14, 15), (8, 22, 27)))
    stack = write(folder / 'it\'s a "é".tif', photograph(np.stack([light, light / 2], axis=1)), "ZCYX", spacing=spacing)
    raw, _ = user.open(stack)
    give_optics(user)
    user.panel.planes.setValue(6)
    user.viewer.dims.set_current_step(0, 5)
    user.draw_box(raw, (8, 27), (10, 33))
    assert user.wait().startswith("The box shows strength 1.")
    first = user.layers("preview")
    user.set_strength(3)
    assert user.wait().startswith("The box shows strength 3.")
    assert user.layers("preview") == first
    succeed("restore", stack, *OPTICS, "--region", "3-8,9-28,11-34", "--strength", 3, "-o", "wanted.tif")
    for channel, layer in enumerate(first):
        assert np.array_equal(layer.data, tifffile.imread("wanted.tif")[:, channel])
        assert layer.data_to_world((0, 0, 0)) == pytest.approx(raw.data_to_world((2, 8, 10)))
    assert "theoretical PSF: confocal" in user.log


def test_another_readers_layer_is_restored_as_it_is_and_where_it_lies(user, folder):
    frames = photograph(np.stack([500 * spot(), 400 * spot()]))
    place = {"scale": (0.3, 1, 0.1, 0.1), "translate": (1, 0, 2, 3), "affine": np.diag([1, 1, -1, 1, 1])}
    raw = user.viewer.add_image(frames.transpose(1, 0, 2, 3), name="-a/b", colormap="cyan", **place)
    user.pause()
    assert user.fields["Axes"] == ("", "needed")
    user.type("Axes", "ztyx")
    give_optics(user)
    user.click("Restore")
    assert user.wait().startswith("Saved as -a_b_restored.tif.")
    succeed("restore", write(folder / "a.tif", frames, "TZYX"), *OPTICS, "-o", "wanted.tif")
    (result,) = user.layers("restored")
    assert np.array_equal(result.data, tifffile.imread("wanted.tif").transpose(1, 0, 2, 3))
    assert result.data_to_world((1, 1, 2, 3)) == pytest.approx(raw.data_to_world((1, 1, 2, 3)))
    assert result.colormap.name == "cyan"
    user.viewer.dims.set_current_step(1, 1)
    user.draw_box(raw, (4, 19), (6, 17))
    user.wait()
    (preview,) = user.layers("preview")
    assert preview.data.shape == (8, 1, 16, 12)
    assert preview.data_to_world((0, 0, 0, 0)) == pytest.approx(raw.data_to_world((0, 1, 4, 6)))


def test_a_layer_that_was_cropped_is_no_longer_taken_for_its_file(user, folder):
    (raw,) = user.open(write(folder / "a.tif"))
    raw.data = raw.data[:, 2:20]
    user.pause()
    give_optics(user)
    user.click("Restore")
    user.wait()
    assert user.layers("restored")[0].data.shape == (8, 18, 24)


def test_naparis_own_reader_gets_the_files_axes_and_voxel_size(user, folder):
    stack = write(folder / "a.tif", photograph(np.stack([500 * spot()] * 2, axis=1)), "ZCYX")
    user.viewer.open(stack, plugin="napari")
    user.pause()
    assert (user.fields["Axes"][0], user.fields["Z step (µm)"][0]) == ("ZCYX", "0.3")


def test_a_stack_of_beads_gives_the_psf_as_the_shown_pipe_does(user, folder):
    user.open(write(folder / "a.tif"))
    user.choose("PSF from", "a stack of beads")
    user.type("Bead stack", write(folder / "beads.tif", beads(), voxel_um=None))
    assert user.fields["Beads' Z step (µm)"] == ("", "needed")
    user.type("Beads' Z step (µm)", 0.3)
    user.type("Beads' pixel size (µm)", 0.1)
    user.click("With a report")
    line = user.panel.command.text()
    user.click("Restore")
    user.wait()
    in_a_terminal(line.replace("a_restored", "typed"), folder)
    assert np.array_equal(user.layers("restored")[0].data, tifffile.imread("typed.tif"))


def test_a_saved_calibration_and_a_folder_give_what_the_stack_got(user, folder):
    (day := folder / "day 1").mkdir()
    for seed, name in enumerate("abc"):
        write(day / f"{name}.tif", photograph(500 * spot(), seed))
    (day / "c.tif").write_bytes(b"II*\0")
    user.open(day / "a.tif")
    give_optics(user)
    user.set_strength(2)
    user.click("Save the calibration…", folder / "kept.json")
    assert user.wait().startswith("Saved as kept.json.")
    succeed("restore", day / "b.tif", "--calibration", "kept.json", "-o", "wanted.tif")
    user.click("Restore a folder…", day)
    assert user.wait() == "Failed."
    assert user.log.startswith("Error: 1 of 3 stacks failed")
    assert np.array_equal(tifffile.imread(day / "restored" / "b_restored.tif"), tifffile.imread("wanted.tif"))

    write(day / "c.tif")
    user.click("Restore a folder…", day)
    assert user.wait().startswith("The folder is restored.")
    assert "2 of 3 stacks are restored already" in user.log

    user.click("Calibrate on the whole folder")
    user.click("Restore a folder…", day)
    user.wait()
    assert len(json.loads((day / "restored-2" / "calibration.json").read_bytes())["calibration"]["stacks"]) == 3

    user.open(day / "b.tif")
    user.type("Other options", "")
    user.set_strength(1)
    user.choose("PSF from", "a saved calibration")
    user.type("Calibration", folder / "kept.json")
    user.click("Restore")
    user.wait()
    assert np.array_equal(user.layers("restored")[0].data, tifffile.imread("wanted.tif"))


@pytest.mark.parametrize("button", ["Preview", "Restore"])
def test_failures_and_warnings_are_lines_in_the_panels_words(user, folder, button):
    user.open(write(folder / "a.tif", photograph(5000 * spot()).clip(0, 1023)))
    give_optics(user)
    user.type("NA", "14")
    user.click(button)
    assert user.wait() == "Failed."
    assert user.log == "Error: “NA” is 14; give a number from 0.01 to 1.8\n"
    give_optics(user, "--sharpen")
    user.click(button)
    user.wait()
    assert "No such option: --sharpen" in user.log
    give_optics(user)
    user.click(button)
    assert "Read the warning" in user.wait()
    assert user.log.startswith("Warning: channel 1: ")


@pytest.mark.parametrize("button", ["Preview", "Restore"])
def test_cancel_ends_the_work_and_leaves_nothing(user, folder, button):
    user.open(write(folder / "a.tif", photograph(500 * spot((16, 96, 96), sigma=9))))
    give_optics(user, "--tol 0 --max-iterations 100000000")
    user.click(button)
    job = user.panel.status.job
    user.until(lambda: "subtracted an offset" in user.log)
    if button == "Preview":
        user.until(lambda: user.layers("preview"))  # a draft, since this never ends
    user.click("Cancel")
    assert user.panel.status.label.text() == "Cancelled."
    assert job.wait(60)
    assert [name for name in names(folder) if "a" in name[:2]] == ["a.tif"]
    assert not [child for child in psutil.Process().children() if "restore" in child.cmdline()]


def test_a_run_is_finished_after_the_window_is_closed(screen, folder):
    script = """
        import sys
        import napari
        from qtpy.QtCore import QTimer
        from cli import main
        from cli.window import launching

        def press_and_close():
            viewer = napari.current_viewer()
            panel = viewer.window.add_plugin_dock_widget("mmrestore", "Restore")[1]
            panel.psf.kind.setCurrentText("a stack of beads")
            panel.psf.files["a stack of beads"].line.setText("beads.tif")
            panel.restore_button.click()
            try:
                print("dropped with a scale of", viewer.open("beads.tif", plugin=None)[0].scale[0])
            finally:
                viewer.close()

        run = napari.run
        napari.run = lambda: (QTimer.singleShot(500, press_and_close), run())
        sys.exit(main.run("mmrestore", ["gui", "a.tif"]))
    """
    write(folder / "a.tif")
    write(folder / "beads.tif", beads())
    done = subprocess.run([sys.executable, "-c", textwrap.dedent(script)], capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    assert "dropped with a scale of 0.3" in done.stdout
    assert "wrote " in done.stderr.partition("its work is being finished")[2]
    assert tifffile.imread("a_restored.tif").max() > 500
    assert not [
        path for path in Path(os.environ["XDG_CONFIG_HOME"]).rglob("settings.yaml") if ".tif':" in path.read_text()
    ]


def test_the_beads_panel_shows_each_bead_and_hands_its_psf_on(user, folder):
    with_edge = beads() + (3000 * spot((14, 40, 40), (7, 20, 0), 1.2)).astype(np.uint16)
    (raw,) = user.open(write(folder / "beads.tif", with_edge))
    user.turn_to("Beads")
    user.click("Measure the PSF")
    assert user.wait().startswith("Saved as beads_psf.json.")
    (kept,), (dropped,) = user.layers("kept"), user.layers("dropped")
    assert sorted(np.rint(kept.data).tolist()) == [[7, y, x] for y in (11, 29) for x in (11, 29)]
    assert np.array_equal(kept.scale, raw.scale)
    assert list(dropped.features["reason"]) == ["at the edge"]
    assert list(kept.features["FWHM X (nm)"]) == pytest.approx([1.2 * 235.5] * 4, rel=0.05)
    assert user.panel.table.rowCount() == 5
    user.viewer.dims.set_current_step(0, 0)
    user.panel.table.setCurrentCell(2, 0)
    assert user.viewer.dims.current_step[0] == 7
    succeed("psf-fit", "beads.tif", "-o", "wanted.json")
    assert Path("beads_psf.json").read_bytes() == Path("wanted.json").read_bytes()
    user.click("Restore with this PSF")
    user.turn_to("Restore")
    user.open(write(folder / "a.tif"))
    assert f"a.tif --psf {folder / 'beads_psf.json'}" in user.panel.command.text()


def test_a_typed_size_does_not_overrule_another_in_the_folder(user, folder):
    user.open(write(folder / "a.tif"))
    write(folder / "b.tif", voxel_um=(0.3, 0.05, 0.05))
    give_optics(user)
    user.type("Z step (µm)", 0.25)
    user.click("Restore a folder…", folder)
    assert user.wait() == "Failed."
    assert "b.tif records another voxel size" in user.log


def test_a_skewed_stack_is_previewed_as_recorded_and_restored_upright(user, folder):
    (raw,) = user.open(write(folder / "a.tif", photograph(500 * spot((16, 24, 40)))))
    give_optics(user, "--max-iterations 5")
    user.type("Skew angle (°)", 30)
    user.click("Preview")
    user.wait()
    assert np.array_equal(user.layers("preview")[0].extent.world, raw.extent.world)
    user.click("Restore")
    user.wait()
    (result,) = user.layers("restored")
    assert result.scale == pytest.approx((0.15, 0.1, 0.1), rel=1e-4)
    assert not user.layers("preview")
    assert result.world_to_data(user.viewer.dims.point)[0] == pytest.approx(len(result.data) // 2, abs=0.5)


def test_one_position_and_time_point_are_previewed(user, folder):
    info = StackInfo(shape=(8, 24, 24), positions=2, times=3, voxel_um=(0.3, 0.1, 0.1), frame_interval_s=2.0)
    with create_stack("a.ome.tif", info) as writer:
        for position, time in np.ndindex(2, 3):
            writer.write(photograph(500 * spot(centre=(4, 8 + 4 * time, 8 + 8 * position))), 0, time, position)
    (raw,) = user.open("a.ome.tif")
    give_optics(user)
    user.viewer.dims.set_current_step((0, 1), (1, 2))
    user.click("Preview")
    user.wait()
    (preview,) = user.layers("preview")
    brightest = np.unravel_index(preview.data.argmax(), preview.data.shape)
    assert raw.world_to_data(preview.data_to_world(brightest)) == pytest.approx((1, 2, 4, 16, 16))


def test_a_panel_that_was_closed_leaves_napari_working(user, folder):
    from qtpy.QtCore import QEvent
    from qtpy.QtWidgets import QApplication

    (raw,) = user.open(write(folder / "a.tif"))
    user.click("Draw a box")
    box, output = user.viewer.layers.selection.active, user.panel.output.path
    user.viewer.window.remove_dock_widget(user.panel)
    user.panel.deleteLater()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    box.add_rectangles([[(2, 2), (9, 9)]])
    raw.name = "renamed"
    user.turn_to("Restore")
    assert user.panel.output.path == output

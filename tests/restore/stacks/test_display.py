"""How a result first looks: as the file says, and as ImageJ itself shows it where that is installed."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import tifffile

from restore.stacks import RecordedOptics, StackInfo, open_stack
from tests.restore.stacks.samples import write

JAR = Path("/usr/share/java/ij.jar")
SHOW = """
public class Show {
    static String voxel(ij.ImagePlus image) {
        ij.measure.Calibration size = image.getCalibration();
        return Math.round(1000 * size.pixelDepth) + " " + Math.round(1000 * size.pixelWidth);
    }

    public static void main(String[] paths) {
        for (String path : paths) {
            ij.ImagePlus image = new ij.io.Opener().openImage(path);
            System.out.print(image.isComposite() ? ((ij.CompositeImage) image).getModeAsString() : "single");
            for (ij.process.LUT lut : image.getLuts())
                System.out.printf(" %06x %.0f %.0f", lut.getRGB(255) & 0xffffff, lut.min, lut.max);
            if (image.getCalibration().scaled())
                System.out.printf(" %s %s", java.util.Arrays.toString(image.getDimensions()), voxel(image));
            System.out.println();
        }
    }
}
"""


def result(path, colors, channels, **options):
    """Dark in its first plane, with a gap and one high peak. Channel n is at 100 n."""
    array = np.zeros((channels, 4, 50, 50), np.float32)
    array[:, 2] = 100 * np.arange(1, channels + 1)[:, None, None]
    array[:, 1, 0, :2] = np.nan, 255
    return write(path, array, StackInfo(shape=(4, 50, 50), channels=channels, channel_colors=colors), **options)


def test_each_channel_has_a_range_that_no_lone_peak_sets(tmp_path):
    with tifffile.TiffFile(result(tmp_path / "out.tif", (), 2)) as file:
        header = file.imagej_metadata
    assert (header["mode"], header["min"], header["max"], header["Ranges"]) == ("composite", 0, 100, (0, 100, 0, 200))


def test_brightfield_stays_behind_the_other_channels(tmp_path):
    array = np.broadcast_to(np.float32([1000, 1200]), (2, 1, 4, 2))
    info = StackInfo(
        shape=(1, 4, 2), channels=2, optics=(RecordedOptics(acquisition_mode="BrightField"), RecordedOptics())
    )
    with tifffile.TiffFile(write(tmp_path / "out.tif", array, info)) as file:
        assert file.imagej_metadata["Ranges"] == (1000, 1400, 0, 1200)


@pytest.mark.parametrize("dtype", ["float32", "uint16", "uint8"])
def test_a_lone_channel_keeps_its_values_and_its_colour(tmp_path, dtype):
    stack = open_stack(result(tmp_path / "out.tif", ((0, 255, 128),), 1, dtype=dtype))
    assert (stack.info.channel_colors, stack.volume()[2].max()) == (((0, 255, 128),), 100)


@pytest.mark.skipif(not (JAR.exists() and shutil.which("javac")), reason="ImageJ and a Java compiler are not installed")
def test_imagej_shows_the_ranges_the_colours_and_a_composite(tmp_path):
    scenes = StackInfo(shape=(4, 5, 6), positions=3, channels=2, voxel_um=(0.3, 0.1, 0.1))
    (tmp_path / "Show.java").write_text(SHOW)
    paths = [
        result(tmp_path / "one.tif", ((0, 255, 128),), 1),
        result(tmp_path / "whole numbers.tif", ((0, 255, 128),), 1, dtype="uint16"),
        result(tmp_path / "plain.tif", (), 2),
        result(tmp_path / "coloured.tif", ((255, 0, 255), None), 2),
        result(tmp_path / "one.ome.tif", ((0, 255, 128),), 1),
        result(tmp_path / "coloured.ome.tif", ((255, 0, 255), None), 2),
        write(tmp_path / "scenes.tif", np.full(scenes.full_shape, 7, np.float32), scenes),
    ]
    command = ["java", "-Djava.awt.headless=true", "-cp", JAR, tmp_path / "Show.java", *paths]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines() == [
        "single 00ff80 0 100",
        "single 00ff80 0 100",
        "composite ff0000 0 100 00ff00 0 200",
        "composite ff00ff 0 100 00ff00 0 200",
        "single 00ff80 0 100",
        "composite ff00ff 0 100 00ff00 0 200",
        "composite ff0000 0 7 00ff00 0 7 [6, 5, 2, 4, 3] 300 100",
    ]

"""Options that would be ignored, or whose values can give no image."""

import numpy as np
import pytest

from tests.cli.running import refusal, succeed
from tests.cli.stacks import FWHM, photograph, spot, write


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--lambda 5", "no effect without --objective published"),
        ("--gain 1 --gain 2", "given 2 times"),
        ("--trust-psf --check-psf", "contradict"),
        ("-q -v", "contradict"),
        ("--depth-offset 5", "no effect with --fwhm"),
        ("--field-offset 1,1", "no effect without a --psf"),
        ("--strength 1 --strength 1e30", "--strength is 1e+30; give a number from 0.000001 to 100"),
        ("--strength nan", "--strength is nan"),
        ("--offset -1e30", "--offset is"),
        ("--offset 1e5", "--offset 100000 is far too large"),
        ("--read-noise 1e5", "--read-noise 100000 is far too large"),
        ("--tol 5", "--tol is"),
        ("--workers 1000000", "--workers is"),
        (f"--max-iterations {10**400}", "--max-iterations is"),
        ("--objective published --lambda 1e30", "--lambda is"),
        ("--objective published --delta 1e-30", "--delta is"),
        ("--objective published --bounds 1e30,1e31", "--bounds"),
    ],
    ids=lambda text: text[:40],
)
def test_restore_refuses(folder, options, said):
    assert said in refusal("restore", write("cells.tif"), "--fwhm", FWHM, *options.split())


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("psf-fit cells.tif --model auto --model pupil", "given 2 times"),
        ("simulate --drift 0,0,0.1", "without --frames"),
        ("simulate --rotation 1", "without --colours"),
        ("psf-fit cells.tif --depth-offset 1e30", "--depth-offset is"),
        ("simulate --beads --no-beads", "contradict"),
        ("simulate --no-beads --bead-diameter 0.2", "no effect"),
        ("simulate --psf cells.tif --growth 2", "--psf replaces"),
        ("simulate --kernels kernels.zarr", "would hold a TIFF"),
    ],
)
def test_the_other_commands_refuse(folder, command, said):
    write("cells.tif")
    assert said in refusal("mmrestore", *command.split())


def test_a_value_for_no_restored_channel_is_refused_only_if_it_was_typed(folder):
    write("two.tif", photograph(np.stack([500 * spot()] * 2, axis=1)), "ZCYX")
    options = "two.tif", "--channel", 2, "--na", 1, "--wavelength", 520, "--modality", "confocal", "--trust-psf"
    assert "names no channel that is restored" in refusal("restore", *options, "--excitation", "1=405")
    (folder / "lens.toml").write_text("excitation = { 1 = 405 }")
    succeed("restore", *options, "--settings", "lens.toml", "--max-iterations", 1)

from dataclasses import replace

import numpy as np
import pytest
import tifffile

from cli.reports.restoration_text import Findings, methods, warnings
from cli.reports.restoration_views import cut_views
from psf import gaussian_psf
from restore.estimation.adjustment import Adjustment
from restore.estimation.detector.estimate import Detector
from restore.estimation.parameters import Parameters
from restore.objective.regularisation import Regularisation
from restore.settings import Settings
from restore.simulation.optics import deepening_kernels
from restore.simulation.scene import SceneOptions, simulate
from restore.solvers.driver import Statistics
from restore.solving.volume import Restoration
from restore.stacks import StackInfo, create_stack
from restore.tiles.job import Sample
from tests.browser import view
from tests.cli.running import succeed

SHAPE, VOXEL_UM = (12, 40, 44), (0.3, 0.1, 0.1)
TRUE_FWHM = "0.8,0.3,0.3"
NAME = "α-tubulin <b>488</b> $x$"


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    """Two channels, of which the second has a hot pixel."""
    path, kernels = tmp_path_factory.mktemp("report") / "a&b.tif", deepening_kernels(1, VOXEL_UM, (0.8, 0.3, 0.3), 1, 0)
    with create_stack(path, StackInfo(shape=SHAPE, channels=2, voxel_um=VOXEL_UM, channel_names=(NAME, ""))) as writer:
        for channel, specimen in enumerate(("filaments", "mitochondria")):
            recipe = SceneOptions(shape=SHAPE, voxel_um=VOXEL_UM, specimen=specimen, beads=False)
            volume = simulate(recipe, kernels).channels[0]
            volume[:, 7, 9] += 5000 * channel
            writer.write(volume, channel)
    return path


def report(stack, folder, *options):
    outcome = succeed("restore", stack, "-o", folder / "out.tif", "--report", folder / "report.html", *options)
    return folder / "report.html", outcome.stderr


@pytest.mark.slow
def test_each_channel_gets_pictures_estimates_and_methods_and_a_right_psf_no_warning(stack, tmp_path):
    page, messages = report(stack, tmp_path, "--fwhm", TRUE_FWHM, "--offset", 100)
    seen = view(page)
    assert seen.headings == [f"a&b.tif, channel 1 ({NAME})", "a&b.tif, channel 2"]
    assert len(seen.image_sizes) == 8
    for words in ("100 (given)", "(estimated)", "12 hot", "FWHM (Z, Y, X) of 0.8, 0.3, 0.3 µm", "offset of 100 was"):
        assert words in seen.text
    assert seen.warnings == []
    assert "does not fit" not in messages


@pytest.mark.slow
def test_a_psf_that_is_too_wide_is_warned_of_on_the_page_and_in_the_terminal(stack, tmp_path):
    page, messages = report(stack, tmp_path, "--fwhm", "1.3,0.5,0.5", "--channel", 1, "--trust-psf")
    assert "the PSF does not fit" in page.read_text(encoding="utf-8")
    assert "the PSF does not fit" in messages


def findings(psf_width=1.0, converged=True, saturated=0, **said):
    tuning = Parameters(Detector(100, 2, 3), 5, Regularisation(0.3))
    summary, statistics = gaussian_psf((0.8, 0.3, 0.3)).summary(), Statistics("3mg", 9, converged, 1.0, 1.0, ())
    return Findings(
        Settings(), summary, tuning, Adjustment(width=psf_width), statistics, {"saturated": saturated}, 1.0, **said
    )


@pytest.mark.parametrize(
    ("found", "warned", "stated"),
    [
        (findings(psf_width=0.76, warnings=("cut to 76%",)), "cut to 76%", "narrowed to 76%"),
        (findings(converged=False), "raise --max-iterations", "stopped before"),
        (findings(saturated=20, warnings=("2.0% saturated",)), "2.0% saturated", "(20 saturated)"),
        (
            findings(converged=False, damage=("moved every other row; check",)),
            "raise",
            "program moved every other row.",
        ),
    ],
)
def test_what_went_amiss_gets_one_warning_and_is_in_the_methods(found, warned, stated):
    assert [warned in line for line in warnings(found)] == [True]
    assert stated in methods(found)


@pytest.mark.slow
def test_a_blank_single_plane_with_the_published_objective_has_a_report(tmp_path):
    tifffile.imwrite(tmp_path / "blank.tif", np.zeros((9, 30), np.uint8))
    options = "--fwhm", TRUE_FWHM, "--voxel-size", "0.3,0.1,0.1", "--objective", "published"
    text = report(tmp_path / "blank.tif", tmp_path, *options)[0].read_text(encoding="utf-8")
    assert (text.count("<img"), "equation 5.78" in text, "Read noise" in text) == (4, True, False)


def test_the_views_cross_the_specimen_and_know_their_place_in_the_stack():
    image = np.zeros((10, 30, 1500), np.float32)
    image[6, 11, 1000] = 50
    region = slice(4, 14), slice(100, 130), slice(2000, 3500)
    views = cut_views(Sample(region, False, image + 100, Restoration(image, None)), 100, (None, None, None))
    x = int(views.before[0][views.y].argmax())
    assert np.add(views.corner, (views.z, views.y, x)).tolist() == [10, 111, 3000]
    assert views.before[0][views.y, x] == views.after[1][views.z, x] == 50
    assert (views.after[0].shape, views.unit) == ((30, 512), "voxels")


def test_the_methods_of_p3mg_state_its_constraints_and_no_weight():
    found = findings()
    text = methods(
        replace(found, settings=Settings(bounds=(0, 400)), statistics=replace(found.statistics, backend="p3mg"))
    )
    assert ("from 0 to 400" in text, "λ" in text) == (True, False)

import json
from dataclasses import replace

import numpy as np
import pytest
import tifffile

from cli.reports.restoration_facts import Facts, warnings
from cli.reports.restoration_methods import methods, unknown_optics
from cli.reports.restoration_views import cut_views
from psf import Optics, gaussian_psf, theoretical_psf
from restore.estimation.adjustment import Adjustment
from restore.estimation.detector.estimate import Detector
from restore.estimation.parameters import Parameters
from restore.objective.regularisation import Regularisation
from restore.settings import Settings
from restore.simulation.optics import deepening_kernels
from restore.simulation.scene import SceneOptions, simulate
from restore.solving.catalogue import BACKENDS
from restore.solving.volume import Restoration
from restore.stacks import RecordedOptics, StackInfo, create_stack
from restore.tiles.job import Sample
from tests.browser import view
from tests.cli.running import run, succeed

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
    """Give the page, the messages and the summary's channels."""
    page, summary = folder / "report.html", folder / "summary.json"
    outcome = succeed("restore", stack, "-o", folder / "out.tif", "--report", page, "--summary", summary, *options)
    return page, outcome.stderr, json.loads(summary.read_text(encoding="utf-8"))["stacks"][0]["channels"]


@pytest.mark.slow
def test_each_channel_gets_pictures_evidence_and_methods_and_the_summary_has_their_figures(stack, tmp_path):
    page, messages, channels = report(stack, tmp_path, "--fwhm", TRUE_FWHM, "--offset", 100)
    assert "does not fit" not in messages
    for channel in channels:
        before, after = (channel["resolution"][when]["lateral_nm"] for when in ("before", "after"))
        assert 200 <= after < before < 700
    seen = view(page)
    assert seen.headings == [f"a&b.tif, channel 1 ({NAME})", "a&b.tif, channel 2"]
    assert (len(seen.image_sizes), seen.warnings) == (2 * 9, [])
    assert seen.dividers == ["20%"] * 4
    for words in ("100 counts (given)", "(estimated)", "12 hot", "FWHM of 300 × 300 × 800 nm", "add them yourself"):
        assert words in seen.text
    for channel in channels:
        assert channel["methods"] in seen.text
        assert f"{channel['resolution']['after']['lateral_nm']:.0f} nm" in seen.text
        assert f"Of its {channel['disagreement']['peaks']} peaks" in seen.text


@pytest.mark.slow
def test_a_warning_is_on_the_page_and_the_evidence_keeps_to_the_region(stack, tmp_path):
    options = "--fwhm", "1.3,0.5,0.5", "--channel", 1, "--trust-psf", "--region", "2-9,5-36,3-40"
    page, messages, (channel,) = report(stack, tmp_path, *options, "--z-order", "deep-first")
    assert "the PSF does not fit" in page.read_text(encoding="utf-8")
    assert "the PSF does not fit" in messages
    assert channel["resolution"]["crop"] == [[2, 9], [5, 36], [3, 40]]
    assert (channel["resolution"]["after"]["axial_nm"], channel["recovery"]) == (None, None)


def test_the_result_is_safe_before_the_evidence_is_gathered_and_only_a_report_gathers_it(stack, tmp_path, monkeypatch):
    def run_out_of_memory(crop):
        raise MemoryError

    monkeypatch.setattr("restore.evidence.gathering.gather", run_out_of_memory)
    options = stack, "--fwhm", TRUE_FWHM, "--channel", 1, "--trust-psf", "--max-iterations", 2
    succeed("restore", *options, "-o", tmp_path / "plain.tif")
    assert run("restore", *options, "-o", tmp_path / "out.tif", "--report", tmp_path / "report.html").code == 1
    np.testing.assert_array_equal(*(tifffile.imread(tmp_path / name) for name in ("plain.tif", "out.tif")))


def facts(psf=None, psf_width=1.0, saturated=0, warned=(), optics=(), **record):
    psf = psf or gaussian_psf((0.8, 0.3, 0.3))
    usual = {"converged": True, "iterations": 9, "damage": (), "psf": psf.summary() | {"varies_over_field": False}}
    usual |= {"warnings": [{"text": text} for text in warned]}
    usual |= {"volumes": [{"tiles": 1, "excluded": {"saturated": saturated}}]}
    info, parameters = (
        StackInfo(shape=SHAPE, voxel_um=VOXEL_UM, optics=optics),
        Parameters(Detector(100, 2, 3), 5, Regularisation(0.3)),
    )
    return Facts(info, 0, Settings(), psf, Adjustment(width=psf_width), parameters, usual | record, {})


@pytest.mark.parametrize(
    ("found", "warned", "stated"),
    [
        (facts(psf_width=0.76, warned=["cut to 76%"]), "cut to 76%", "narrowed to 76%"),
        (facts(converged=False), "raise --max-iterations", "stopped before"),
        (facts(saturated=20, warned=["2.0% saturated"]), "2.0% saturated", "(20 saturated)"),
        (facts(converged=False, damage=["moved every other row; check"]), "raise", "program moved every other row."),
    ],
)
def test_what_went_amiss_gets_one_warning_and_is_in_the_methods(found, warned, stated):
    assert [warned in line for line in warnings(found)] == [True]
    assert stated in methods(found)


def test_the_methods_state_the_optics_of_a_computed_psf_and_cite_only_what_was_used():
    optics = Optics(numerical_aperture=1.4, wavelength_um=0.52, modality="confocal", sample_index=1.33)
    text, references = methods(facts(theoretical_psf(optics))).split("References:")
    for words in ("confocal, NA 1.4", "sample index 1.33", "emission 520 nm", "100 × 100 × 300 nm", "λ = 0.3", "3MG"):
        assert words in text
    assert ("Gibson and Lanni" in references, "Hanser" in references) == (True, False)


def test_the_methods_of_a_psf_from_beads_take_the_optics_from_the_file_and_invent_none():
    recorded = RecordedOptics(numerical_aperture=1.2, magnification=60, immersion="Water", excitation_um=0.488)
    beads = replace(gaussian_psf((0.8, 0.3, 0.3)), bead_range_um=(0, 3))
    found = replace(facts(beads, optics=(recorded,)), bead_channel="2", bead_diameter_um=0.1)
    assert "(60× lens, NA 1.2, immersion index 1.333, excitation 488 nm; voxels" in methods(found)
    assert "beads of 100 nm in channel 2" in methods(found)
    assert unknown_optics(found) == ["kind of microscope", "emission wavelength"]


@pytest.mark.parametrize("backend", BACKENDS)
def test_every_backend_has_its_paper(backend):
    assert "“" in methods(replace(facts(), settings=Settings(backend=backend))).partition("References:")[2]


@pytest.mark.slow
def test_a_blank_single_plane_with_the_published_objective_has_a_report(tmp_path):
    tifffile.imwrite(tmp_path / "blank.tif", np.zeros((9, 30), np.uint8))
    options = "--fwhm", TRUE_FWHM, "--voxel-size", "0.3,0.1,0.1", "--objective", "published"
    text = report(tmp_path / "blank.tif", tmp_path, *options)[0].read_text(encoding="utf-8")
    assert (text.count("<img"), "equation 5.78" in text, "Read noise" in text) == (5, True, False)
    assert "not measured, since --objective published" in text


def test_the_views_cross_the_specimen_and_know_their_place_in_the_stack():
    image = np.zeros((10, 30, 1500), np.float32)
    image[6, 11, 1000] = 50
    region = slice(4, 14), slice(100, 130), slice(2000, 3500)
    views = cut_views(Sample(region, False, image + 100, Restoration(image, None)), 100, (None, None, None))
    x = int(views.before[0][views.y].argmax())
    assert np.add(views.corner, (views.z, views.y, x)).tolist() == [10, 111, 3000]
    assert views.before[0][views.y, x] == views.after[1][views.z, x] == 50
    assert (views.after[0].shape, views.unit) == ((30, 512), "pixels")


def test_the_methods_of_p3mg_state_its_constraints_and_no_weight():
    text = methods(replace(facts(), settings=Settings(bounds=(0, 400))))
    assert ("from 0 to 400" in text, "λ" in text) == (True, False)

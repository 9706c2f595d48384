"""The verdicts of a microscope's check, on beads whose widths and brightness are known."""

import functools
from dataclasses import replace

import numpy as np
import pytest

import psf
from psf.beads.check.coregistration import check_coregistration
from psf.beads.check.evenness import check_evenness
from psf.beads.check.record import Limits
from psf.beads.check.resolution import Theory, check_resolution
from psf.beads.finding.pieces import BeadStack
from psf.beads.fit import fit_stacks
from psf.beads.sphere import fwhm_with_sphere
from psf.models.multicolour import Colour
from psf.waves import diffraction
from restore.geometry.chromatic import ChromaticShift
from restore.simulation.diffraction import Diffraction
from restore.simulation.microscope import Microscope
from tests.psf.beads import VOXEL_UM, draw, expose, lattice

LIMITS = Limits(max_ratio_xy=1.5, max_ratio_z=2, max_width_spread=1.5, min_uniformity=50, max_shift_ratio=1)
OPTICS = psf.Optics(numerical_aperture=1.4, wavelength_um=0.52, excitation_um=0.488, modality="confocal")
THEORY = Theory(OPTICS.settled()[0])
THEORY_UM = diffraction.fwhm_um(THEORY.microscope, 0)


@functools.cache
def one_bead():
    return fit_stacks([BeadStack(expose(draw((14, 20, 20), [(7, 10, 10)])), (0.1, 0.04, 0.04))], 0.0, "auto")


def with_widths(ratios, diameter_um=0.0):
    detail = replace(one_bead().detail, profile_fwhm_um=THEORY_UM[None] * ratios)
    return replace(one_bead(), detail=detail, bead_diameter_um=diameter_um)


def verdicts(fit, theory=THEORY):
    return "".join(result.verdict[0] for result in check_resolution(fit, theory, LIMITS).values())


@pytest.mark.parametrize(
    ("ratios", "diameter_um", "expected"),
    [
        ((1.9, 1.4, 1.5), 0, "ppp"),
        ((2.1, 2, 2), 0, "fff"),
        ((2.5, 1.1, 1.1), 0, "fpp"),
        ((1.1, 1.1, 2), 0, "ppf"),
        ((1.6, 1.4, 1.55), 0, "ppn"),
        ((1.6, 1.4, 1.55), 0.1, "ppf"),
        ((1.3, 2.2, 2.2), 0, "pnn"),
        ((1.3, 1.9, 1.9), 0.5, "pnn"),
        ((6, 2.2, 2.2), 0.5, "fff"),
        ((1, 0.5, 0.5), 0, "pnn"),
        ((0, 2, 2), 0.1, "ff"),
    ],
)
def test_a_width_passes_fails_or_is_not_judged(ratios, diameter_um, expected):
    assert verdicts(with_widths(ratios, diameter_um)) == expected


def test_coarse_voxels_and_an_assumed_sheet_are_not_blamed_on_the_lens():
    wide = with_widths((2.5, 2, 2))
    assert verdicts(replace(wide, stacks=(replace(wide.stacks[0], voxel_um=(0.1, 0.3, 0.3)),))) == "fnn"
    assert verdicts(wide, replace(THEORY, assumed=("--sheet-thickness 1",))) == "nff"


@pytest.mark.slow
@pytest.mark.parametrize(("diameter_um", "expected"), [(0.1, "ppp"), (0.5, "pnn")])
def test_a_perfect_lens_never_fails_for_beads_of_an_undeclared_size(diameter_um, expected):
    lens = Microscope(
        numerical_aperture=1.4, immersion_index=1.515, sample_index=1.515, emission_um=0.52, excitation_um=0.488
    )
    voxel_um = (0.15, 0.07, 0.07)
    light = Diffraction(lens, (18, 32, 32), voxel_um, radii=(8, 15, 15)).beads([(8.3, 15.6, 16.2)], 1.0, diameter_um)
    fit = fit_stacks([BeadStack(expose(8000 * light / light.max()), voxel_um)], 0.0, "detailed")
    assert verdicts(fit) == expected
    measured_um = fit.detail.profile_fwhm_um[0]
    assert fwhm_with_sphere(THEORY_UM, diameter_um) == pytest.approx(measured_um, rel=0.12)


def evenness(peak, width):
    """Both are functions of X, which runs from 0 to 1 over the beads."""
    centres, rng = lattice(4, 5, (6, 7), pitch=18), np.random.default_rng(1)
    places = (centres[:, 2] - centres[:, 2].min()) / np.ptp(centres[:, 2])
    light = sum(
        draw((14, 72, 90), [centre], (1.3 * width(x), 1.2, 1.2), 3000 * peak(x, rng) / width(x))
        for centre, x in zip(centres, places, strict=True)
    )
    return check_evenness(psf.fit_beads(expose(light), VOXEL_UM, model="gaussian"), LIMITS)


@pytest.mark.slow
def test_evenness_is_measured_and_scatter_is_no_unevenness():
    uneven = evenness(lambda x, _: 1 - 0.6 * x, lambda x: 1 + 0.7 * x)
    assert [(each.value, each.verdict) for each in uneven.values()] == [
        (pytest.approx(1.7, rel=0.05), "fail"),
        (pytest.approx(40, rel=0.08), "fail"),
    ]
    scattered = evenness(lambda _, rng: rng.uniform(0.4, 1), lambda _: 1)
    assert [(each.value, each.verdict) for each in scattered.values()] == [(1, "pass"), (100, "pass")]


def test_one_bead_shows_no_evenness():
    assert {each.verdict for each in check_evenness(one_bead(), LIMITS).values()} == {"not judged"}


def test_a_chromatic_shift_counts_against_the_resolution_in_its_direction():
    def last_of(*shifts, theory=THEORY):
        shifted = (ChromaticShift(tuple(THEORY_UM * shift), 1, 0, (9, 9)) for shift in shifts)
        colours = [Colour(None, number, shift=shift) for number, shift in enumerate((None, *shifted), start=1)]
        result = check_coregistration(colours, [theory] * len(colours), LIMITS)
        return result.value, result.verdict

    assert last_of((0.4, 0, 0.3)) == (0.5, "pass")
    # Each lies near enough to the reference, but not to the other.
    assert last_of((0, 0.6, 0), (0, -0.6, 0)) == (1.2, "fail")
    assert last_of((3, 0, 0), theory=Theory(None)) == (None, "not judged")

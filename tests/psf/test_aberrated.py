"""The image of a point through an aberrated pupil, against the round theory and against the simulator."""

import math
from dataclasses import replace

import numpy as np
import pytest

import psf
from psf.waves.aberrations import Aberrations
from restore.simulation.diffraction import Diffraction
from restore.simulation.microscope import Microscope
from tests.psf.beads import common_middle

SHAPE, VOXEL_UM = (9, 17, 17), (0.25, 0.09, 0.1)
WATER = {"numerical_aperture": 1.2, "wavelength_um": 0.52, "excitation_um": 0.488, "immersion_index": 1.333}


def apart(kernel, other):
    """Over their common middle, as a share of the norm."""
    first, second = (each / each.sum() for each in common_middle(kernel, other))
    return np.linalg.norm(first - second) / np.linalg.norm(second)


def kernel_of(modality="confocal", aberrations=None, **changes):
    theory = psf.theoretical_psf(psf.Optics(modality=modality, **WATER | changes))
    return replace(theory, aberrations=aberrations).kernels(SHAPE, VOXEL_UM)[0]


@pytest.mark.parametrize("modality", psf.optics.MODALITIES)
def test_with_no_aberration_it_is_the_theory(modality):
    assert apart(kernel_of(modality, Aberrations(spherical_um=1e-9)), kernel_of(modality)) < 0.07


def test_aberrations_are_those_of_an_independent_simulation():
    lens = Microscope(numerical_aperture=1.2, immersion_index=1.333, sample_index=1.333, spherical_um=0.02)
    lens = replace(lens, astigmatism_um=0.04, astigmatism_degrees=30, coma_um=0.04, coma_degrees=90)
    simulated = Diffraction(lens, SHAPE, VOXEL_UM, radii=(8, 12, 12)).psf(0)
    aberrations = Aberrations(
        astigmatism_um=(0.02, 0.04 * math.sin(math.pi / 3)), coma_um=(0, -0.04), spherical_um=0.02
    )
    assert apart(kernel_of(aberrations=aberrations), simulated) < 0.08
    assert apart(kernel_of(), simulated) > 0.3


def test_a_width_scales_the_focus_as_the_wavelength_does():
    assert (
        apart(kernel_of(aberrations=Aberrations(width=0.8)), kernel_of(wavelength_um=0.416, excitation_um=0.3904))
        < 1e-3
    )

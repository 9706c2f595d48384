"""The image of a point through a flawed pupil, against the round theory and against the simulator."""

import math
from dataclasses import replace

import numpy as np
import pytest

import psf
from psf.waves.flaws import Flaws
from restore.simulation.diffraction import Diffraction
from restore.simulation.microscope import Microscope

SHAPE, VOXEL_UM = (9, 17, 17), (0.25, 0.09, 0.1)
WATER = {"numerical_aperture": 1.2, "wavelength_um": 0.52, "excitation_um": 0.488, "immersion_index": 1.333}


def apart(kernel, other):
    """Over their common middle, as a share of the norm."""
    radii = np.minimum(kernel.shape, other.shape) // 2
    first, second = (
        each[*(slice(n // 2 - r, n // 2 + r + 1) for n, r in zip(each.shape, radii, strict=True))]
        for each in (kernel, other)
    )
    return np.linalg.norm(first / first.sum() - second / second.sum()) / np.linalg.norm(second / second.sum())


@pytest.mark.parametrize("modality", psf.optics.MODALITIES)
def test_with_no_flaw_it_is_the_theory(modality):
    theory = psf.theoretical_psf(psf.Optics(modality=modality, **WATER))
    square = replace(theory, flaws=Flaws(spherical_um=1e-9))
    assert apart(square.kernels(SHAPE, VOXEL_UM)[0], theory.kernels(SHAPE, VOXEL_UM)[0]) < 0.05


def test_flaws_are_those_of_an_independent_simulation():
    lens = Microscope(numerical_aperture=1.2, immersion_index=1.333, sample_index=1.333, spherical_um=0.02)
    lens = replace(lens, astigmatism_um=0.04, astigmatism_degrees=30, coma_um=0.04, coma_degrees=90)
    simulated = Diffraction(lens, SHAPE, VOXEL_UM, radii=(8, 12, 12)).psf(0)
    theory = psf.theoretical_psf(psf.Optics(modality="confocal", **WATER))
    flaws = Flaws(astigmatism_um=(0.02, 0.04 * math.sin(math.pi / 3)), coma_um=(0, -0.04), spherical_um=0.02)
    assert apart(replace(theory, flaws=flaws).kernels(SHAPE, VOXEL_UM)[0], simulated) < 0.08
    assert apart(theory.kernels(SHAPE, VOXEL_UM)[0], simulated) > 0.3


def test_a_width_scales_the_focus_as_the_wavelength_does():
    theory = psf.theoretical_psf(psf.Optics(modality="confocal", **WATER))
    bluer = psf.theoretical_psf(
        psf.Optics(modality="confocal", **WATER | {"wavelength_um": 0.416, "excitation_um": 0.3904})
    )
    narrowed = replace(theory, flaws=Flaws(width=0.8))
    assert apart(narrowed.kernels(SHAPE, VOXEL_UM)[0], bluer.kernels(SHAPE, VOXEL_UM)[0]) < 1e-3

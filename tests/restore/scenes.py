"""One small scene of each kind that a solve treats in its own way, to hold two ways of computing against each other."""

import functools
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import ndimage

import psf
from restore.estimation.detector.estimate import Detector
from restore.estimation.parameters import Lockstep, Parameters, Stopping
from restore.estimation.tuning import usual_parameters
from restore.operators.filters import middle_part
from restore.operators.variation import Variation
from restore.settings import Settings
from restore.simulation.scores import score
from restore.solving.volume import solve
from tests.restore import reference

KINDS = ("gaussian", "confocal", "widefield", "field", "skewed", "plane", "damaged", "clipped", "noiseless", "lockstep")


@dataclass(frozen=True)
class Scene:
    truth: np.ndarray
    observed: np.ndarray
    kernels: np.ndarray
    parameters: Parameters
    variation: Variation | None

    def solved(self, **options):
        return solve(self.observed, self.kernels, Settings(), self.parameters, self.variation, **options)

    def check_agreement(self, expected, result):
        assert score([(expected.image, result.image)]).snr_db > 40
        one, other = (score([(self.truth, each.image)]).snr_db for each in (expected, result))
        assert one > score([(self.truth, np.nan_to_num(self.observed - 100.0))]).snr_db + 1
        assert abs(one - other) < 0.05
        assert result.check.power == pytest.approx(expected.check.power, rel=0.1)
        assert result.excluded == expected.excluded
        for name in ("voxels", "recorded", "restored", "predicted"):
            np.testing.assert_allclose(getattr(result.check, name), getattr(expected.check, name), rtol=0.02)


@functools.cache
def scene(kind):
    rng, shape = np.random.default_rng(1), {"plane": (1, 60, 70), "widefield": (25, 30, 34)}.get(kind, (11, 44, 50))
    truth = ndimage.gaussian_filter(3000.0 * (rng.random(shape) > 0.995), (0.7, 0.7, 2.5)) + 2
    kernels, variation, lean = _kernels(kind, shape), None, (0, 2) if kind == "skewed" else (0, 0)
    if kind == "field":
        variation = reference.variation(shape)
    light = reference.varying_blur(truth, kernels, variation) if variation else reference.blur(truth, kernels)
    observed = (rng.poisson(light.clip(0)) + rng.normal(100, 2, shape)).astype(np.float32)
    detector = Detector(100.0, 1.0, 2.0)
    if kind == "damaged":
        detector = replace(detector, saturation=round(float(np.quantile(observed, 0.995))))
        observed = np.minimum(observed, detector.saturation)
        observed[4, 10:20, :9] = np.nan
    elif kind == "clipped":
        detector, observed = replace(detector, offset=-3.0, censored=True), np.maximum(observed - 103, 0)
    elif kind == "noiseless":
        detector, observed = replace(detector, noiseless=True), (light + 100).astype(np.float32)
    parameters = usual_parameters(detector, float(np.nanmean(observed)), (0.3, 0.1, 0.1), lean)
    if kind == "lockstep":
        parameters = replace(parameters, lockstep=Lockstep(0.2, 0.92, 1.01), stopping=Stopping(None, 40, 300))
    if kind == "widefield":  # past the first search for spots
        parameters = replace(parameters, stopping=Stopping(0.0, 0, 50))
    return Scene(truth, observed, kernels, parameters, variation)


def _kernels(kind, shape):
    if kind in ("confocal", "widefield"):
        optics = psf.Optics(modality=kind, numerical_aperture=1.2, immersion_index=1.515, wavelength_um=0.52)
        optics = replace(optics, sample_index=1.4) if kind == "confocal" else optics
        kernels = middle_part(psf.theoretical_psf(optics).kernels(shape, (0.3, 0.1, 0.1)), np.array([8, 15, 15]))
        return kernels / kernels.sum(axis=(1, 2, 3), keepdims=True)
    kernels = reference.gaussian_kernels(shape[0], radii=(0 if kind == "plane" else 3, 3, 3))
    if kind == "skewed":
        wide = np.pad(kernels[:1], ((0, 0), (0, 0), (0, 0), (6, 6)))
        return np.stack([np.roll(wide[:, z], 2 * (z - 3), axis=2) for z in range(7)], axis=1)
    return kernels

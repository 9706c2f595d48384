"""The pupil whose images best match the layers: Levenberg-Marquardt steps, from the core outwards."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psf.beads.pupil.layers import Layer
from psf.complete_optics import AXIAL_FWHM, LATERAL_FWHM, CompleteOptics
from psf.waves.pupil import ZERNIKE, Pupil
from restore.arrays import Array
from restore.compute import threads

# The vector of parameters. The first three are logarithms: of the NA over the wavelength, of the tangent of half the
# cone's angle, and of the scale of Z. Lengths are in widths of the focus, and changes are those between the layers.
_LENS, _SHIFT, _BLUR, _TRANSMISSION = slice(0, 3), slice(3, 6), slice(6, 8), slice(8, 12)
_DRIFT, _DEEPENING, _ABERRATIONS = slice(12, 15), slice(15, 17), slice(17, 17 + len(ZERNIKE))
_SPHERICAL = [index for index, (_, order) in enumerate(ZERNIKE) if order == 0][:2]  # the terms that depth changes
# How far each may stray from its start where the beads say little. Aberrations fall off with their order.
_SPREADS = np.concatenate(
    [(0.3, 0.3, 0.1), (1, 1, 1), (0.05, 0.05), (1, 1, 0.3, 0.3), (1, 0.3, 0.3), (1, 0.3), [1.5 / n for n, _ in ZERNIKE]]
)
# An objective's engraved NA is right to about this share.
_KNOWN_SPREAD = 0.05
# Each start is first tried on the core alone, which is quick, with only the parameters that a core shows.
_CORE_PARAMETERS = [0, 1, *range(_SHIFT.start, _SHIFT.stop), *range(_ABERRATIONS.start, _ABERRATIONS.start + 5)]
_CORE_IN_FWHM = (2.0, 3.5, 3.5)
# Aberrations widen a focus, so the true aperture is the one that its width suggests, or up to this many times more.
_APERTURE_GUESSES = (1.0, 1.25, 1.55)
# Of half the cone's angle: an NA of 0.98 of the immersion's index.
_STEEPEST_TANGENT = 0.82
_DIFFERENCE = 3e-3  # the step of the finite differences: small, yet well above the rounding of float32 images
_MOST_STEPS = 12  # a round figure that bounds the time, as each step costs an image for each parameter
# A step that lowers the misfit by less than this share of what exceeds the noise is the last.
_SETTLED = 0.02


def best_pupil(layers: Sequence[Layer], step_um: Array, fwhm_um: Array, microscope: CompleteOptics | None) -> Pupil:
    axial, lateral = fwhm_um[0], fwhm_um[1:].mean()
    tangent = AXIAL_FWHM * lateral / LATERAL_FWHM / axial
    starts = [_start(LATERAL_FWHM / lateral * factor, tangent) for factor in _APERTURE_GUESSES]
    spreads = _SPREADS.copy()
    if microscope:
        aperture = microscope.effective_aperture
        half_angle = math.asin(aperture / microscope.immersion_index) / 2
        starts.insert(0, _start(aperture / microscope.wavelength_um, math.tan(half_angle)))
        spreads[:2] = _KNOWN_SPREAD
    core = [layer.within(_CORE_IN_FWHM * fwhm_um / step_um) for layer in layers]
    depths_um = layers[0].depth_um, layers[-1].depth_um
    expected = starts[0 if microscope else 1]
    near, whole = (_Match(each, step_um, fwhm_um, depths_um, expected, spreads) for each in (core, layers))
    shifted = [*_CORE_PARAMETERS, *([_DRIFT.start, _DEEPENING.start] if len(layers) > 1 else [])]
    values = min(threads.run(lambda start: near.improved(start, shifted), starts), key=lambda found: found[0])[1]
    free = [index for index in range(len(values)) if len(layers) > 1 or not _DRIFT.start <= index < _DEEPENING.stop]
    return whole.pupil(whole.improved(near.improved(values, free)[1], free)[1])


def _start(aperture_per_um: float, tangent: float) -> Array:
    values = np.zeros(len(_SPREADS))
    # A focus that is shorter than any lens could make it has a wrong Z step, or none.
    possible = min(tangent, 0.9 * _STEEPEST_TANGENT)
    values[_LENS] = np.log([aperture_per_um, possible, tangent / possible])
    return values


@dataclass(frozen=True, eq=False)
class _Match:
    layers: Sequence[Layer]
    step_um: Array
    fwhm_um: Array
    depths_um: tuple[float, float]
    expected: Array
    spreads: Array

    def pupil(self, values: Array) -> Pupil:
        middle_um, span_um = np.mean(self.depths_um), np.ptp(self.depths_um) or 1.0
        deepening = np.zeros(len(ZERNIKE))
        deepening[_SPHERICAL] = values[_DEEPENING] / span_um
        drift = values[_DRIFT] / span_um
        tangent = math.exp(values[1])
        return Pupil(
            aperture_per_um=math.exp(values[0]),
            sine=2 * tangent / (1 + tangent**2),
            z_scale=math.exp(values[2]),
            aberrations=np.array([values[_ABERRATIONS] - middle_um * deepening, deepening]),
            shift_um=np.array([values[_SHIFT] - middle_um * drift, drift]) * self.fwhm_um,
            transmission=values[_TRANSMISSION],
            blur_um2=values[_BLUR] * self.fwhm_um[:2] ** 2,
        )

    def improved(self, values: Array, free: Sequence[int]) -> tuple[float, Array]:
        """Give the misfit and the values, once the `free` ones have settled."""
        sampling = self.pupil(values).sampling(self.step_um, self.layers[0].radii)
        noise = sum(np.count_nonzero(layer.weights) for layer in self.layers)

        def residual(values: Array) -> Array:
            pupil = self.pupil(values)
            parts = [
                each.residual(pupil.image(each.depth_um, self.step_um, each.radii, sampling)) for each in self.layers
            ]
            return np.concatenate([*parts, (values - self.expected) / self.spreads], dtype=np.float32)

        here, damping = residual(values), 1e-2
        for _ in range(_MOST_STEPS):
            nudges = _DIFFERENCE * np.diag(np.minimum(_SPREADS / 0.3, 1))[list(free)]
            slopes = np.array(threads.run(residual, list(values + nudges))) - here
            normal, descent = (slopes @ slopes.T).astype(float), (slopes @ here).astype(float)
            before = _squared(here)
            while damping < 1e4:
                step = np.linalg.solve(normal + damping * np.diag(np.diag(normal) + 1e-12), descent) @ nudges
                tried = _allowed(values - step)
                if _squared(there := residual(tried)) < before:
                    values, here, damping = tried, there, damping / 10
                    break
                damping *= 10
            if before - _squared(here) < _SETTLED * max(_squared(here) - noise, 0.02 * noise):
                break
        return _squared(here), values


def _allowed(values: Array) -> Array:
    values[1] = min(values[1], math.log(_STEEPEST_TANGENT))
    values[_BLUR] = values[_BLUR].clip(0, None)
    values[_TRANSMISSION] = values[_TRANSMISSION].clip(-5, 5)
    values[_LENS] = values[_LENS].clip(-4, 4)  # far past any lens; a wild step must not overflow
    return values


def _squared(residual: Array) -> float:
    return float(np.square(residual).sum(dtype=np.float64))

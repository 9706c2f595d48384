"""Record a specimen at a tilt, in several colours, or over time. It shares no geometry with the restoration."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy import ndimage

from restore.arrays import Array, Shape, Triple
from restore.settings import require_within
from restore.simulation.diffraction import Diffraction
from restore.simulation.scene import SceneOptions, exposed
from restore.stacks.skew import Skew

_MARGIN = 3  # voxels around all that is seen, for the interpolation


@dataclass(frozen=True, kw_only=True)
class Acquisition:
    """Lengths are µm along the optical axis, Y and X, and count from the middle of the stack."""

    shape: Shape
    # With a skew, Z is the scan's step.
    voxel_um: Triple
    skew: Skew | None = None
    colours: int = 1
    # Each colour has so much more of these three than the one before.
    chromatic_shift_um: Triple = (0.0, 0.0, 0.0)
    magnification: float = 1.0
    rotation_deg: float = 0.0
    frames: int = 1
    # From one frame to the next.
    drift_um: Triple = (0.0, 0.0, 0.0)
    # The share of the light that the last frame has lost.
    bleaching: float = 0.0

    def __post_init__(self) -> None:
        require_within("--colours", self.colours, 1, 4)
        require_within("--frames", self.frames, 1, 10_000)
        require_within("--magnification", self.magnification, 0.95, 1.05)
        require_within("--rotation", self.rotation_deg, -3, 3, "degrees")
        require_within("--bleaching", self.bleaching, 0, 0.99)

    @property
    def is_plain(self) -> bool:
        return not self.skew and self.colours == self.frames == 1

    @property
    def upright_voxel_um(self) -> Triple:
        return abs(self._to_objective[0, 0]), self.voxel_um[1], self.voxel_um[2]

    @property
    def stage_shape(self) -> Shape:
        """Give the upright volume that holds all that is ever seen."""
        corners = (np.indices((2, 2, 2)).reshape(3, -1).T - 0.5) * (np.array(self.shape) - 1)
        seen = [
            self.seen_um(corners, colour, frame) for colour in range(self.colours) for frame in (0, self.frames - 1)
        ]
        radii = np.ceil(np.abs(seen).max(axis=(0, 1)) / self.upright_voxel_um).astype(int) + _MARGIN
        # Its voxels are the stack's wherever nothing moves.
        return cast(Shape, tuple((2 * radii + np.array(self.shape) % 2).tolist()))

    def seen_um(self, voxels: Array, colour: int, frame: int) -> Array:
        """Give the places in the specimen that these voxels show, as (..., 3) from the middle of the stack."""
        place = seen = voxels @ self._to_objective.T
        spread = cmath.rect(self.magnification**colour, math.radians(colour * self.rotation_deg)) - 1
        for _ in range(3 if colour else 0):
            on_camera = (place @ np.linalg.inv(self._to_objective).T * self.voxel_um)[..., 1:] @ (1j, 1)
            moved = np.stack([np.zeros(on_camera.shape), (spread * on_camera).imag, (spread * on_camera).real], -1)
            place = seen - moved - colour * np.array(self.chromatic_shift_um)
        return np.asarray(place - frame * np.array(self.drift_um))

    def true_places_um(self) -> tuple[Array, Array]:
        """Give the places of the truth's voxels, which lie along the coverslip, and which of them were recorded."""
        axes = np.eye(3)
        if self.skew:
            axis, angle = "zyx".index(self.skew.axis), math.radians(abs(self.skew.angle_deg))
            axes[[0, axis], 0], axes[[0, axis], axis] = (
                (math.cos(angle), -math.sin(angle)),
                (math.sin(angle), math.cos(angle)),
            )
        extent_um = np.abs(axes.T @ self._to_objective) @ self.shape
        places = (
            _from_middle(np.ceil(extent_um / self.upright_voxel_um - 1e-6).astype(int)) * self.upright_voxel_um @ axes.T
        )
        return places, (np.abs(places @ np.linalg.inv(self._to_objective).T) < np.array(self.shape) / 2).all(axis=-1)

    @property
    def _to_objective(self) -> Array:
        matrix = np.diag(self.voxel_um)
        if self.skew:
            step_um, angle = (
                math.copysign(self.voxel_um[0], self.skew.angle_deg),
                math.radians(abs(self.skew.angle_deg)),
            )
            matrix[[0, "zyx".index(self.skew.axis)], 0] = step_um * math.sin(angle), step_um * math.cos(angle)
        return matrix


@dataclass(frozen=True)
class Series:
    # (frame, channel, Z, Y, X): the specimen in each colour, and then the beads if there are any.
    recorded: Array
    # (colour, Z, Y, X): as in the first frame and at the first colour's place, in the coverslip's frame.
    truths: Array
    # Of the first colour, upright.
    kernels: Array


def acquire(
    options: SceneOptions, acquisition: Acquisition, blurs: Sequence[Diffraction | Array], bead_diameter_um: float = 0.1
) -> Series:
    """The `blurs` are one for each colour, and are made for the acquisition's stage and its upright voxel."""
    voxel_um, middle = acquisition.upright_voxel_um, (np.array(acquisition.stage_shape) - 1) / 2
    light = exposed(replace(options, shape=acquisition.stage_shape, voxel_um=voxel_um), blurs, bead_diameter_um)

    def at(spline: Array, places_um: Array) -> Array:
        indices = np.moveaxis(places_um / voxel_um + middle, -1, 0)
        return np.asarray(ndimage.map_coordinates(spline, indices, np.float32, mode="mirror", prefilter=False).clip(0))

    def recorded(spline: Array, colour: int, frame: int, left: float) -> Array:
        """A larger image has the same light, spread more thinly."""
        image = at(spline, acquisition.seen_um(_from_middle(acquisition.shape), colour, frame))
        return options.sensor.record(left / acquisition.magnification ** (2 * colour) * image, light.noise)

    splines, frames = list(map(ndimage.spline_filter, light.images)), []
    for frame in range(acquisition.frames):
        left = (1 - acquisition.bleaching) ** (frame / max(acquisition.frames - 1, 1))
        frames.append([recorded(spline, n % acquisition.colours, frame, left) for n, spline in enumerate(splines)])
    places_um, is_recorded = acquisition.true_places_um()
    truths = [at(ndimage.spline_filter(truth), places_um) * is_recorded for truth in light.truths]
    return Series(np.array(frames), np.array(truths), light.kernels)


def _from_middle(shape: Sequence[int] | Array) -> Array:
    return np.asarray(np.moveaxis(np.indices(tuple(shape)), 0, -1) - (np.array(shape) - 1) / 2)

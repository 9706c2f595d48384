"""Set up one typical iteration of the default backend, on a scene that is mirrored to any size."""

import tempfile
from pathlib import Path

import numpy as np

import psf
import restore
from benchmarks.scenes import SceneFolder
from restore.arrays import Array, Shape
from restore.solvers.driver import drive
from restore.solvers.three_mg import FusedThreeMG
from restore.solving.objectives import objective_of

# By then the last reweighting is past, and most steps are guessed.
_UNDER_WAY = 31


def calibrated(scene: SceneFolder, shape: Shape) -> tuple[Array, Array, restore.Calibration]:
    """Give the stack, its kernels from the scene's beads, and its calibration."""
    stack = np.pad(scene.observed, [(0, max(extra, 0)) for extra in np.subtract(shape, scene.truth.shape)], "symmetric")
    stack, voxel_um = stack[*map(slice, shape)], tuple(scene.facts["voxel_um"])
    with tempfile.TemporaryDirectory() as scratch:
        model = psf.load_psf(scene.fit_beads(Path(scratch)))
    calibration = restore.calibrate(stack, model, voxel_um=voxel_um, trust_psf=True, device="cpu")
    return stack, model.kernels(shape, voxel_um), calibration


def settled_solver(stack: Array, kernels: Array, calibration: restore.Calibration) -> FusedThreeMG:
    """Give a solver, on the current device, whose next step is a usual one."""
    solver, _ = objective_of(calibration.settings).start(stack, kernels, None, calibration.channels[0].parameters)
    drive(solver, 0, _UNDER_WAY)
    return solver

"""What `calibrate` finds in one volume, for tests that then solve it in several ways."""

from dataclasses import replace

import restore


def calibrated(observed, kernels, settings, voxel_um=None):
    return restore.calibrate(observed, kernels, voxel_um=voxel_um, **vars(settings)).channels[0]


def tune(*arguments):
    return replace(calibrated(*arguments).parameters, stopping=None)

"""Estimate how long a restoration would take, from a few iterations on a piece of the stack."""

import math
from dataclasses import replace

from restore.arrays import Shape, kernels_at, region_at
from restore.estimation.parameters import Stopping
from restore.pipeline.blurs import Sampler
from restore.pipeline.calibration import Calibration, ChannelCalibration
from restore.pipeline.part import Part
from restore.pipeline.recording import Recording, typical
from restore.solving.objectives import objective_of
from restore.solving.pilot import pilot
from restore.solving.volume import solve
from restore.tiles import Engine, Tiling

# Enough for the cores to be as busy as in a tile, and few enough to take about a second.
_VOXELS, _ITERATIONS = 2**21, 4


def forecast(
    recording: Recording,
    calibration: Calibration,
    channel: ChannelCalibration,
    part: Part,
    engine: Engine,
    sampler: Sampler,
) -> tuple[Tiling, int, float]:
    """Return a channel's tiles, its iterations, and the seconds that all its frames take on this machine."""
    settings, parameters = replace(engine.settings, strength=calibration.settings.strength), channel.parameters
    objective = objective_of(settings)
    blur = sampler.blur(channel.index, channel.psf, recording.info, calibration.placement)
    extent = part.extent(recording.info.shape, blur, settings)
    frame = typical(recording.screenings(channel.index, objective.models_noise, part.times, extent))
    kernels, variation = kernels_at(blur.kernels, extent[0]), blur.variation and blur.variation.within(extent)
    planes, rows, columns = frame.volume.shape
    plan = engine.plan((planes, rows, columns), kernels, variation)
    if frame.only_value is not None:
        return plan, 0, 0.0
    iterations = pilot(frame.volume, kernels, variation, settings, parameters).iterations
    planes, rows, columns = plan.tile_shape
    side = math.isqrt(_VOXELS // planes)
    shape: Shape = planes, min(rows, side), min(columns, side)
    piece = region_at([(whole - size) // 2 for whole, size in zip(frame.volume.shape, shape, strict=True)], shape)
    brief = replace(parameters, stopping=Stopping(0.0, 0, _ITERATIONS))
    timed = solve if settings.scheduler else engine.on_device(solve)
    history = timed(frame.volume[piece], kernels_at(kernels, piece[0]), settings, brief, variation).statistics.history
    each = (history[-1].seconds - history[0].seconds) / max(len(history) - 1, 1) if history else 0.0
    # An iteration takes about as long as a pass over its memory, and building the problem as long as a few.
    memory = objective.memory(kernels, variation)
    volumes = plan.count * len(recording.frames(part.times)) * memory(plan.tile_shape) / memory(shape)
    return plan, iterations, each * (iterations + 8) * volumes

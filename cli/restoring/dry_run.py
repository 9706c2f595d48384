"""`--dry-run` says what would be done with a stack. It calibrates, since the memory and the time depend on that."""

import time
from collections.abc import Sequence

from cli.restoring.calibrations import Calibrations
from cli.restoring.request import Request
from cli.restoring.stack import part_of
from cli.restoring.targets import Target
from restore.pipeline.blurs import Sampler
from restore.pipeline.corrections import output_grid
from restore.pipeline.duration import forecast
from restore.solving import pairing
from restore.stacks.output.conversion import output_dtype
from restore.text import figure, printable
from restore.tiles import Engine


def describe_plan(targets: Sequence[Target], request: Request, calibrations: Calibrations, engine: Engine) -> str:
    """The `targets` are those of one stack."""
    began, recording, sampler = time.perf_counter(), calibrations.recording(targets[0]), Sampler(calibrations.sampler)
    part, dtype = part_of(recording, request.recipe), output_dtype(request.recipe.dtype)
    calibration, _ = calibrations.of(targets[0], engine, sampler, lambda *_: None)
    seconds = time.perf_counter() - began
    result, _ = output_grid(recording, request.settings, part, calibration.written)
    info, label = part.info(recording, calibration.written), recording.info.channel_label
    voxel = " × ".join(figure(size, 4) if size else "?" for size in info.voxel_um)
    rows = [
        ("stack", f"{_by(info.shape)} voxels of {voxel} µm; {info.times} time point(s), {info.positions} position(s)"),
        ("backend", f"{pairing.chosen(request.settings)}, on the {request.settings.objective} objective"),
    ]
    for channel in calibration.channels:
        plan, iterations, solving = forecast(recording, calibration, channel, part, engine, sampler)
        blur = sampler.blur(channel.index, channel.psf, recording.info, calibration.placement)
        text = f"PSF model: {channel.psf.summary()['model']}; "
        text += f"{len(blur.kernels)} kernel(s) of {_by(blur.kernels.shape[1:])}"
        text += f", varying over the field in {len(blur.variation.departures)} way(s)" if blur.variation else ""
        rows.append((f"channel {label(channel.index)}", f"{text}; about {iterations} iterations"))
        rows.append(("memory", f"{plan.describe()} ({_size(engine.memory)} allowed)"))
        seconds += solving * len(targets)
    recording.screened.clear()
    rows += [(f"channel {label(index)}", "transmitted light, copied unchanged") for index in calibration.copied]
    if info.skew:
        rows.append(("skew", f"{info.skew}; the result has {_by(result.shape)} voxels"))
    rows.append(("output", f"{dtype}, {_size(result.voxels * dtype.itemsize)}"))
    rows.append(("time", f"about {_duration(seconds)} on this machine"))
    width = max(len(title) for title, _ in rows)
    heads = [printable(f"{target.title} -> {target.output}") for target in targets]
    return "\n".join([*heads, *(f"  {title:{width}}  {text}" for title, text in rows)])


def _duration(seconds: float) -> str:
    unit, name = (3600, "h") if seconds >= 5400 else (60, "min") if seconds >= 90 else (1, "s")
    return f"{figure(seconds / unit, 2)} {name}"


def _by(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape))


def _size(count: int) -> str:
    unit, name = (1e9, "GB") if count >= 1e9 else (1e6, "MB") if count >= 1e6 else (1e3, "kB")
    return f"{count / unit:.1f} {name}"

"""`--dry-run`: what would be done with a stack. Its PSF is made, since the memory needed depends on it."""

from cli.restoring.channels import chosen_channels, passed_through
from cli.restoring.psfs import Psfs
from cli.restoring.request import Request
from cli.restoring.stack import open_target
from cli.restoring.targets import Target
from restore.solvers import pairing
from restore.stacks.output.conversion import output_dtype
from restore.text import printable
from restore.tiles import Engine


def describe_plan(target: Target, request: Request, psfs: Psfs, engine: Engine) -> str:
    with open_target(target, request.recipe) as stack:
        info, indices = stack.info, chosen_channels(stack, request.recipe)
        copied = passed_through(stack, request.recipe, indices)
        restored = [index for index in indices if index not in copied]
        blurs = psfs.for_channels(stack, restored) if restored else []
    dtype = output_dtype(request.recipe.dtype)
    voxel = " × ".join(f"{size:.4g}" if size else "?" for size in info.voxel_um)
    rows = [
        ("stack", f"{_by(info.shape)} voxels of {voxel} µm; {info.times} time point(s), {info.positions} position(s)"),
        ("backend", f"{pairing.chosen(request.settings)}, on the {request.settings.objective} objective"),
    ]
    for index, (model, kernels, variation) in zip(restored, blurs, strict=True):
        blur = f"PSF model: {model.summary()['model']}; {len(kernels)} kernel(s) of {_by(kernels.shape[1:])}"
        blur += f", with {len(variation.departures)} field term(s)" if variation else ""
        plan = engine.plan(info.shape, kernels, variation=variation)
        rows.append((f"channel {info.channel_label(index)}", blur))
        rows.append(("memory", f"{plan.describe()} ({_size(engine.memory)} allowed)"))
    rows += [(f"channel {info.channel_label(index)}", "transmitted light, copied unchanged") for index in copied]
    rows.append(("output", f"{dtype}, {_size(info.with_channels(indices).voxels * dtype.itemsize)}"))
    width = max(len(title) for title, _ in rows)
    return "\n".join(
        [printable(f"{target.title} -> {target.output}"), *(f"  {title:{width}}  {text}" for title, text in rows)]
    )


def _by(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape))


def _size(count: int) -> str:
    unit, name = (1e9, "GB") if count >= 1e9 else (1e6, "MB") if count >= 1e6 else (1e3, "kB")
    return f"{count / unit:.1f} {name}"

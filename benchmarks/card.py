"""The speed of a graphics card, beside a plain Richardson-Lucy in PyTorch on the same card. It needs the extra `gpu`.

    python -m benchmarks.card [--device cuda|mps|cpu] [--shape Z,Y,X] [--count]

It simulates the scene confocal_oil, fits its beads, and mirrors it to the shape. Richardson-Lucy gets the PSF of the
middle depth alone, and no margins. With --count nothing is timed: the operations of an iteration are counted, with the
bytes that they read and write. That needs no card.
"""

import argparse
import math
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import torch

import restore
from benchmarks.iteration import calibrated, settled_solver
from benchmarks.scenes import DIFFRACTION_DESIGNS, SceneFolder, write_diffraction_scene
from benchmarks.tables import print_table
from benchmarks.traffic import Traffic
from restore.arrays import Array
from restore.compute import devices
from restore.solvers.subspace import minimiser

_SCENE, _PEERS_ITERATIONS = "confocal_oil", 50


def richardson_lucy_seconds(light: Array, kernel: Array, device: str) -> float:
    """Time an iteration, on the device alone."""
    data, padded = torch.as_tensor(light, device=device), torch.zeros(light.shape, device=device)
    padded[*map(slice, kernel.shape)] = torch.as_tensor(kernel, device=device)
    transfer = torch.fft.rfftn(padded.roll([-(size // 2) for size in kernel.shape], (0, 1, 2)))
    estimate, mirrored = torch.full_like(data, float(data.mean())), transfer.conj().resolve_conj()
    for iteration in range(_PEERS_ITERATIONS + 1):
        if iteration == 1:  # the first has planned the transforms
            estimate.sum().item()
            began = time.perf_counter()
        predicted = torch.fft.irfftn(torch.fft.rfftn(estimate).mul_(transfer), light.shape).clamp_(min=1e-6)
        estimate *= torch.fft.irfftn(torch.fft.rfftn(data / predicted).mul_(mirrored), light.shape)
    estimate.sum().item()
    return (time.perf_counter() - began) / _PEERS_ITERATIONS


def timed(stack: Array, kernels: Array, calibration: restore.Calibration, device: str) -> Iterator[list[str]]:
    yield ["run", "seconds", "million voxel-iterations a second"]
    restore.apply(stack[:, :64, :64], calibration, device=device)  # starts the card
    began = time.perf_counter()
    [record] = restore.apply(stack, calibration, device=device).statistics
    whole, [volume] = time.perf_counter() - began, record["volumes"]
    work, ours = stack.size * record["iterations"] / 1e6, f"mmrestore on the {volume['device']}"
    yield [f"{ours}: {record['iterations']} iterations", f"{record['seconds']:.1f}", f"{work / record['seconds']:.0f}"]
    yield [f"with screening, set-up and checks, in {volume['tiles']} tile(s)", f"{whole:.1f}", f"{work / whole:.0f}"]
    light = np.maximum(stack - np.float32(calibration.channels[0].parameters.detector.offset), 0)
    each = richardson_lucy_seconds(light, kernels[len(kernels) // 2], device)
    name = f"Richardson-Lucy: {_PEERS_ITERATIONS} iterations"
    yield [name, f"{each * _PEERS_ITERATIONS:.1f}", f"{stack.size / each / 1e6:.0f}"]


def counted(stack: Array, kernels: Array, calibration: restore.Calibration) -> Iterator[list[str]]:
    yield ["step", "operations", "bytes a voxel", "bytes to the host", "peak bytes a voxel"]
    with devices.using("cpu"), Traffic() as traffic:
        solver = settled_solver(stack, kernels, calibration)

        def figures(step: Callable[[], object]) -> tuple[float, ...]:
            traffic.reset()
            step()
            return traffic.operations, traffic.moved / stack.size, traffic.fetched, traffic.peak / stack.size

        # A guess may miss, so the least of a few counts.
        guessed = min((figures(solver.step) for _ in range(4)), key=lambda row: row[1])
        for name, row in (("guessed", guessed), ("exact", figures(lambda: solver.problem.step(minimiser)))):
            yield [name, *(f"{each:.0f}" for each in row)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--device", choices=("cuda", "mps", "cpu"), default="cuda")
    parser.add_argument("--shape", type=lambda text: tuple(map(int, text.split(","))), default=(100, 2048, 2048))
    parser.add_argument("--count", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        scene = SceneFolder(write_diffraction_scene(Path(scratch) / _SCENE, DIFFRACTION_DESIGNS[_SCENE]))
        parts = calibrated(scene, arguments.shape)
    title = f"{_SCENE}, {'×'.join(map(str, arguments.shape))}: {math.prod(arguments.shape) / 1e6:.0f} million voxels"
    print_table(title, counted(*parts) if arguments.count else timed(*parts, arguments.device))


if __name__ == "__main__":
    main()

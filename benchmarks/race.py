"""Time a whole `restore` command on any stack beside Deconwolf with the same PSF, in one run.

    python -m benchmarks.race [--peer-iterations N] [--repeats N] STACK [OPTIONS OF RESTORE ...]

The options must leave one channel. Deconwolf gets it less its offset, with the PSF of the middle depth, which is cut to
33 voxels a side outside widefield. The two take turns, and each one's fastest run counts. Run nothing else meanwhile.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import restore
from benchmarks import peers
from benchmarks.processes import fastest, measure, processor, restore_command, summary_of
from benchmarks.tables import print_table
from restore.operators.filters import middle_part
from restore.pipeline.blurs import Sampler
from restore.stacks import open_stack

_PEERS_RADIUS = 16


def race(stack: Path, options: list[str], peer_iterations: int, repeats: int, scratch: Path) -> list[list[str]]:
    output, kept = scratch / "result.tif", scratch / "calibration.json"
    ours = restore_command(stack, output, *options)
    measure([*ours, "--save-calibration", kept])
    calibration = restore.load_calibration(kept)
    [channel] = calibration.channels
    with open_stack(stack) as reader:
        blur = Sampler().blur(channel.index, channel.psf, reader.info, calibration.placement)
        light = reader.volume(channel.index)[:, :, :] - np.float32(channel.parameters.detector.offset)
    psf = blur.kernels[len(blur.kernels) // 2]
    psf = psf if blur.hazy else middle_part(psf, np.full(3, _PEERS_RADIUS))
    theirs = peers.deconwolf_command(*peers.write_inputs(light, psf, scratch), scratch / "peer.tif", peer_iterations)
    runs = fastest([theirs, ours], repeats)
    names = f"Deconwolf, {peer_iterations} iterations", f"mmrestore, {summary_of(output)['iterations']} iterations"
    return [
        [name, f"{run.seconds:.2f}", f"{run.seconds / runs[0].seconds:.2f}", f"{run.peak_bytes / light.size:.0f}"]
        for name, run in zip(names, runs, strict=True)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--peer-iterations", type=int, default=20)
    parser.add_argument("--repeats", type=int, default=3, help="timed runs of each command")
    parser.add_argument("stack", type=Path)
    parser.add_argument("options", nargs=argparse.REMAINDER)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        rows = race(arguments.stack, arguments.options, arguments.peer_iterations, arguments.repeats, Path(scratch))
    heading = ["run", "seconds", "over Deconwolf's", "peak bytes a voxel"]
    print_table(f"{arguments.stack.name} on {processor()}", [heading, *rows])


if __name__ == "__main__":
    main()

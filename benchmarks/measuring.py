"""What users measure in a result, beside Deconwolf (`dw`, if it is on the PATH) at its best.

    python -m benchmarks.measuring [--seed N] [--draws N]

Both get the true PSF and offset. mmrestore has its defaults; Deconwolf has, for each figure apart, the best of several
numbers of iterations. See benchmarks.phantoms for the specimens and the measurements.
"""

import argparse
import logging
import shutil
from collections.abc import Iterator

import numpy as np

from benchmarks.peers import deconwolf
from benchmarks.phantoms import CAMERA, INSTRUMENTS, LIGHT_DEVIATIONS, Filaments, Instrument, Lights, Spots
from benchmarks.tables import print_table
from restore import apply, calibrate
from restore.arrays import Array

FALSE_SPOTS = 2
_ITERATIONS = {"confocal": (5, 10, 20, 40), "widefield": (20, 40, 100)}


def ours(instrument: Instrument, *stacks: Array) -> list[Array]:
    calibration = calibrate(stacks[0], instrument.psf, voxel_um=instrument.voxel_um, offset=CAMERA.offset)
    return [apply(stack, calibration).image for stack in stacks]


def theirs(instrument: Instrument, stack: Array) -> list[Array]:
    ladder = _ITERATIONS[instrument.modality] if shutil.which("dw") else ()
    return [image for _, image in deconwolf(stack - np.float32(CAMERA.offset), instrument.psf, ladder)]


def spots(seeds: range) -> Iterator[list[str]]:
    """Spots of 4 to 30 deviations that are found, at two false ones"""
    yield ["microscope", "ground", "spots", "Deconwolf", "mmrestore"]
    for instrument in INSTRUMENTS:
        phantoms = [Spots(instrument, np.random.default_rng(seed)) for seed in seeds]
        counts = [
            [each.found(image, FALSE_SPOTS) for image in ours(instrument, each.stack) + theirs(instrument, each.stack)]
            for each in phantoms
        ]
        for ground in counts[0][0]:
            own, *peer = np.sum([[found[ground] for found in draw] for draw in counts], axis=0)
            total = sum(len(each.places) for each in phantoms) // 2
            yield [instrument.modality, ground, str(total), str(max(peer, default="")), str(own)]


def light(seeds: range) -> Iterator[list[str]]:
    """A spot's light over the true light, by its deviations; Deconwolf's is in brackets"""
    yield ["microscope", "ground", *map(str, LIGHT_DEVIATIONS)]
    for instrument in INSTRUMENTS:
        shares = []
        for phantom in (Lights(instrument, np.random.default_rng(seed)) for seed in seeds):
            stacks = phantom.stack, phantom.without_spots
            pairs = [ours(instrument, *stacks), *zip(*(theirs(instrument, stack) for stack in stacks), strict=True)]
            shares.append([phantom.shares(spiked - plain) for spiked, plain in pairs])
        for ground in shares[0][0]:
            own, *peer = np.mean([[each[ground] for each in draw] for draw in shares], axis=0)
            best = min(peer, key=lambda each: np.abs(each - 1).max(), default=np.nan * own)
            yield [
                instrument.modality,
                ground,
                *(f"{one:.2f} ({other:.2f})" for one, other in zip(own, best, strict=True)),
            ]


def filaments(seeds: range) -> Iterator[list[str]]:
    """How much an even filament's light varies along it"""
    yield ["microscope", "width in pixels", "Deconwolf at that width", "mmrestore"]
    for instrument in INSTRUMENTS:
        figures = [
            [each.evenness(image) for image in ours(instrument, each.stack) + theirs(instrument, each.stack)]
            for each in (Filaments(instrument, np.random.default_rng(seed)) for seed in seeds)
        ]
        (width, variation), *peer = np.mean(figures, axis=0).tolist()
        same = f"{np.interp(width, *np.transpose(sorted(peer))):.1%}" if peer else ""
        yield [instrument.modality, f"{width:.1f}", same, f"{variation:.1%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--draws", type=int, default=2)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    for table in (spots, light, filaments):
        print_table(table.__doc__, table(range(arguments.seed, arguments.seed + arguments.draws)))


if __name__ == "__main__":
    main()

"""What choosing the PSF by cross-validation gains over `--trust-psf`, and what it loses where there is nothing to find.

    python -m benchmarks.blind [SCENE ...] [--case NAME] [--seed N] [--real TIFF ...]

The scenes are those of benchmarks.scenes that have a lens, drawn anew. The cases with a real specimen need stacks to
serve as truths, which the scenes take in turn. The SNR is taken after the best shift of up to two voxels.
"""

import argparse
import itertools
import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.psf_scenes import CASES, record
from benchmarks.scenes import DIFFRACTION_DESIGNS, TEST_DESIGNS, parse_with_names
from benchmarks.tables import print_table
from restore import apply, calibrate, deconvolve
from restore.estimation.adjustment import Adjustment

DESIGNS = DIFFRACTION_DESIGNS | TEST_DESIGNS
_REAL = ("real", "matched")


def row(name: str, cases: list[str], seed: int, real: Path | None) -> Iterator[str]:
    yield f"`{name}`"
    for kind, alike in itertools.groupby(cases, lambda case: CASES[case][0]):
        scene = record(DESIGNS[name], kind, np.random.default_rng(seed), real if kind in _REAL else None)
        for case in alike:
            given, depth_um = scene.told(case)
            place = {"voxel_um": scene.design.recipe.voxel_um, "depth_offset_um": depth_um}
            calibration = calibrate(scene.stack, given, **place)
            (channel,) = calibration.channels
            if not channel.found and channel.psf.adjustment == Adjustment():
                yield "kept"
                continue
            images = deconvolve(scene.stack, given, trust_psf=True, **place), apply(scene.stack, calibration).image
            yield "{:.1f} → {:.1f}".format(*map(scene.snr_db, images))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    told = "; ".join(f"{name}: {text}" for name, (_, text) in CASES.items())
    parser.add_argument("--case", action="append", choices=CASES, help=told)
    parser.add_argument("--seed", type=int, default=31)
    parser.add_argument("--real", action="append", type=Path, default=[], metavar="TIFF")
    arguments = parse_with_names(parser, DESIGNS)
    logging.disable(logging.WARNING)
    cases = [case for case in arguments.case or CASES if arguments.real or CASES[case][0] not in _REAL]
    reals = dict(zip(DESIGNS, itertools.cycle(arguments.real or [None])))
    rows = (list(row(name, cases, arguments.seed, reals[name])) for name in arguments.names)
    print_table("SNR in dB, with the PSF trusted and as chosen", itertools.chain([["scene", *cases]], rows))


if __name__ == "__main__":
    main()

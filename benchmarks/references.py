"""Score real recordings, and their restorations, against other real images of the same fields.

    python -m benchmarks.references FOLDER [NAME ...]

The files that docs/benchmarks.md lists lie anywhere in FOLDER, under the names and subfolders that their sources give
them. Nothing is written to it. Every tool starts from the PSF that the optics give in theory. Richardson-Lucy and
Deconwolf (`dw`, if it is on the PATH) are stopped at their best by the reference, and get the better of no offset and
the one that mmrestore finds.
"""

import argparse
import logging
import shutil
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy import signal
from skimage.registration import phase_cross_correlation

import psf
import restore
from benchmarks.alignment import aligned
from benchmarks.peers import Peer, deconwolf_at_its_best, richardson_lucy_at_its_best
from benchmarks.scenes import parse_with_names
from benchmarks.tables import print_table
from restore.arrays import Array, Triple

OTHER_STRENGTHS = (0.5, 2, 4, 8, 16)
# Every tool has to guess at what lies outside the field, so the voxels next to its edge are not scored.
_BORDER = (2, 8, 8)


@dataclass(frozen=True)
class Pair:
    """A recording and its reference, each as a file's name and a channel."""

    recording: tuple[str, int]
    reference: tuple[str, int]
    optics: psf.Optics
    voxel_um: Triple
    # A repeat is as blurred as the recording, so it can only judge a result that has been blurred again.
    is_repeat: bool = False


def _against_sim(recording: str, reference: str) -> Pair:
    """The files record no optics, so the aperture and the wavelength are assumed."""
    optics = psf.Optics(modality="widefield", numerical_aperture=1.3, wavelength_um=0.525)
    return Pair((recording, 0), (reference, 0), optics, (1.0, 0.0626, 0.0626))


PAIRS = {
    "nucleus": Pair(
        ("xyzc_16bit__dna_conf_wf.tif", 1),
        ("xyzc_16bit__dna_conf_wf.tif", 0),
        psf.Optics(modality="widefield", numerical_aperture=1.2, wavelength_um=0.455),
        (0.4994, 0.5119, 0.5119),
    ),
    "microtubules": _against_sim("Microtubules2/raw_noise_9/1.tif", "Microtubules2/gt_sf_1/1.tif"),
    "actin": _against_sim("F-actin_Nonlinear/raw_noise_9/1.tif", "F-actin_Nonlinear/gt_sf_1/1.tif"),
    "second_actin": _against_sim("2D/test/raw/2.tif", "2D/test/gt/2.tif"),
    "repeat": Pair(
        ("FRC_GaAsP_AU12.nd2", 0),
        ("FRC_GaAsP_AU12_.nd2", 0),
        psf.Optics(
            modality="confocal",
            numerical_aperture=1.45,
            immersion_index=1.515,
            wavelength_um=0.525,
            excitation_um=0.488,
            pinhole_au=1.23,
        ),
        (1.0, 0.05179, 0.05179),
        is_repeat=True,
    ),
}


def read(folder: Path, name: str, channel: int = 0) -> Array:
    if not (path := min(folder.rglob(name), default=None)):
        sys.exit(f"{folder} holds no {name}; docs/benchmarks.md says where to get it")
    return np.asarray(restore.StackReader(path).read(channel), np.float32)


def explained_db(reference: Array, estimate: Array) -> float:
    """Give the reference's variance over what the estimate leaves unexplained, in dB.

    Two microscopes share neither a gain, an offset nor an origin, so those three are fitted first.
    """
    wanted, given = _standardised(reference), _standardised(estimate)
    whole_shift = phase_cross_correlation(wanted, given, normalization=None)[0].astype(int)
    inner = tuple(
        slice(border, -border) if length > 2 * border else slice(None)
        for border, length in zip(_BORDER, reference.shape, strict=True)
    )
    wanted = _standardised(wanted[inner])
    moved = aligned(wanted, _standardised(np.roll(given, whole_shift, (0, 1, 2))[inner]))
    return float(-10 * np.log10(1 - np.corrcoef(wanted.ravel(), moved.ravel())[0, 1] ** 2))


def _standardised(volume: Array) -> Array:
    return np.asarray((volume - volume.mean()) / volume.std())


def _blurred(volume: Array, kernel: Array) -> Array:
    return np.asarray(signal.fftconvolve(volume, kernel, "same"))


def compare(pair: Pair, recording: Array, reference: Array) -> dict[str, str]:
    theory = psf.theoretical_psf(pair.optics)
    calibration = restore.calibrate(recording, theory, voxel_um=pair.voxel_um)
    (channel,) = calibration.channels

    def kernel_of(model: psf.Psf) -> Array:
        kernels = model.kernels(recording.shape, pair.voxel_um)
        return np.asarray(kernels[len(kernels) // 2])

    def score(kernel: Array, estimate: Array) -> float:
        return explained_db(reference, _blurred(estimate, kernel) if pair.is_repeat else estimate)

    def best_of(peer: Peer) -> str:
        kernel, offsets = kernel_of(theory), {0.0, float(channel.parameters.detector.offset)}
        runs = (peer(recording - offset, kernel, partial(score, kernel)) for offset in offsets)
        return "{:.2f} ({})".format(*max(runs))

    ours = {
        strength: score(kernel_of(channel.psf), restore.apply(recording, calibration, strength=strength).image)
        for strength in (1, *OTHER_STRENGTHS)
    }
    best = max(ours, key=ours.__getitem__)
    return {
        "recorded": f"{explained_db(reference, recording):.2f}",
        "Richardson-Lucy": best_of(richardson_lucy_at_its_best),
        "Deconwolf": best_of(deconwolf_at_its_best) if shutil.which("dw") else "no `dw` on the PATH",
        "mmrestore": f"{ours[1]:.2f}",
        "at its best `--strength`": f"{ours[best]:.2f} ({best:g})",
    }


def rows(folder: Path, names: list[str]) -> Iterator[list[str]]:
    for name in names:
        pair = PAIRS[name]
        cells = compare(pair, read(folder, *pair.recording), read(folder, *pair.reference))
        if name == names[0]:
            yield ["pair", *cells]
        yield [f"`{name}`", *cells.values()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    arguments = parse_with_names(parser, PAIRS)
    logging.disable(logging.WARNING)
    print_table("The reference's variance that is explained, in dB", rows(arguments.folder, arguments.names))


if __name__ == "__main__":
    main()

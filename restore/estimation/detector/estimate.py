"""One estimate of the detector's offset and noise, from a bounded sample of all the volumes that it recorded."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from restore.arrays import Triple, Volume
from restore.errors import InputError
from restore.estimation.detector.noise import PhotonTransfer, fit_photon_transfer
from restore.estimation.detector.offset import Floor, find_floor, offset_range, unclipped_floor, with_skew
from restore.estimation.detector.patches import Patches, sample_patches
from restore.estimation.detector.spectrum import Spectrum, noise_spectrum
from restore.settings import Settings
from restore.text import figure

# Two estimates of one detector's gain differ by less, and a step in a camera's or a photomultiplier's setting by more.
_SAME_GAIN = 1.25


@dataclass(frozen=True)
class Detector:
    """A voxel's variance is gain · max(value − offset, 0) + read_noise²; gain and read noise are never both 0."""

    offset: float
    gain: float
    read_noise: float
    correlation: tuple[float, ...] = ()  # of the noise along X, at lags 1, 2, ...; empty when it is white
    saturation: float | None = None  # the value at which the detector was seen to clip
    noiseless: bool = False  # the stack was computed, not recorded, and its noise is an assumption
    notes: tuple[str, ...] = ()  # why this offset was taken, for the user
    resampled: Triple = (0.0, 0.0, 0.0)  # the noise's correlation between neighbours along Z, Y and X
    coarseness: float = 1.0  # the noise's power at the PSF's scale, over that of white noise with its variance
    offset_doubt: float = 0.0  # by how much the true offset may be higher
    signal: float = 0.0  # the typical brightness of what is lit, against which that doubt counts
    censored: bool = False  # values were clipped at 0


def estimate_detector(volumes: Sequence[Volume], settings: Settings, known: Detector | None = None) -> Detector:
    """Estimate what `settings` leaves open. `known` was seen beside beads, and stands in where nothing here is dark."""
    if settings.gain == 0 and settings.read_noise == 0:
        raise InputError(
            "--gain and --read-noise cannot both be 0, since every detector has noise; leave one out to have it "
            "estimated"
        )
    patches = sample_patches(volumes)
    spectrum = noise_spectrum(patches)
    line = fit_photon_transfer(patches, spectrum, settings.gain)
    if shows_no_noise(patches, spectrum, line):
        offset = min(patches.lowest, 0.0) if settings.offset is None else settings.offset
        noise = settings.read_noise or (0.0 if settings.gain else patches.least_noise)
        note = f"the stack shows no noise, so a noise of {figure(noise)} counts was assumed"
        return Detector(offset, settings.gain or 0.0, noise, noiseless=True, notes=(note,))
    floor = find_floor(patches, spectrum)
    line = with_skew(line, floor) if settings.gain is None and not patches.has_zeros else line
    is_signed = all(volume.dtype == np.int16 for volume in volumes)
    borrowed = _borrowed(known, line, floor) if known and known.gain else None
    found = _with_offset(patches, spectrum, line, floor, settings, is_signed, borrowed)
    if settings.offset is not None:
        found = replace(_on_line(line, settings.offset, "it was given with --offset"), censored=found.censored)
    # Where a count stands for several photons, a background that rounds to one value hides its noise.
    read_noise = max(found.read_noise, math.sqrt(patches.rounding) * (found.gain < 1 / 2))
    read_noise, gain = read_noise if settings.read_noise is None else settings.read_noise, settings.gain or found.gain
    lags, light = [spectrum.correlation(axis) for axis in range(3)], np.maximum(patches.mean - found.offset, 0)
    variance = line.variance or patches.least_noise**2
    z, y, x = (float(each[:1].sum()) for each in lags)
    return replace(
        found,
        # Where the user rules out read noise, what noise there is must be shot noise.
        gain=gain if gain or read_noise else variance / max(line.level - found.offset, math.sqrt(variance)),
        read_noise=read_noise,
        correlation=tuple(lags[2][np.logical_and.accumulate(lags[2] > 0)].tolist()),
        saturation=patches.saturation,
        resampled=(z, y, x),
        coarseness=spectrum.coarseness,
        signal=float(max(light @ light + np.sum(patches.contrast - spectrum.fine), 0) / (light.sum() or 1)),
    )


def shows_no_noise(patches: Patches, spectrum: Spectrum, line: PhotonTransfer) -> bool:
    # Sharp, bright points hide the gain. But no computed image has a dark that is all noise, above that of rounding.
    lowest = max(3 * patches.rounding, (patches.least_noise / 100) ** 2)
    is_white = (lowest < patches.contrast) & (patches.contrast < 2 * spectrum.fine)
    return line.at(patches.highest) * spectrum.coarseness < patches.least_noise**2 and bool(is_white.mean() < 0.25)


def detector_in_the_dark(volume: Volume, detector: Detector) -> Detector | None:
    """Give what a mostly empty stack with this detector can tell other stacks; None if it has no dark part."""
    patches = sample_patches([volume])
    light = find_floor(patches, noise_spectrum(patches)).level - detector.offset
    # Under one photon a voxel in an empty field is the instrument's own: dark counts and stray light.
    if detector.noiseless or detector.censored or not 0 <= light < detector.gain:
        return None
    return Detector(detector.offset + light, detector.gain, math.sqrt(detector.read_noise**2 + detector.gain * light))


def at_depth(clipped: Detector, offset: float) -> Detector:
    """Move the offset of a clipped stack. Its noise at zero stays, and leaves a fifth of its variance for the dark."""
    at_zero = clipped.read_noise**2 - clipped.gain * clipped.offset
    gain = min(clipped.gain, 0.8 * at_zero / -offset) if offset else clipped.gain
    return replace(clipped, offset=offset, gain=gain, read_noise=math.sqrt(at_zero + gain * offset))


def _on_line(line: PhotonTransfer, offset: float, reason: str, doubt: float = 0.0) -> Detector:
    """Below the line's root the gain gives way, so that the variance stays right where the stack's values lie."""
    gain = line.gain if line.at(offset) >= 0 else line.variance / (line.level - offset)
    return Detector(offset, gain, math.sqrt(max(line.at(offset), 0)), notes=(reason,), offset_doubt=doubt)


def _with_offset(
    patches: Patches,
    spectrum: Spectrum,
    line: PhotonTransfer,
    floor: Floor,
    settings: Settings,
    is_signed: bool,
    borrowed: Detector | None,
) -> Detector:
    """Take the lowest offset that the stack allows, since one that is too high destroys dim light and every ratio."""
    # A photon counter's line goes through the origin, but only to within rounding.
    if patches.has_zeros and line.at(0) > 1e-6 * line.variance:
        reason = "the stack was clipped at 0, so its dark level was inferred from the noise"
        return at_depth(replace(_on_line(line, 0.0, reason), censored=True), unclipped_floor(floor, line))
    if patches.has_zeros:
        return borrowed or _on_line(line, 0.0, "that is the level of the stack's dark regions")
    lowest, highest = offset_range(floor, line, spectrum)
    if lowest == highest:
        return _on_line(line, lowest, "that is the level of the stack's dark regions")
    if borrowed:
        return borrowed
    if settings.read_noise is not None and line.gain:
        dark = settings.read_noise**2 / line.gain
        lowest, highest = (min(line.root(errors) + dark, floor.level) for errors in (-2, 2))
    # Only a scanner's raw values start below zero. In other stacks a background was subtracted, and is not put back.
    is_raw = is_signed and patches.lowest < 0 and lowest > -math.inf
    offset = lowest if is_raw else max(lowest, min(floor.level, 0.0))
    reason = (
        f"this estimate is cautious, since even the darkest regions, at {figure(floor.level, 4)}, may hold light; "
        "give --offset if you know it"
    )
    return _on_line(line, offset, reason, max(highest - offset, 0.0))


def _borrowed(known: Detector, line: PhotonTransfer, floor: Floor) -> Detector | None:
    """Take the known offset if the stack is nowhere darker, and as noisy as that detector would make it."""
    level = max(line.level, known.offset + known.gain)
    gain = (line.at(level) - known.read_noise**2) / (level - known.offset)
    # Where the stack shows a slope of its own, its line must lead down to the known dark.
    is_off_the_line = line.gain_error and abs(line.gain - gain) > 3 * line.gain_error
    if (
        known.offset > floor.level + 3 * floor.error
        or is_off_the_line
        or not 1 / _SAME_GAIN < gain / known.gain < _SAME_GAIN
    ):
        return None
    return Detector(known.offset, gain, known.read_noise, notes=("that is the dark level between the beads",))

"""The detector's offset and noise, estimated from a bounded sample of a stack."""

import math
from dataclasses import dataclass

from restore.arrays import Triple, Volume
from restore.errors import InputError
from restore.estimation.detector.fine_detail import NoiseColour, noise_colour
from restore.estimation.detector.noise import NoiseLine, fit_noise_line
from restore.estimation.detector.offset import Floor, find_floor, offset_under
from restore.estimation.detector.patches import Patches, sample_patches
from restore.settings import Settings

# Two estimates of one detector's gain differ by less, and a step in a camera's or a photomultiplier's setting by more.
_SAME_GAIN = 1.25
# No stack's noise gives its variance to better than this share.
_VARIANCE_ERROR = 0.02
# Under this gain a count stands for several photons, and a background that rounds to one value hides its noise.
_PHOTONS_ROUNDED = 0.5


@dataclass(frozen=True)
class Detector:
    """A voxel's variance is gain · max(value − offset, 0) + read_noise²; gain and read noise are never both 0."""

    offset: float
    gain: float
    read_noise: float
    correlation: tuple[float, ...] = ()  # of the noise along X, at lags 1, 2, ...; empty when it is white
    saturation: float | None = None  # the value at which the detector was seen to clip
    noiseless: bool = False  # the stack was computed, not recorded, and its noise is an assumption
    notes: tuple[str, ...] = ()  # what was assumed, for the user
    resampled: Triple = (0.0, 0.0, 0.0)  # the noise's correlation along Z, Y and X, where interpolation caused it


def estimate_detector(
    volume: Volume,
    settings: Settings,
    beads: Volume | None = None,
    known: Detector | None = None,
    fill: float | None = None,
) -> Detector:
    """Estimate what `settings` leaves open.

    `beads` is a channel of the same stack whose background is dark. `known` was seen in another stack, and stands in
    for the dark where this one has none. `fill` is the value with which a program padded the stack.
    """
    if settings.gain == 0 and settings.read_noise == 0:
        raise InputError("--gain and --read-noise are both 0, which no detector is; leave one out to have it estimated")
    patches = usual_patches(volume)
    colour = noise_colour(patches)
    line = fit_noise_line(patches, colour, settings.gain)
    least_noise = patches.least_noise
    noiseless = line.at(patches.highest) < least_noise**2
    notes = []
    if settings.offset is not None:
        offset = settings.offset
    elif noiseless:
        offset = min(patches.lowest, 0.0)
    else:
        offset, floor, seen = _estimate_offset(volume, beads, patches, line, colour)
        if seen and known and _same_dark_counts(known, line, floor, offset):
            notes.append(f"took off dark counts of {floor.level - offset:.2g} a voxel, which the beads' stack has too")
            offset = floor.level
        elif seen and settings.gain is None:
            line = line.through(floor.level, floor.variance)
        elif not seen and settings.read_noise is not None and line.gain > 0:
            offset = min(floor.level, line.root + settings.read_noise**2 / line.gain)
        elif not seen and known and _agrees(known, line, floor):
            offset = known.offset
            if settings.gain is None:
                gain = (line.variance - known.read_noise**2) / (line.level - offset)
                line = NoiseLine(line.level, line.variance, gain)
            notes.append(f"no part of the stack is dark; its noise fits the beads' detector, of offset {offset:.4g}")
        elif not seen and fill is not None and abs(fill - floor.level) < math.sqrt(floor.variance) / 2:
            # Programs that deskew pad with the camera's offset, and the darkest regions bear that out.
            offset = min(fill, floor.level)
        elif not seen:
            notes.append(
                f"no part of the stack is dark, so the offset was taken as {offset:.4g}, on the low side "
                f"(the darkest regions read {floor.level:.4g}); give --offset if you know it"
            )
    read_noise = math.sqrt(max(line.at(offset), 0.0)) if settings.read_noise is None else settings.read_noise
    gain = line.gain
    if settings.read_noise is None and gain < _PHOTONS_ROUNDED:
        read_noise = max(read_noise, math.sqrt(patches.rounding))
    if noiseless and not settings.gain and not settings.read_noise:
        gain, read_noise = 0.0, least_noise
        notes.append(f"the stack shows no noise; assumed an offset of {offset:.4g} and a noise of {read_noise:.3g}")
    elif gain == 0 and read_noise == 0:
        # The user rules out read noise, so what noise there is must be shot noise.
        gain = line.variance / max(line.level - offset, math.sqrt(line.variance))
    if noiseless:
        return Detector(offset, gain, read_noise, noiseless=True, notes=tuple(notes))
    return Detector(
        offset, gain, read_noise, colour.correlation, patches.saturation, False, tuple(notes), colour.resampled
    )


def detector_in_the_dark(volume: Volume, detector: Detector) -> Detector | None:
    """What a stack that is mostly empty, and has this detector, can tell other stacks; None if it was not seen dark."""
    if detector.notes:
        return None
    floor = find_floor(usual_patches(volume), NoiseColour(resampled=detector.resampled))
    # Under one photon a voxel in an empty field is the instrument's own: dark counts and stray light.
    dark_counts = floor.level - detector.offset if 0 < floor.level - detector.offset < detector.gain else 0.0
    read_noise = math.sqrt(detector.read_noise**2 + detector.gain * dark_counts)
    return Detector(detector.offset + dark_counts, detector.gain, read_noise)


def usual_patches(volume: Volume) -> Patches:
    return sample_patches(volume, count=4400, side=12)


def _estimate_offset(
    volume: Volume, beads: Volume | None, patches: Patches, line: NoiseLine, colour: NoiseColour
) -> tuple[float, Floor, bool]:
    """The offset, the darkest regions that it rests on, and whether it was seen rather than guessed."""
    floor = find_floor(patches, colour)
    cut_off = patches.lowest_share > 1e-3
    if cut_off and _counts_from(patches.lowest, line, floor.error):
        return patches.lowest, floor, True
    if beads is not None:
        background = _floor_between_spots(beads, colour)
        # Another channel may have a detector of its own: its background must fit this channel's floor and noise.
        fits_floor = background.level <= floor.level + 3 * math.hypot(floor.error, background.error)
        if fits_floor and background.level >= line.root - 4 * line.root_error and background.variance > 0:
            floor = background
    offset, seen = offset_under(floor, line, colour)
    # Noise that is cut off at the lowest value has lost the skew by which small patches would be judged.
    if not seen and not cut_off:
        gaps = _floor_between_spots(volume, colour)
        if offset_under(gaps, line, colour)[1] and gaps.share > 0.1 and gaps.level < floor.level:
            return gaps.level, gaps, True
    return offset, floor, seen


def _same_dark_counts(known: Detector, line: NoiseLine, floor: Floor, offset: float) -> bool:
    """Faint light between the structures may be the specimen's, unless an empty field shows just as much."""
    same_gain = known.gain / _SAME_GAIN < line.gain < known.gain * _SAME_GAIN
    return same_gain and abs(floor.level - known.offset) < 0.25 * (known.offset - offset)


def _agrees(known: Detector, line: NoiseLine, floor: Floor) -> bool:
    """Whether the stack is nowhere darker than the known offset, and as noisy as that detector would make it."""
    light, shot_variance = line.level - known.offset, line.variance - known.read_noise**2
    if known.offset > floor.level + 3 * floor.error or light <= 0 or shot_variance <= 0:
        return False
    gain = shot_variance / light
    if not known.gain / _SAME_GAIN < gain < known.gain * _SAME_GAIN:
        return False
    # Where the stack shows a slope of its own, its line must lead down to the known dark.
    error = math.hypot(line.gain_error, _VARIANCE_ERROR * line.variance / light)
    return line.gain == 0 or abs(line.gain - gain) < 3 * error


def _floor_between_spots(volume: Volume, colour: NoiseColour) -> Floor:
    """Small patches see faint light less well, but fit into the gaps of a crowded field."""
    return find_floor(sample_patches(volume, count=8000, side=6), colour)


def _counts_from(lowest: float, line: NoiseLine, error: float) -> bool:
    """Whether the noise vanishes at the lowest value, as that of counted photons does at no photons."""
    return line.gain > 0 and abs(line.root - lowest) < min(3 * (line.root_error + error) + 0.05 * line.gain, line.gain)

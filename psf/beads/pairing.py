"""Find the beads that two colours share, and fit the chromatic shift to them."""

import cmath
import math

import numpy as np

from psf.beads.bead import Bead
from psf.beads.fit import BeadFit
from restore.arrays import Array
from restore.geometry.chromatic import ChromaticShift
from restore.operators.filters import resample

# In µm, or in lateral widths of a bead if that is more. Two cameras may be this far out of register.
_FARTHEST_UM, _FARTHEST_WIDTHS = 6.0, 15
# How much the shift may change per length over the field: about 2° of rotation.
_MOST_SPREAD = 0.04
# The first guess goes by so many beads near the middle, and so many are measured in the end.
_CENTRAL, _MOST_PAIRS = 16, 400
# In widths. Partners lie nearer than the first. Too few pairs for a proof count if their shift is under the second.
_SAME_PLACE, _OBVIOUS = 0.5, 1.5
_FEWEST_PAIRS, _LEAST_SHARE = 3, 0.3
# A magnification or rotation is followed from this many pairs and standard errors; else it would only spread the noise.
_FEWEST_FOR_SPREAD, _PROVEN = 5, 2.5
_OUTLYING = 4.0  # in robust standard deviations


def shared_beads(reference: BeadFit, other: BeadFit) -> list[tuple[Bead, Bead]]:
    """List the pairs that show one bead. There are none unless too many agree for chance."""
    ours, theirs = reference.kept, other.kept
    widths = np.median([bead.fwhm_um for bead in (*ours, *theirs)], axis=0).clip(1e-6)
    here, there = _in_view_um(reference, ours), _in_view_um(other, theirs)
    central = np.argsort(np.hypot(*here[:, 1:3].T))
    guess = _likeliest_shift(here[central[:_CENTRAL]], there, widths)
    if guess is None:
        return []
    first, moved = guess
    order = np.argsort(np.hypot(*(here[:, 1:3] - here[central[first], 1:3]).T))
    pairs, count = np.zeros((2, 0), int), _CENTRAL // 2
    expected = here + moved
    slack = _MOST_SPREAD * np.hypot(*(here[:, 1:3] - here[central[first], 1:3]).T)
    # The fit grows outwards, so that each step has to guess only a little beyond what the last one saw.
    while count < 4 * max(len(here), _CENTRAL // 2):
        pairs = _partners(expected, there, order[: min(count, 4 * _MOST_PAIRS)], widths, slack)
        if not pairs.size:
            return []
        shift, spread = _similarity(here[pairs[0], 1:3], there[pairs[1], :3] - here[pairs[0], :3], least=3, proven=0)
        expected[:, :3] = here[:, :3] + _displacements(here[:, 1:3], shift, spread)
        slack, count = slack * (1 if pairs.shape[1] < 3 else 0.1), 2 * count
    pairs = _partners(expected, there, order[: 4 * _MOST_PAIRS], widths, 0 * slack)
    possible = min(len(here), len(there), 4 * _MOST_PAIRS)
    is_obvious = pairs.shape[1] == possible and (np.abs(shift) < _OBVIOUS * widths).all()
    if not (is_obvious or pairs.shape[1] >= max(_FEWEST_PAIRS, _LEAST_SHARE * possible)):
        return []
    return [(ours[one], theirs[two]) for one, two in pairs.T[:: -(-pairs.shape[1] // _MOST_PAIRS)]]


def fitted_shift(reference: BeadFit, other: BeadFit, pairs: list[tuple[Bead, Bead]]) -> tuple[ChromaticShift, Array]:
    """Give the shift, and the scatter of single beads about it in µm along Z, Y and X."""
    here, there = (
        _centres(fit, beads) for fit, beads in zip((reference, other), zip(*pairs, strict=True), strict=True)
    )
    stacks = [reference.stacks[bead.stack] for bead, _ in pairs]
    places = np.array([stack.in_view_um(at) for stack, at in zip(stacks, here, strict=True)])
    moves = (there - here) * [stack.voxel_um for stack in stacks]
    shift, spread = _similarity(places, moves, _FEWEST_FOR_SPREAD, _PROVEN)
    scatter = 1.48 * np.median(np.abs(moves - _displacements(places, shift, spread)), axis=0)
    size, angle = cmath.polar(1 + spread)
    z, y, x = shift.round(5).tolist()
    size = round(size, 7) if spread.real else 1.0
    return ChromaticShift((z, y, x), size, round(math.degrees(angle), 5), stacks[0].extent_um), scatter


def _in_view_um(fit: BeadFit, beads: list[Bead]) -> Array:
    """Give Z, Y and X from the middle of the camera, and a fourth coordinate that keeps the stacks apart."""
    stacks = [fit.stacks[bead.stack] for bead in beads]
    return np.array(
        [
            (bead.position[0] * stack.voxel_um[0], *stack.in_view_um(bead.position), 1e6 * bead.stack)
            for bead, stack in zip(beads, stacks, strict=True)
        ]
    )


def _likeliest_shift(central: Array, there: Array, widths: Array) -> tuple[int, Array] | None:
    """Of all the ways to pair a central bead, give that with which most others agree, and the shortest in a tie."""
    apart = there - central[:, None]
    farthest = max(_FARTHEST_UM, _FARTHEST_WIDTHS * widths[1])
    owners, partners = np.nonzero(np.linalg.norm(apart, axis=2) < farthest)
    if not len(owners):
        return None
    moves, distances = apart[owners, partners], np.linalg.norm(central[:, None, 1:3] - central[:, 1:3], axis=2)

    def support(number: int) -> tuple[float, float]:
        gaps = np.abs(moves - moves[number])
        allowed = _SAME_PLACE * widths[1] + _MOST_SPREAD * distances[owners[number], owners]
        agree = (gaps[:, 0] < _SAME_PLACE * widths[0]) & (np.hypot(*gaps[:, 1:3].T) < allowed)
        return len(set(owners[agree])), -float(np.linalg.norm(moves[number]))

    best = max(range(len(owners)), key=support)
    return int(owners[best]), moves[best]


def _partners(expected: Array, there: Array, asked: Array, widths: Array, slack: Array) -> Array:
    """Give, as two rows of indices, the beads that were `asked` about and have one where it is `expected`."""
    pairs = []
    for index in asked:
        allowed = np.append(_SAME_PLACE * widths + slack[index] * np.array([0, 1, 1]), 1)
        gaps = np.linalg.norm((there - expected[index]) / allowed, axis=1)
        pairs += [(index, gaps.argmin())] * bool(gaps.min() < 1)
    return np.array(pairs, int).reshape(-1, 2).T


def _similarity(places: Array, moves: Array, least: int, proven: float) -> tuple[Array, complex]:
    """Fit the shift in the middle, and its spread as in `ChromaticShift`, without the pairs that stand out."""
    at, moved = places @ (1j, 1), moves[:, 1:] @ (1j, 1)
    kept, spread = np.ones(len(at), bool), 0j
    for _ in range(3):
        away, spread = at[kept] - at[kept].mean(), 0j
        if kept.sum() >= least and (reach := float(np.vdot(away, away).real)) > 0:
            spread = complex(np.vdot(away, moved[kept]) / reach)
            left = moved[kept] - moved[kept].mean() - spread * away
            error = math.sqrt(np.vdot(left, left).real / (2 * kept.sum() - 4) / reach)
            spread = complex(*(part * (abs(part) > proven * error) for part in (spread.real, spread.imag)))
        left = moves - _displacements(places, np.zeros(3), spread)
        gaps = np.abs(left - np.median(left[kept], axis=0))
        if len(at) > _FEWEST_PAIRS:
            usual = (gaps <= _OUTLYING * 1.48 * np.median(gaps, axis=0) + 1e-3).all(axis=1)
            kept = usual if usual.any() else kept
    return left[kept].mean(axis=0), spread


def _displacements(places: Array, shift: Array, spread: complex) -> Array:
    lateral = spread * (places @ (1j, 1))
    return np.asarray(shift + np.column_stack([np.zeros(len(places)), lateral.imag, lateral.real]))


def _centres(fit: BeadFit, beads: tuple[Bead, ...]) -> Array:
    """Match the PSF itself to each bead. A restoration puts it there, which a Gaussian misses in a lopsided PSF."""
    centres, kernels = [], {}
    for bead in beads:
        stack = fit.stacks[bead.stack]
        radii = np.ceil(0.8 * bead.fwhm_um / stack.voxel_um).astype(int)
        corner, values = stack.read_around(bead.position - radii, bead.position + radii)
        # A PSF changes little over its own length.
        length_um = max(np.median(fit.gaussian.fwhm_at(fit.plane_depths_um[:1])[:, 0]), 0.1)
        if (key := (bead.stack, round(bead.depth_um / length_um))) not in kernels:
            shape = min(stack.volume.shape[0], 3), stack.volume.shape[1], stack.volume.shape[2]
            kernel = fit.psf.kernels(shape, stack.voxel_um, bead.depth_um - stack.voxel_um[0])
            kernels[key] = np.pad(kernel[len(kernel) // 2], 8)
        centres.append(corner + _matched(values, kernels[key], bead.position - corner))
    return np.array(centres)


def _matched(values: Array, kernel: Array, start: Array) -> Array:
    """Take Gauss-Newton steps in the centre, the brightness and the background."""
    known, centre = np.isfinite(values), start

    def image(centre: Array) -> Array:
        axes = zip(values.shape, kernel.shape, centre, strict=True)
        return resample(kernel, [np.arange(length) - at + size // 2 for length, size, at in axes])[known].astype(float)

    free = np.eye(3)[np.greater(values.shape, 1)]
    for _ in range(4):
        slopes = [(image(centre + 0.1 * way) - image(centre - 0.1 * way)) / 0.2 for way in free]
        light, _, *steps = np.linalg.lstsq(
            np.column_stack([image(centre), np.ones(known.sum()), *slopes]), values[known]
        )[0]
        centre = centre + np.clip(np.array(steps) / max(light, 1e-30), -1, 1) @ free
    return centre

"""Compare the chromatic shift between two channels with the resolution."""

from collections.abc import Sequence

import numpy as np

from psf.beads.check.record import FAIL, PASS, Limits, Result
from psf.beads.check.resolution import Theory
from psf.models.multicolour import Colour
from psf.waves import diffraction
from restore.arrays import Array


def check_coregistration(colours: Sequence[Colour], theories: Sequence[Theory], limits: Limits) -> Result:
    """Hold the last colour against each one before it, and give the worst, so that every pair is checked once.

    The figure is the shift in the middle of the field over the resolution in its direction. That is the radius of an
    ellipsoid whose half axes are the theoretical FWHM of the sharper channel.
    """
    *earlier, (colour, theory) = zip(colours, theories, strict=True)
    results = [
        _of_pair(_shift_um(colour) - _shift_um(other), other, (theory, others), limits.max_shift_ratio)
        for other, others in earlier
        if not (colour.is_unaligned or other.is_unaligned)
    ]
    unshared = Result(limit=limits.max_shift_ratio, note="the channels share no beads; image multicolour beads")
    return max(results, key=lambda result: (result.value or 0, result.measured_um or 0), default=unshared)


def _shift_um(colour: Colour) -> Array:
    return np.array(colour.shift.shift_um) if colour.shift else np.zeros(3)


def _of_pair(shift_um: Array, other: Colour, theories: Sequence[Theory], limit: float) -> Result:
    length_um = float(np.linalg.norm(shift_um))
    widths = [diffraction.fwhm_um(each.microscope, 0.0) for each in theories if each.microscope]
    if len(widths) < len(theories):
        return Result(limit=limit, note=max(each.obstacle for each in theories), measured_um=length_um)
    ratio = float(np.linalg.norm(shift_um / min(widths, key=lambda width: width[1])))
    z, y, x = (round(1000 * length) for length in shift_um)
    return Result(
        value=round(ratio, 2),
        limit=limit,
        verdict=PASS if round(ratio, 2) <= limit else FAIL,
        note=f"{z}, {y}, {x} nm (Z, Y, X) from channel {other}",
        measured_um=length_um,
        theory_um=length_um / ratio if ratio else None,
    )

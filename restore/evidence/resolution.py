"""Measure resolution by Fourier shell correlation (FSC) of two independent halves, in a lateral and an axial sector.

The resolution is the period at which the correlation falls to 1/7, where the whole would correlate with the truth by
a half (Rosenthal and Henderson, "Optimal determination of particle orientation, absolute hand, and contrast loss in
single-particle electron cryomicroscopy", 2003).

Two restorations also agree where their common penalty leads them into the same error. That share of their errors is
measured by cross-validation: one half's result, blurred again, is correlated with the other half's recording, which no
penalty has touched. It is then taken out as the correlation from a common mask is (Chen and others, "High-resolution
noise substitution to measure overfitting and validate resolution in 3D structure determination by single particle
electron cryomicroscopy", 2013).
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from restore.arrays import Array
from restore.evidence.spectra import ONLY_NOISE, Spectra

THRESHOLD = 1 / 7
# The sectors' angles from the focal plane, with each axis in units of its FWHM. The optical axis itself is left out:
# there lie a widefield microscope's missing cone and a lamp's flicker.
_LATERAL_DEGREES, _AXIAL_DEGREES = (0, 20), (60, 75)
# In cycles per FWHM. The finest is far beyond what any optics pass, and only the penalty has a say past it.
_SHELL, _FINEST = 0.05, 2.0
# A specimen must give a correlation of this much over the root of a shell's size. Pure noise gives under 2.
_SIGNIFICANT = 3.5
# In axial FWHM. A thinner stack has too few axial frequencies.
_LEAST_DEPTH = 4
# The shared error is measured from this share of the recording's limit up to that limit.
_WITNESSED = 0.7
# Beyond that limit there is no witness, and the penalty has ever more say. So at these multiples of the limit the share
# is at least this, and linear between. The figures were set on simulated specimens, from points to tissue.
_LEAST_SHARED = (0.5, 2.0), (0.0, 0.5)
# Errors are measured to about this share of the power, so the ratio of smaller ones is chance.
_NEGLIGIBLE_ERROR = 0.01


class Sector:
    """The shells of one direction, up to the finest detail that can be judged."""

    def __init__(self, spectra: Spectra, *, is_axial: bool) -> None:
        degrees, finest = np.degrees(np.arctan2(spectra.axial, spectra.lateral)), min(spectra.finest[is_axial], _FINEST)
        lowest, highest = _AXIAL_DEGREES if is_axial else _LATERAL_DEGREES
        self._within = (lowest <= degrees) & (degrees < highest) & (spectra.radius > 0) & (spectra.radius < finest)
        self._count = max(int(finest / max(_SHELL, spectra.steps[is_axial])), 1)
        self._shells = (spectra.radius[self._within] * (self._count / finest)).astype(int).clip(0, self._count - 1)
        self.finest = float(finest)
        self.frequencies = (np.arange(self._count) + 0.5) * finest / self._count
        self.sizes = np.bincount(self._shells, minlength=self._count)

    def correlation(self, one: Array, other: Array) -> Array:
        """Correlate two spectra in each shell, and average that with the shells beside it."""
        one, other = (each[self._within].astype(complex) for each in (one, other))
        shared, first, second = (
            np.bincount(self._shells, (a * b.conj()).real, self._count)
            for a, b in ((one, other), (one, one), (other, other))
        )
        known = first * second > 0
        each = np.divide(shared, np.sqrt(first * second), out=np.zeros(self._count), where=known)
        summed, weights = (np.convolve(part, (1, 2, 1))[1:-1] for part in (each, known.astype(float)))
        return np.asarray(summed / np.maximum(weights, 1))

    def crossing(self, correlation: Array, threshold: float) -> float:
        """Give the frequency at which a curve first falls under the threshold, beyond its highest point."""
        start = int(correlation.argmax())
        below = start + np.flatnonzero(correlation[start:] < threshold)
        if not below.size:
            return self.finest
        pair = [below[0], max(below[0] - 1, start)]
        return float(np.interp(threshold, correlation[pair], self.frequencies[pair]))


class HalfSpectra(NamedTuple):
    """Each field holds the spectra of the two halves."""

    recorded: list[Array]
    restored: list[Array]
    reblurred: list[Array]


@dataclass(frozen=True, eq=False)
class Resolution:
    """The curves and figures of one direction. A figure is None if no specimen shows above the noise."""

    # In cycles per µm.
    frequencies: Array
    # The halves' correlation as recorded, as restored, and as restored with the penalty's share taken out.
    recorded: Array
    restored: Array
    corrected: Array
    before_nm: float | None
    after_nm: float | None
    # No figure is finer than this: two voxels, or half the PSF's FWHM.
    limit_nm: float
    # The share of the restored halves' errors that they have in common, at the recording's limit.
    shared: float

    @classmethod
    def of(cls, sector: Sector, fwhm_um: float, halves: HalfSpectra) -> Self:
        before, after = sector.correlation(*halves.recorded), sector.correlation(*halves.restored)
        # Where the split overrates the noise the halves are anticorrelated, which would flatter the restoration's gain.
        if (beyond := before[sector.frequencies > ONLY_NOISE]).size and (floor := float(beyond.mean())) < 0:
            before = (before - floor) / (1 - floor)
        limit = sector.crossing(before, THRESHOLD)
        shared = _shared_error(sector, halves, before, after, limit)
        allowed = np.maximum(shared, np.interp(sector.frequencies / limit, *_LEAST_SHARED))
        corrected = (after - allowed) / (1 - allowed)
        shows = np.any((before > 2 * THRESHOLD) & (before * np.sqrt(sector.sizes) > _SIGNIFICANT))
        figures = (1000 * fwhm_um / sector.crossing(each, THRESHOLD) if shows else None for each in (before, corrected))
        before_nm, after_nm = figures
        curves = sector.frequencies / fwhm_um, before, after, corrected
        return cls(*curves, before_nm, after_nm, 1000 * fwhm_um / sector.finest, shared)


def _shared_error(sector: Sector, halves: HalfSpectra, before: Array, after: Array, limit: float) -> float:
    """Measure it at the finest detail that the recording resolves, where the other half can still bear witness."""
    band = (sector.frequencies > _WITNESSED * limit) & (sector.frequencies <= limit) & (before >= THRESHOLD)
    if not band.any():
        return 0.0
    crossed = sum(map(sector.correlation, halves.reblurred, halves.recorded[::-1])) / 2
    # The witness's own noise lowers that correlation by the root of the recorded halves'.
    true = np.minimum(np.maximum(crossed, 0)[band] ** 2 / before[band], 1)
    independent, whole = (float(1 - each.mean()) + _NEGLIGIBLE_ERROR for each in (after[band], true))
    return max(1 - independent / whole, 0.0)


def sectors(spectra: Spectra) -> dict[str, tuple[Sector, float]]:
    """Give the directions that can be measured, each with the PSF's FWHM along it in µm."""
    if not spectra.fwhm_um:
        return {}
    names = ("lateral", "axial")[: 1 + (1 / spectra.steps[1] >= _LEAST_DEPTH)]
    return {name: (Sector(spectra, is_axial=bool(at)), spectra.fwhm_um[at]) for at, name in enumerate(names)}

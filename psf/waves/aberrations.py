"""How a real microscope departs from its theory."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Aberrations:
    """Aberrations are Zernike terms: root-mean-square errors of the wavefront over the usable pupil."""

    astigmatism_um: tuple[float, float] = (0.0, 0.0)
    """Its cosine and sine parts, by angles that turn from X towards Y."""
    coma_um: tuple[float, float] = (0.0, 0.0)
    spherical_um: float = 0.0
    depth_shift_um: float = 0.0
    """Added to each depth. The aberration of a mismatched sample vanishes where the sum does, and changes its sign."""
    width: float = 1.0
    """The share of the computed PSF's size, along all axes."""
    stretch: float = 1.0
    """By how much it is drawn out along Z besides."""

    @property
    def zernike_um(self) -> tuple[float, ...]:
        """List the terms in the order of `psf.waves.pupil.ZERNIKE`."""
        return *self.astigmatism_um, *self.coma_um, self.spherical_um

    @property
    def is_round(self) -> bool:
        """Tell whether the wavefront is still the theory's."""
        return not (any(self.zernike_um) or self.depth_shift_um)

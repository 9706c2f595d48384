"""A microscope's optics with nothing left open, which is what a PSF is computed from."""

import math
from dataclasses import dataclass

WITH_PINHOLE = ("confocal", "spinning-disk")
# The usual formulas for the FWHM of a widefield focus: this times λ / (n − √(n² − NA²)), and this times λ / NA.
AXIAL_FWHM, LATERAL_FWHM = 0.88, 0.51


@dataclass(frozen=True)
class CompleteOptics:
    """The fields are those of `psf.Optics`, whose `settled` makes it."""

    modality: str
    numerical_aperture: float
    wavelength_um: float
    excitation_um: float
    immersion_index: float
    sample_index: float
    pinhole_au: float
    pinhole_spacing: float | None = None
    sheet_thickness_um: float | None = None

    @property
    def effective_aperture(self) -> float:
        """Rays steeper than the sample's index allows are reflected at the coverslip."""
        return min(self.numerical_aperture, self.sample_index)

    @property
    def is_mismatched(self) -> bool:
        return self.sample_index != self.immersion_index

    @property
    def scale_um(self) -> tuple[float, float]:
        """Give the axial and lateral FWHM of an unaberrated focus, by the usual formulas."""
        index, aperture = self.immersion_index, self.effective_aperture
        axial = AXIAL_FWHM * self.wavelength_um / (index - math.sqrt(index**2 - aperture**2))
        return axial, LATERAL_FWHM * self.wavelength_um / aperture

    def describe(self) -> str:
        light = f"{1000 * self.wavelength_um:.0f} nm"
        if self.modality in WITH_PINHOLE:
            light = f"{1000 * self.excitation_um:.0f}/{light}, pinhole {self.pinhole_au:.3g} AU"
        if self.pinhole_spacing:
            light += f" every {self.pinhole_spacing:.3g} diameters"
        if self.sheet_thickness_um:
            light += f", sheet {self.sheet_thickness_um:g} µm"
        indices = f"index {self.immersion_index:g}"
        if self.is_mismatched:
            indices += f" into {self.sample_index:g}"
        return f"{self.modality}, NA {self.numerical_aperture:g}, {light}, {indices}"

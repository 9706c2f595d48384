"""What a simulated microscope is made of."""

import math
from dataclasses import dataclass, replace

from restore.errors import InputError
from restore.settings import require_within

MODALITIES = ("confocal", "light-sheet", "two-photon", "widefield")
_LARGEST_ABERRATION_UM = 0.5  # about a wavelength, which leaves no focus; more is likely a figure in nm


@dataclass(frozen=True, kw_only=True)
class Microscope:
    """Aberrations are root-mean-square errors of the wavefront. Angles turn from the X axis towards the Y axis."""

    modality: str = "confocal"
    numerical_aperture: float
    immersion_index: float
    sample_index: float
    emission_um: float = 0.52  # has no bearing on two-photon
    excitation_um: float = 0.488  # has no bearing on widefield
    pinhole_au: float = 1.0  # its diameter, in Airy units of the emission
    sheet_thickness_um: float = 1.2  # the FWHM of a light sheet, which is Gaussian
    astigmatism_um: float = 0.0
    astigmatism_degrees: float = 0.0  # the way a bead is drawn out in the planes before its focus
    coma_um: float = 0.0
    coma_degrees: float = 0.0  # the way its flare points
    spherical_um: float = 0.0  # above 0 it adds to the aberration of a sample whose index is below the immersion's

    def __post_init__(self) -> None:
        if self.modality not in MODALITIES:
            raise InputError(f"--modality {self.modality} is unknown; choose from {', '.join(MODALITIES)}")
        require_within("--na", self.numerical_aperture, 0.01, 1.8)
        require_within("--immersion-index", self.immersion_index, 1, 2)
        require_within("--sample-index", self.sample_index, 1, 2)
        require_within("--wavelength", self.emission_um, 0.1, 3, "µm")
        require_within("--excitation", self.excitation_um, 0.1, 3, "µm")
        require_within("--pinhole", self.pinhole_au, 0, 20, "Airy units")
        require_within("--sheet-thickness", self.sheet_thickness_um, 0.2, 20, "µm")
        aberrations = {"--astigmatism": self.astigmatism_um, "--coma": self.coma_um, "--spherical": self.spherical_um}
        for option, error_um in aberrations.items():
            require_within(option, error_um, -_LARGEST_ABERRATION_UM, _LARGEST_ABERRATION_UM, "µm")
        require_within("--astigmatism-angle", self.astigmatism_degrees, -360, 360, "degrees")
        require_within("--coma-angle", self.coma_degrees, -360, 360, "degrees")
        if self.numerical_aperture >= self.immersion_index:
            raise InputError(
                f"--na {self.numerical_aperture:g} is impossible in an immersion of index {self.immersion_index:g}; "
                "give a lower --na or a higher --immersion-index"
            )

    @property
    def usable_aperture(self) -> float:
        """Steeper rays than the sample's index allows do not cross the coverslip."""
        return min(self.numerical_aperture, self.sample_index)

    @property
    def axial_aperture(self) -> float:
        """Give n (1 − cos θ) of the steepest ray: a wavelength over this is about the length of a focus."""
        return self.immersion_index - math.sqrt(self.immersion_index**2 - self.usable_aperture**2)

    @property
    def wavelengths_um(self) -> tuple[float, ...]:
        """Give one wavelength for each focus that is a factor of the PSF."""
        if self.modality in ("widefield", "light-sheet"):
            return (self.emission_um,)
        return self.excitation_um, self.emission_um if self.modality == "confocal" else self.excitation_um


# A well-used 40× oil lens over cells in water. Its focus spans 2.7 pixels of 0.1 µm, and four planes of 0.25 µm.
EVERYDAY = Microscope(
    numerical_aperture=1.15,
    immersion_index=1.515,
    sample_index=1.333,
    emission_um=0.6,
    excitation_um=0.561,
    astigmatism_um=0.02,
    astigmatism_degrees=60,
    coma_um=0.03,
    coma_degrees=15,
    spherical_um=0.025,
)
# The same aberrations in the dipping lens of a lattice light sheet.
LIGHT_SHEET = replace(EVERYDAY, modality="light-sheet", numerical_aperture=1.1, immersion_index=EVERYDAY.sample_index)
# Usual beads for measuring a PSF, and the usual laser for GFP.
BEAD_DIAMETER_UM, TWO_PHOTON_LASER_UM = 0.1, 0.92

"""Point-spread functions: fitted to beads, read from a file, or built from widths or optics."""

from psf.beads.colours import fit_colours
from psf.beads.fit import fit_beads
from psf.file import load_psf, save_psf
from psf.model import Psf
from psf.models.gaussian import gaussian_psf
from psf.models.theoretical import theoretical_psf
from psf.optics import Optics
from psf.recorded import optics_of
from restore.version import installed_version

__all__ = [
    "Optics",
    "Psf",
    "fit_beads",
    "fit_colours",
    "gaussian_psf",
    "load_psf",
    "optics_of",
    "save_psf",
    "theoretical_psf",
]
__version__ = installed_version()

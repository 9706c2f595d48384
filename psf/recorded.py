"""The optics that a file records, and where theory cannot follow them."""

import logging

from psf.optics import Optics
from restore.errors import InputError
from restore.stacks import modes
from restore.stacks.files import StackReader

logger = logging.getLogger(__name__)

_CURE = "give a PSF from beads, or its widths with --fwhm"
_TOO_WIDE = f"would merge what it resolves; {_CURE}"
# By acquisition mode.
BEYOND_THEORY = {
    **{
        mode: f"the {mode} focus cannot be computed from the file, and the confocal one {_TOO_WIDE}"
        for mode in modes.SHARPENED
    },
    modes.SIM: f"a SIM reconstruction's PSF cannot be computed from the file, and the microscope's own {_TOO_WIDE}",
    **dict.fromkeys(modes.LOCALISATIONS, f"the PSF of localisation data does not follow from the optics; {_CURE}"),
}


def optics_of(stack: StackReader, channel: int | str = 0, given: Optics | None = None) -> Optics:
    """Give the optics that the file of `stack` records for a `channel` (from 0, or by name), for `theoretical_psf`.

    What is `given` overrules the file and fills its gaps, as in `given=Optics(sample_index=1.33)`. Data that
    are sharper than their optics, such as STED, are refused unless it has a modality.
    """
    recorded, given = stack._stack.info.imaging_optics(stack._place(channel)[0]), given or Optics()
    if recorded.transmitted and not given.wavelength_um:
        raise InputError(f"channel {channel} of {stack.path} is brightfield; leave it out, or give its wavelength_um")
    optics = given.completed_from(recorded)
    if recorded.acquisition_mode in BEYOND_THEORY and not given.modality:
        raise InputError(f"channel {channel} of {stack.path}: {BEYOND_THEORY[recorded.acquisition_mode]}")
    if optics.sufficient and optics.guesses_widefield:
        logger.warning("%s names no modality, so widefield is assumed; if it is not, give the modality", stack.path)
    return optics

"""From a bead stack to a PSF: `finding`, then the Gaussian over depth and field, then `joint` and `pupil`."""

"""The kinds of `Psf`."""

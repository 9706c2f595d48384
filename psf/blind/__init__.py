"""Blind deconvolution: fit a theoretical PSF to the specimen itself, for those who have no beads."""

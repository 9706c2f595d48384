"""A theoretical PSF fitted to the specimen itself, for those who have no beads."""

"""The detailed PSF: one fit to all beads at once, as shifted copies of an image that changes with depth."""

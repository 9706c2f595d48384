"""Estimate the detector, the regularisation's weight and the PSF's adjustment from one volume."""

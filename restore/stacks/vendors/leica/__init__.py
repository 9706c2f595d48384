"""Leica's LIF, and its TIFF export."""

"""Zeiss's CZI."""

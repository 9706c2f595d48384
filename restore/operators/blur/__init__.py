"""The blur H, by filters or by FFTs; `routes` picks the way."""

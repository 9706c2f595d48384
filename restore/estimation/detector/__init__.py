"""The detector's offset and noise; `estimate` puts them together."""

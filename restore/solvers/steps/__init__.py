"""The parts of a step that several backends share, or that would hide a backend's algorithm."""

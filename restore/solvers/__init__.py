"""The default algorithm, and the one loop that drives every backend."""

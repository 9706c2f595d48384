"""The constrained and non-smooth objectives of `p3mg`, `vmfb` and `reweighted`, with their terms."""

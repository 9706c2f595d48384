"""The hot loops, as numba source. Only `restore.compute.jit` imports these, and only when it has to compile."""

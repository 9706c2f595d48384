"""What the loops are laid out for. This module needs no numba, so the loops' callers may import it."""

import functools


@functools.cache
def features() -> str:
    """List the processor's extensions as LLVM names them. Where it cannot, the processor's name implies them."""
    try:
        import llvmlite.binding as llvm

        return str(llvm.get_host_cpu_features().flatten())
    except (ImportError, OSError, RuntimeError):
        return ""


def lanes() -> int:
    """Count the floats of a vector: one register of AVX-512 or of AVX2, or two of NEON."""
    return 16 if "+avx512f" in features().split(",") else 8

"""What a specimen showed of its PSF. The package `psf` does the fit, since it alone knows the optics."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from restore.arrays import Array
from restore.checks.findings import Finding

Model = TypeVar("Model", covariant=True)


@dataclass(frozen=True)
class Found(Generic[Model]):
    # None where the specimen showed nothing better than the theory.
    psf: Model | None = None
    words: str = ""
    doubts: tuple[Finding, ...] = ()

    @property
    def line(self) -> str:
        return f"the PSF was fitted to the specimen: {self.words}; --trust-psf keeps the theory's"


def middle(kernels: Array) -> Array:
    """(1, KZ, KY, KX): the one kernel that a fit needs of the theory's, so that no more is sent to where it runs."""
    return kernels[len(kernels) // 2, None]

"""Robust blur kernel identification: section 7.6 of Fest, "Stochastic Majoration-Minimization Algorithms" (2023).

    python -m benchmarks.papers.kernel_identification [--tiny]

A mosaic of four of scikit-image's pictures stands in for the satellite image, and the motion blur is simulated.
"""

import argparse
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage
from skimage import data

from benchmarks.papers.noisy_gradient import NoisyGradient, noise_bound
from restore.arrays import Array
from restore.objective.problem import Problem
from restore.objective.terms.least_squares import LeastSquares
from restore.objective.terms.potential import Hyperbolic
from restore.objective.terms.roughness import Roughness
from restore.objective.terms.term import Curvature
from restore.operators.differences import Differences
from restore.operators.operator import Operator
from restore.solvers.backends.sabrina import SABRINA
from restore.solvers.driver import drive

NOISE, OUTLIER_NOISE, OUTLIER_SHARE = 5e-4, 0.1, 0.1
LAMBDA, KAPPA = 10.0, 10.0
# (Huber's threshold, past steps in the subspace). The paper's threshold of 1 lies above every outlier.
TRIALS = ((1.0, 0), (1.0, 1), (1.0, 4), (0.01, 1))


class ImageTimesKernel(Operator):
    """The circular convolution of a fixed image with the unknown kernel."""

    def __init__(self, image: Array, size: int) -> None:
        self.input_shape, self.output_shape = (1, size, size), (1, *image.shape)
        self.spectrum = fft.rfft2(image)

    def apply(self, values: Array, block: slice, outputs: slice) -> Array:
        _, rows, columns = self.output_shape
        return fft.irfft2(self.spectrum * fft.fft(fft.rfft(values, columns), rows, axis=1))

    def add_adjoint(self, out: Array, values: Array, block: slice, outputs: slice, weights: Array | None) -> None:
        size = self.input_shape[1]
        product = self.spectrum.conj() * fft.rfft2(values if weights is None else values * weights)
        out += fft.irfft(fft.ifft(product, axis=1)[:, :size])[..., :size]


class Huber(LeastSquares):
    """Its majorant is least squares with the weights min(1, threshold / |residual|)."""

    threshold = 1.0

    def value(self, x: Array) -> float:
        size = np.abs(self.residual)
        inner = np.minimum(size, self.threshold)
        return float(np.sum(inner * (size - inner / 2), dtype=np.float64))

    def majorize(self, x: Array, block: slice, gradient: Array) -> Curvature:
        self.weights = self.threshold / np.maximum(np.abs(self.residual), self.threshold)
        return super().majorize(x, block, gradient)


class Error(NamedTuple):
    root_mean_square: float
    relative_square: float


def motion_kernel(size: int) -> Array:
    """A curved path, travelled at an uneven speed."""
    along = np.linspace(0, 1, 2000) ** 1.5
    rows, columns = 0.5 + 0.3 * np.sin(5 * along), 0.15 + 0.7 * along
    path = ndimage.gaussian_filter(np.histogram2d(rows, columns, size, [(0, 1), (0, 1)])[0], 0.5)
    return (path / path.sum()).astype(np.float32)[None]


def run(tiny: bool) -> dict[tuple[float, int], Error]:
    side, size, steps = (128, 5, 60) if tiny else (1024, 21, 600)
    mosaic = np.block([[data.camera(), data.grass()], [data.gravel(), data.brick()]])
    blur, truth = ImageTimesKernel(mosaic[-side:, :side].astype(np.float32) / 255, size), motion_kernel(size)
    rng = np.random.default_rng(0)
    spread = np.where(rng.random(blur.output_shape) < OUTLIER_SHARE, OUTLIER_NOISE, NOISE)
    observed = blur.forward(truth) + rng.normal(0, spread).astype(np.float32)
    errors = {}
    for threshold, memory in TRIALS:
        fit = Huber(blur, observed)
        fit.threshold = threshold
        problem = Problem(
            np.zeros_like(truth),
            [fit, Roughness(Differences(truth.shape), Hyperbolic(KAPPA), LAMBDA / KAPPA)],
        )
        estimate = NoisyGradient(problem, 0.25 * noise_bound(1))
        drive(SABRINA(problem, subspace=memory, estimate=estimate), 0, steps)
        squared = np.sum((problem.x - truth) ** 2)
        errors[threshold, memory] = Error(float(np.sqrt(squared / truth.size)), float(squared / np.sum(truth**2)))
    return errors


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tiny", action="store_true", help="a small image and kernel, and few steps")
    for (threshold, memory), error in run(parser.parse_args().tiny).items():
        print(
            f"SMG-{memory + 1}, Huber threshold {threshold:g}: root mean square error {error.root_mean_square:.1e},"
            f" relative square error {error.relative_square:.1e}"
        )
    print("the paper: SMG-2 is the fastest, and reaches an RMSE of 4.4e-4 with the threshold 1")


if __name__ == "__main__":
    main()

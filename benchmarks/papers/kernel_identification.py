"""Robust blur kernel identification: section 7.6 of Fest, "Stochastic Majoration-Minimization Algorithms" (2023).

    python -m benchmarks.papers.kernel_identification [--tiny]

A mosaic of four of scikit-image's pictures stands in for the satellite image, and the motion blur is simulated.
Each rival has the learning rate and momentum of a grid that do best on the middle of the mosaic.
"""

import argparse
import itertools
from functools import partial

import numpy as np
from scipy import fft, ndimage
from skimage import data

from benchmarks.papers.stochastic_rivals import MOMENTA, rival, sabrina
from restore.arrays import Array
from restore.objective.problem import Problem
from restore.objective.terms.least_squares import LeastSquares
from restore.objective.terms.potential import Hyperbolic
from restore.objective.terms.roughness import Roughness
from restore.objective.terms.term import Curvature
from restore.operators.differences import Differences
from restore.operators.operator import Operator
from restore.research.backends.sabrina import AMPLITUDE
from restore.research.steps.gradient_estimates import NoisyGradient

# The thesis's, from its section 7.6.2.
NOISE, OUTLIER_NOISE, OUTLIER_SHARE = 5e-4, 0.1, 0.1
LAMBDA, KAPPA = 10.0, 10.0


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


def motion_kernel(size: int) -> Array:
    """A curved path, travelled at an uneven speed."""
    along = np.linspace(0, 1, 2000) ** 1.5
    rows, columns = 0.5 + 0.3 * np.sin(5 * along), 0.15 + 0.7 * along
    path = ndimage.gaussian_filter(np.histogram2d(rows, columns, size, [(0, 1), (0, 1)])[0], 0.5)
    return (path / path.sum()).astype(np.float32)[None]


def identify(method, image: Array, truth: Array, steps: int, threshold: float = 1.0) -> tuple[float, list[float]]:
    """The last objective, and the kernel's root mean square error after each step."""
    blur, rng = ImageTimesKernel(image, truth.shape[1]), np.random.default_rng(0)
    spread = np.where(rng.random(blur.output_shape) < OUTLIER_SHARE, OUTLIER_NOISE, NOISE)
    fit = Huber(blur, blur.forward(truth) + rng.normal(0, spread).astype(np.float32))
    fit.threshold = threshold
    problem = Problem(
        np.zeros_like(truth), [fit, Roughness(Differences(truth.shape), Hyperbolic(KAPPA), LAMBDA / KAPPA)]
    )
    stepping = itertools.islice(method(NoisyGradient(problem, AMPLITUDE, rng)), steps)
    errors = [float(np.sqrt(np.mean((problem.x - truth) ** 2))) for _ in stepping]
    return problem.value(), errors


def tuned_rival(name: str, image: Array, truth: Array, steps: int, rates: Array) -> partial:
    middle = slice(7 * len(image) // 16, 9 * len(image) // 16)

    def method(on: Array, rate: float, momentum: float) -> partial:
        # Only SGD's steps grow with the gradient, so its rate is in units of 1 / ‖H‖², times 100.
        unit = 100 / (truth.size * on.size * on.mean() ** 2) if name == "SGD" else 1
        return partial(rival, name=name, rate=rate * unit, momentum=momentum)

    def objective(setting: tuple[float, float]) -> float:
        with np.errstate(all="ignore"):  # the highest rates diverge
            crop = image[middle, middle]
            return np.nan_to_num(identify(method(crop, *setting), crop, truth, steps)[0], nan=np.inf)

    return method(image, *min(itertools.product(rates, MOMENTA), key=objective))


def run(tiny: bool) -> dict[str, list[float]]:
    side, size, steps, rates = (128, 5, 60, [0.01]) if tiny else (1024, 21, 600, np.geomspace(1e-4, 1, 9))
    mosaic = np.block([[data.camera(), data.grass()], [data.gravel(), data.brick()]])
    image, truth = mosaic[-side:, :side].astype(np.float32) / 255, motion_kernel(size)
    methods = {f"SMG-{past + 1}": partial(sabrina, subspace=past) for past in (0, 1, 4)}
    methods |= {name: tuned_rival(name, image, truth, steps, rates) for name in ("SGD", "AdaGrad", "RMSprop", "Adam")}
    errors = {name: identify(method, image, truth, steps)[1] for name, method in methods.items()}
    # The thesis's threshold of 1 lies above every outlier.
    return errors | {"SMG-2, threshold 0.01": identify(sabrina, image, truth, steps, 0.01)[1]}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tiny", action="store_true", help="a small image and kernel, and few steps")
    for name, errors in run(parser.parse_args().tiny).items():
        print(f"{name}:", ", ".join(f"{errors[n - 1]:.1e} after {n} steps" for n in (len(errors) // 4, len(errors))))
    print("the thesis: SMG-2 is the fastest, and reaches an RMSE of 4.4e-4")

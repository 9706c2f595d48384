"""Phase retrieval from tomographic projections: section 4 of Chouzenoux, Pesquet and Repetti, "A block coordinate
variable metric forward-backward algorithm" (2016).

    python -m benchmarks.papers.phase_retrieval [--tiny]

The paper's image cannot be had, so a like one is drawn, at a quarter of its side. The angles and the noise's standard
deviation are divided by four too, which keeps the measurements a pixel and their signal-to-noise ratio. The
paper does not say how its projections are ordered, and so which two make a complex measurement; ours pair at random.
"""

import argparse
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from threadpoolctl import threadpool_limits

from restore.arrays import Array
from restore.objective.terms.term import Curvature, Term
from restore.research.backends.vmfb import VMFB
from restore.research.objectives.composite import CompositeProblem, Nonsmooth, ProxStep
from restore.solvers.driver import drive

PAPER_SIDE, PAPER_ANGLES, PAPER_NOISE_VARIANCE = 256, 360, 0.1
MEAN_INTENSITY = 0.8  # the paper's too
# Q. The paper's 64 is a quarter of a row too.
BLOCK_PIXELS = 16
# ϑa, ϑd and δ. As in the paper, they are those whose minimiser has the best SNR, here among some 35 trials with ϑa
# from 0.01 to 1, ϑd from 0.003 to 0.3 and δ from 0.01 to 3.
APPROXIMATION_WEIGHT, DETAIL_WEIGHT, DELTA = 0.05, 0.03, 1.0
# The variant, and the bound that `Magnitudes` gives it.
METHODS = {
    "BC-VMFB": ("published", "majorant"),
    "BC-VMFB, (58) as printed": ("published", "whole rows"),
    "PALM": ("palm", "Lipschitz"),
    "PALM on the majorant": ("palm", "majorant"),
    "BC-FB": ("forward-backward", "Lipschitz"),
    "BC-FB on the majorant": ("forward-backward", "majorant"),
}


def phantom(side: int) -> Array:
    """A grain of rock: a disc with denser and lighter inclusions."""
    rng = np.random.default_rng(0)
    y, x = np.ogrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    image = np.full((side, side), MEAN_INTENSITY)
    for _ in range(14):
        centre, radii = rng.uniform(-0.55, 0.55, 2), rng.uniform(0.06, 0.22, 2)
        image[np.hypot((y - centre[0]) / radii[0], (x - centre[1]) / radii[1]) < 1] = rng.uniform(0.3, 1.2)
    return image * (np.hypot(y, x) < 0.9)


def projections(side: int, angles: int) -> sparse.csr_array:
    """Parallel line integrals, with each pixel shared between its two nearest lines."""
    y, x = (axis.ravel() - (side - 1) / 2 for axis in np.indices((side, side)))
    views = []
    for angle in np.arange(angles) * np.pi / angles:
        place = np.clip(x * np.cos(angle) + y * np.sin(angle) + (side - 1) / 2, 0, side - 1 - 1e-9)
        line, share = place.astype(int), place % 1
        entries = np.r_[1 - share, share], (np.r_[line, line + 1], np.tile(np.arange(side**2), 2))
        views.append(sparse.coo_array(entries, shape=(side, side**2)))
    return sparse.vstack(views, "csr")


def haar_synthesis(side: int) -> sparse.csc_array:
    """From each pixel's approximation and three details, in that order, to the image: a tight frame."""
    here, following = sparse.eye_array(side), sparse.eye_array(side, k=-1) + sparse.eye_array(side, k=side - 1)
    filters = (here + following) / 2, (here - following) / 2
    bands = sparse.hstack([sparse.kron(along_y, along_x) for along_y in filters for along_x in filters], "csc")
    return bands[:, np.arange(4 * side**2).reshape(4, -1).T.ravel()]


class Magnitudes(Term):
    """(43) to (45), for x of shape (pixels, 4). The upper half of `matrix` gives the real parts, the lower the rest.

    The concave half lies below its tangent (51), so TᵀT is a majorant's curvature. A Lipschitz modulus of the gradient
    must bound that half too, whose second derivative (48) reaches −z/δ.
    """

    def __init__(self, matrix: sparse.csc_array, measured: Array, bound: str) -> None:
        self.matrix, self.measured = matrix, measured
        self.row_sums = abs(matrix).sum(axis=1) if bound == "whole rows" else None
        self.weights = np.tile(np.maximum(measured / DELTA - 1, 1), 2) if bound == "Lipschitz" else 1.0
        self.columns = functools.cache(self._columns)

    def _columns(self, start: int, stop: int) -> "Columns":
        matrix = self.matrix[:, 4 * start : 4 * stop]
        row_sums = abs(matrix).sum(axis=1) if self.row_sums is None else self.row_sums
        return Columns(matrix, matrix.T, self.weights, abs(matrix).T @ (self.weights * row_sums))

    def start(self, x: Array) -> None:
        self.field = self.matrix @ x.ravel()

    def value(self, x: Array) -> float:
        return float(np.sum((self._moduli() - self.measured) ** 2) / 2)  # theirs, plus a constant

    def majorize(self, x: Array, block: slice, gradient: Array) -> Curvature:
        columns = self.columns(block.start, block.stop)
        gradient += (columns.transpose @ (self.field * np.tile(1 - self.measured / self._moduli(), 2))).reshape(-1, 4)
        return columns

    def response(self, values: Array, block: slice) -> Array:
        return self.columns(block.start, block.stop).matrix @ values.ravel()

    def moved(self, response: Array, block: slice) -> None:
        self.field += response

    def _moduli(self) -> Array:
        real, imaginary = self.field.reshape(2, -1)
        return np.sqrt(real**2 + imaginary**2 + DELTA**2)


@dataclass(frozen=True)
class Columns(Curvature):
    """Tᵀ · weights · T on one block."""

    matrix: sparse.csc_array
    transpose: sparse.csr_array
    weights: Array | float
    bound: Array

    def gram(self, responses: Sequence[Array]) -> Array:
        return np.array([[left @ (self.weights * right) for right in responses] for left in responses])

    def add_product(self, out: Array, response: Array) -> None:
        out += (self.transpose @ (self.weights * response)).reshape(out.shape)

    def add_diagonal_bound(self, out: Array) -> None:
        out += self.bound.reshape(out.shape)


@dataclass
class FramePenalty(Nonsmooth):
    """(50): quadratic on the approximations, ℓ1 on the details, and zero outside the object."""

    inside: Array

    def value(self, x: Array, block: slice = slice(None)) -> float:
        deviations = x[:, 0] - MEAN_INTENSITY * self.inside[block]
        return float(APPROXIMATION_WEIGHT * deviations @ deviations + DETAIL_WEIGHT * np.abs(x[:, 1:]).sum())

    def prox_step(self, values: Array, gradient: Array, lengths: Array, block: slice) -> ProxStep:
        point, pull = values - lengths * gradient, 2 * APPROXIMATION_WEIGHT * lengths[:, 0]
        target = np.sign(point) * np.maximum(np.abs(point) - DETAIL_WEIGHT * lengths, 0)
        target[:, 0] = (point[:, 0] + pull * MEAN_INTENSITY) / (1 + pull)
        target *= self.inside[block, None]
        return ProxStep(target - values, self.value(target, block) - self.value(values, block))


@threadpool_limits.wrap(limits=1)  # threads only slow down vectors this short
def run(side: int, passes: int, method: str, shuffled: bool) -> tuple[float, float]:
    """The objective and the SNR in dB, from a start at the penalty's mean values; the paper gives none."""
    truth, synthesis = phantom(side).ravel(), haar_synthesis(side)
    observation = projections(side, 2 * round(PAPER_ANGLES * side / PAPER_SIDE / 2))
    observation = observation[np.random.default_rng(2).permutation(observation.shape[0])]
    moduli = np.hypot(*(observation @ truth).reshape(2, -1))
    noise = np.random.default_rng(1).normal(0, PAPER_NOISE_VARIANCE**0.5 * side / PAPER_SIDE, moduli.shape)
    inside = ndimage.maximum_filter(truth.reshape(side, side) > 0, 2, origin=-1).ravel()
    variant, bound = METHODS[method]
    fit = Magnitudes((observation @ synthesis).tocsc(), np.maximum(moduli + noise, 0), bound)
    problem = CompositeProblem(np.outer(inside, [MEAN_INTENSITY, 0, 0, 0]), [fit], FramePenalty(inside))
    statistics = drive(VMFB(problem, variant=variant, block_planes=BLOCK_PIXELS, shuffled=shuffled), 0, passes)
    error = np.linalg.norm(synthesis @ problem.x.ravel() - truth) / np.linalg.norm(truth)
    return statistics.objective, -20 * np.log10(error)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tiny", action="store_true")
    side, race, long_run = (16, 10, 30) if parser.parse_args().tiny else (64, 40, 2500)
    print(f"{f'after {race} passes':26}{'random order':>20}{'cyclic order':>20}")
    for method in METHODS:
        outcomes = (run(side, race, method, shuffled) for shuffled in (True, False))
        print(f"{method:26}", *(f"{objective:9.1f}, {snr:5.2f} dB" for objective, snr in outcomes))
    objective, snr = run(side, long_run, "BC-VMFB", shuffled=True)
    print(f"BC-VMFB after {long_run} passes in random order: {objective:.1f}, {snr:.2f} dB; the paper has 27.64 dB")


if __name__ == "__main__":
    main()

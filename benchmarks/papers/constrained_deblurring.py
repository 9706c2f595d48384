"""Deblurring under constraints: section V of Martin, Chouzenoux and Pesquet, "A Penalized Subspace Strategy for Solving
Large-Scale Constrained Optimization Problems" (2021).

    python -m benchmarks.papers.constrained_deblurring [--tiny]

scikit-image's cameraman stands in for the paper's "tiffany". The paper does not give its Gaussian's width.
"""

import argparse
import math
import time
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage import data, transform

from restore.arrays import Array
from restore.compute import threads
from restore.objective.problem import Problem
from restore.operators.operator import Operator
from restore.research.backends.p3mg import BACKEND, P3MG
from restore.research.objectives.constrained import semi_local_total_variation
from restore.research.objectives.exterior import Box, FitBall

# The paper's σ, √δ, first γ and ε.
NOISE, DELTA, FIRST_WEIGHT, PRECISION = 0.08, math.sqrt(1e-5), 200.0, 1300.0
# It degrades our image about as much as the paper's.
BLUR_SIGMA = 2.0


class MirroredBlur(Operator):
    """A 7×7 Gaussian with symmetric borders, which is its own adjoint."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.input_shape = self.output_shape = shape

    def apply(self, values: Array, block: slice, outputs: slice) -> Array:
        return ndimage.gaussian_filter(values, BLUR_SIGMA, radius=3, axes=(1, 2))

    def add_adjoint(self, out: Array, values: Array, block: slice, outputs: slice, weights: Array | None) -> None:
        out += self.forward(values)


class Outcome(NamedTuple):
    psnr_db: float
    violation: float
    # To the solution, as a share of its norm.
    distance: float
    # The steps and seconds until that was below 1%, if ever.
    arrival: tuple[int, float] | None


def psnr_db(image: Array, truth: Array) -> float:
    return -10 * math.log10(np.mean((image - truth) ** 2))


def solver_for(observed: Array, variant: str, **schedule: float) -> P3MG:
    ball = FitBall(MirroredBlur(observed.shape), observed, None, 0.98 * NOISE**2 * observed.size, FIRST_WEIGHT)
    ball.scaling = 0.05, None  # for our preconditioner: about the blur's diagonal
    terms = [ball, *semi_local_total_variation(observed.shape, DELTA), Box(0, 1, FIRST_WEIGHT)]
    return P3MG(Problem(observed.copy(), terms), variant=variant, precision=PRECISION, **schedule)


def race(solver: P3MG, steps: int, solution: Array, truth: Array) -> Outcome:
    x, seconds, arrival = solver.problem.x, 0.0, None
    for step in range(1, steps + 1):
        began = time.thread_time()
        solver.step()
        seconds += time.thread_time() - began
        distance = math.sqrt(np.sum((x - solution) ** 2) / np.sum(solution**2))
        arrival = arrival or ((step, round(seconds, 1)) if distance < 0.01 else None)
    return Outcome(psnr_db(x, truth), max(each.violation(x) for each in solver.constraints), distance, arrival)


def run(tiny: bool) -> tuple[float, dict[str, Outcome]]:
    """The degraded image's PSNR, and each variant's outcome. All end their stages on the gradient alone."""
    size, steps = (32, 40) if tiny else (256, 1500)
    truth = transform.resize(data.camera(), (size, size), anti_aliasing=True).astype(np.float32)[None]
    noise = np.random.default_rng(0).normal(0, NOISE, truth.shape).astype(np.float32)
    observed = MirroredBlur(truth.shape).forward(truth) + noise
    with threads.limited_to(1):
        limit = solver_for(observed, "tight", stage_steps=10, slack=1e-4)
        for _ in range(2 * steps):
            limit.step()
        return psnr_db(observed, truth), {
            variant: race(solver_for(observed, variant, stage_steps=math.inf), steps, limit.problem.x, truth)
            for variant in BACKEND.variants
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tiny", action="store_true", help="a small image and few steps")
    degraded, outcomes = run(parser.parse_args().tiny)
    print(f"degraded: {degraded:.2f} dB (the paper: 20.00 dB)")
    for variant, (psnr, violation, _, arrival) in outcomes.items():
        print(f"{variant}: {psnr:.2f} dB, constraints met to {violation:.2%}, (steps, seconds) to 1%: {arrival}")
    print("the paper: 24.03 dB, and local is faster than global; it gives curves and no figure")

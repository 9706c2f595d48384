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
from restore.objective.constrained import semi_local_total_variation
from restore.objective.problem import Problem
from restore.objective.terms.exterior import Box, FitBall
from restore.operators.operator import Operator
from restore.solvers.backends.p3mg import P3MG, Stages

NOISE, BLUR_SIGMA, DELTA, FIRST_WEIGHT = 0.08, 2.0, math.sqrt(1e-5), 200.0
# Stages end on the gradient's norm alone, and both weights grow at every stage.
SCHEDULE = Stages(precision=1300, longest_stage=math.inf, slack=-math.inf)
DISTANCES = (0.02, 0.01, 0.005)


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
    # (steps, seconds) until the relative distance to the solution is below each of DISTANCES, or None if it never is.
    arrivals: list[tuple[int, float] | None]


def psnr_db(image: Array, truth: Array) -> float:
    return -10 * math.log10(np.mean((image - truth) ** 2))


def solver_for(observed: Array, variant: str, schedule: Stages) -> P3MG:
    ball = FitBall(MirroredBlur(observed.shape), observed, None, 0.98 * NOISE**2 * observed.size, FIRST_WEIGHT)
    ball.scaling = 0.05, None
    terms = [ball, *semi_local_total_variation(observed.shape, DELTA), Box(0, 1, FIRST_WEIGHT)]
    return P3MG(Problem(observed.copy(), terms), variant=variant, schedule=schedule)


def race(solver: P3MG, steps: int, solution: Array, truth: Array) -> Outcome:
    x, seconds, arrivals = solver.problem.x, 0.0, dict.fromkeys(DISTANCES)
    for step in range(1, steps + 1):
        began = time.thread_time()
        solver.step()
        seconds += time.thread_time() - began
        distance = math.sqrt(np.sum((x - solution) ** 2) / np.sum(solution**2))
        arrivals.update({each: (step, seconds) for each in DISTANCES if distance < each and not arrivals[each]})
    return Outcome(psnr_db(x, truth), max(each.violation(x) for each in solver.constraints), list(arrivals.values()))


def run(tiny: bool) -> tuple[float, dict[str, Outcome]]:
    """The degraded image's PSNR, and each variant's outcome."""
    size, steps = (32, 40) if tiny else (256, 1500)
    truth = transform.resize(data.camera(), (size, size), anti_aliasing=True).astype(np.float32)[None]
    noise = np.random.default_rng(0).normal(0, NOISE, truth.shape).astype(np.float32)
    observed = MirroredBlur(truth.shape).forward(truth) + noise
    with threads.limited_to(1):
        limit = solver_for(observed, "tight", Stages(longest_stage=10, slack=1e-4))
        for _ in range(2 * steps):
            limit.step()
        return psnr_db(observed, truth), {
            variant: race(solver_for(observed, variant, SCHEDULE), steps, limit.problem.x, truth)
            for variant in ("global", "local", "tight")
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tiny", action="store_true", help="a small image and few steps")
    degraded, outcomes = run(parser.parse_args().tiny)
    print(f"degraded: {degraded:.2f} dB (the paper: 20.00 dB)")
    for variant, outcome in outcomes.items():
        print(f"{variant}: {outcome.psnr_db:.2f} dB (the paper: 24.03 dB), constraints met to {outcome.violation:.2%}")
        for distance, arrival in zip(DISTANCES, outcome.arrivals, strict=True):
            print(
                f"  within {distance:.1%} of the solution:", "{} steps, {:.2f} s".format(*arrival) if arrival else "no"
            )
    print("the paper: local is faster than global; it gives curves and no figure")


if __name__ == "__main__":
    main()

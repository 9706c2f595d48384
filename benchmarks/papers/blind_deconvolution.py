"""Section 5 of Chouzenoux and Fest, "Convergence Analysis of Block Majorize-Minimize Subspace Approach" (2023).

    python -m benchmarks.papers.blind_deconvolution [--tiny]

The shipped B2MS finds a sparse signal and its blur together, with K steps on the signal for each on the kernel.
The paper's seismic trace is replaced by a simulated one of the same size. The weights and the start are those of the
SOOT toolbox (Repetti, Pham, Duval, Chouzenoux and Pesquet, 2015) for noise of 0.01, and so are the errors: mean
absolute differences. From that start our trace ends in a poor local minimum, so the other rows begin after a warm-up
with a heavier and smoother penalty.
"""

import argparse
import itertools
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.papers.blind_deconvolution_terms import BlindFit, Ranges, Soot, convolve
from restore.arrays import Array
from restore.objective.problem import Problem
from restore.solvers.backends.b2ms import B2MS
from restore.solvers.driver import Iteration, drive

PAPER_ERRORS = 3.4e-3, 1.7e-2
# K, and the number of past steps in the subspace.
TRIALS = [(1, 1), (10, 1), (100, 1), (300, 1), (100, 0), (100, 3)]
_KERNEL_LENGTH = 41
_NEAR = 0.01


@dataclass(frozen=True)
class Result:
    signal_error: float
    kernel_error: float
    # After each pass of K + 1 steps.
    history: tuple[Iteration, ...]


def simulate(length: int) -> tuple[Array, Array, Array]:
    """Spikes of either sign, a Ricker wavelet of 24 Hz sampled every 4 ms, and what is observed of them."""
    random = np.random.default_rng(0)
    signal = (random.random(length) < 0.06) * random.uniform(-1, 1, length)
    phase = (np.pi * 24 * 0.004 * (np.arange(_KERNEL_LENGTH) - _KERNEL_LENGTH // 2)) ** 2
    kernel = (1 - 2 * phase) * np.exp(-phase)
    return signal, kernel, convolve(signal, kernel) + random.normal(0, 0.01, length)


def blind_problem(signal: Array, kernel: Array, observed: Array) -> Problem:
    """As in the paper, the truth gives the ranges and the size of the start."""
    lengths = [len(signal), len(kernel)]
    bell = kernel.max() * np.exp(-((np.arange(len(kernel)) - len(kernel) // 2) ** 2) / 8)
    bell -= bell.mean()
    bell *= min(1, np.linalg.norm(kernel) / np.linalg.norm(bell))
    flat = np.full(len(signal), np.abs(signal).max() / np.sqrt(len(signal)))
    by_block = [(signal.min(), kernel.min()), (signal.max(), kernel.max()), (0.1, 0.1), (0.0, 0.01)]
    terms = [
        BlindFit(observed),
        Soot(len(signal), weight=0.093187, alpha=7.8146e-7, beta=1e-7, eta=0.041512),
        Ranges(*(np.repeat(pair, lengths) for pair in by_block)),
    ]
    return Problem(np.concatenate([flat, bell]), terms)


def alternate(problem: Problem, repeats: int, subspace: int, steps: int) -> tuple[Iteration, ...]:
    """The quasi-cyclic rule of equation 64."""
    blocks = slice(0, len(problem.x) - _KERNEL_LENGTH), slice(len(problem.x) - _KERNEL_LENGTH, len(problem.x))
    solver = B2MS(problem, subspace=subspace, blocks=blocks, passes=itertools.repeat([0] * repeats + [1]))
    return drive(solver, 0, steps // (repeats + 1), record=True).history


def run(tiny: bool) -> dict[tuple[str, int, int], Result]:
    signal, kernel, observed = simulate(100 if tiny else 784)
    steps, cold = 440 if tiny else 40_000, blind_problem(signal, kernel, observed)
    fit, soot, ranges = cold.terms
    warm = Problem(cold.x.copy(), [fit, replace(soot, weight=10 * soot.weight, alpha=1e-3), ranges])
    alternate(warm, 10, 1, steps // 10)
    trials = [("toolbox", cold, 100, 1), *(("warm-up", warm, *trial) for trial in TRIALS)]
    results = {}
    for name, start, repeats, subspace in trials[:1] + trials[3:6:2] if tiny else trials:
        problem = Problem(start.x.copy(), cold.terms)
        history = alternate(problem, repeats, subspace, steps)
        errors = np.split(np.abs(problem.x - np.concatenate([signal, kernel])), [len(signal)])
        results[name, repeats, subspace] = Result(errors[0].mean(), errors[1].mean(), history)

    goal = (1 + _NEAR) * min(result.history[-1].objective for result in results.values())
    print(f"After {steps} steps. The paper's errors, with K = 100 and one past step, are in brackets.")
    print(
        f"start     K past steps      signal error      kernel error objective  steps to {_NEAR:.0%} above the lowest"
    )
    for (name, repeats, subspace), ours in results.items():
        needed = next((each.iteration * (repeats + 1) for each in ours.history if each.objective <= goal), "never")
        print(
            f"{name} {repeats:3} {subspace:10} {ours.signal_error:.1e} ({PAPER_ERRORS[0]:.1e}) "
            f"{ours.kernel_error:.1e} ({PAPER_ERRORS[1]:.1e}) {ours.history[-1].objective:9.4f}  {needed}"
        )
    return results


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tiny", action="store_true", help="a toy size, to see that the script runs")
    run(parser.parse_args().tiny)

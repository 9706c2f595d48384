"""Section 5 of Chouzenoux and Fest, "Convergence Analysis of Block Majorize-Minimize Subspace Approach" (2023).

    python -m benchmarks.papers.blind_deconvolution [--tiny]

The published B2MS finds a sparse signal and its blur together, with K steps on the signal for each on the kernel.
Simulated traces of the same size stand in for the paper's seismic one. SOOT's weights are those of its toolbox
(Repetti, Pham, Duval, Chouzenoux and Pesquet, 2015) for noise of 0.01, as are the errors: mean absolute differences.
"""

import argparse
import itertools
from typing import NamedTuple

import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

from benchmarks.papers.blind_deconvolution_terms import BlindFit, Ranges, Soot, convolve
from restore.arrays import Array
from restore.objective.problem import Problem
from restore.research.backends.b2ms import B2MS

_LAGS = np.arange(-20, 21)
_WEIGHT, _ALPHA, _BETA, _ETA = 0.093187, 7.8146e-7, 1e-7, 0.041512
# The factor on SOOT's weight, its α and η, and the share of the steps. With the toolbox's α a sample that is near zero
# hardly moves again, so the penalty begins heavy and smooth. Chosen on the seeds 100 to 111, as was the ridge of 0.003.
_CONTINUATION = (10, 1e-3, 1, 0.2), (3, 1e-3, 1, 0.27), (1, 1e-3, 1, 0.2), (1, 1e-4, 1, 0.2), (1, _ALPHA, _ETA, 0.13)


class Trial(NamedTuple):
    # The least distance between two spikes, in samples.
    gap: int = 4
    # The paper's ζ.
    ridge: float = 0.01
    continuation: bool = True
    # B2MS, or a method of SciPy's.
    method: str = "B2MS"
    repeats: int = 10
    past_steps: int = 1


TRIALS = [
    Trial(),
    *(Trial(gap=1, ridge=ridge) for ridge in (0.01, 0.003)),
    Trial(continuation=False, repeats=100),
    *(Trial(repeats=repeats) for repeats in (1, 100)),
    Trial(past_steps=0),
    *(Trial(method=method) for method in ("L-BFGS-B", "CG")),
]


def simulate(length: int, gap: int, seed: int) -> tuple[Array, Array, Array]:
    """Spikes of either sign, a Ricker wavelet of 24 Hz sampled every 4 ms, and what is observed of them."""
    random = np.random.default_rng(seed)
    signal = (random.random(length) < 0.06) * random.uniform(-1, 1, length)
    spikes = np.flatnonzero(signal)
    signal[spikes[1:][np.diff(spikes) < gap]] = 0
    phase = (np.pi * 24 * 0.004 * _LAGS) ** 2
    kernel = (1 - 2 * phase) * np.exp(-phase)
    return signal, kernel, convolve(signal, kernel) + random.normal(0, 0.01, length)


def descend(problem: Problem, trial: Trial, steps: int) -> None:
    """A step of B2MS takes one block's gradient, and one of SciPy's takes both."""
    blocks = slice(0, len(problem.x) - len(_LAGS)), slice(len(problem.x) - len(_LAGS), len(problem.x))

    def value_and_gradient(x: Array) -> tuple[float, Array]:
        problem.x[...] = x
        return problem.value(), np.concatenate([problem.majorize(block).gradient for block in blocks])

    if trial.method == "B2MS":
        passes = itertools.repeat([0] * trial.repeats + [1])
        solver = B2MS(problem, variant="published", subspace=trial.past_steps, blocks=blocks, passes=passes)
        for _ in range(steps // (trial.repeats + 1)):
            solver.step()
    else:
        given = {"jac": True, "method": trial.method, "tol": 0, "options": {"maxiter": steps // 2}}
        problem.x[...] = optimize.minimize(value_and_gradient, problem.x.copy(), **given).x


def errors(trial: Trial, length: int, steps: int, seed: int) -> tuple[float, float]:
    """Of the signal and the kernel. As in the paper the truth gives the ranges, but the start knows only the trace."""
    signal, kernel, observed = simulate(length, trial.gap, seed)
    bell = np.exp(-(_LAGS**2) / 8)
    x = np.concatenate([np.full(length, np.abs(observed).max() / np.sqrt(length)), bell - bell.mean()])
    by_block = [(signal.min(), kernel.min()), (signal.max(), kernel.max()), (0.1, 0.1), (0.0, trial.ridge)]
    ranges = Ranges(*(np.repeat(pair, [length, len(kernel)]) for pair in by_block))
    for factor, alpha, eta, share in _CONTINUATION if trial.continuation else [(1, _ALPHA, _ETA, 1)]:
        soot = Soot(length, factor * _WEIGHT, alpha, _BETA, eta)
        descend(Problem(x, [BlindFit(observed), soot, ranges]), trial, round(share * steps))
    return np.abs(x[:length] - signal).mean(), np.abs(x[length:] - kernel).mean()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tiny", action="store_true", help="a toy size, to see that the script runs")
    length, steps, seeds = (100, 550, 1) if parser.parse_args().tiny else (784, 15_000, 5)
    print(f"Median (least to greatest) of {seeds} traces after {steps} steps. The paper: 3.4e-3 and 1.7e-2.")
    with threadpool_limits(1):
        for trial in TRIALS:
            spreads = np.percentile([errors(trial, length, steps, seed) for seed in range(seeds)], (50, 0, 100), axis=0)
            print(trial, *("{:.1e} ({:.1e} to {:.1e})".format(*spread) for spread in spreads.T), flush=True)

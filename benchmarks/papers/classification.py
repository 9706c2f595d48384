"""Binary classification from noisy gradients: section 7.5 of Fest, "Stochastic Majoration-Minimization Algorithms"
(2023).

    python -m benchmarks.papers.classification [--tiny]

scikit-learn's digits (odd against even) stand in for the a8a set, with that set's weights. The rivals get the same
noisy gradients, and the best learning rate and momentum of a grid.
"""

import argparse
import itertools
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit
from sklearn.datasets import load_digits
from sklearn.metrics import accuracy_score, precision_score, recall_score, roc_auc_score
from threadpoolctl import threadpool_limits

from benchmarks.papers.stochastic_rivals import MOMENTA, rival, sabrina
from restore.arrays import Array
from restore.compute import algebra
from restore.objective.problem import Problem
from restore.objective.terms.bounds import DiagonalCurvature
from restore.objective.terms.term import Curvature, Term
from restore.research.steps.gradient_estimates import NoisyGradient, noise_bound

# The thesis's for a8a, from its table 7.1.
MU, DELTA, TAU = 1e-2, 1.0, 0.5
PAPER = "the paper, on a8a: accuracy 0.84, AUC 0.89, precision 0.75, recall 0.52; SABRINA-MG is the fastest, then -I"


@dataclass
class LogLoss(Term):
    """The mean of log(1 + exp(−margin)). Each row is a sample times its label."""

    rows: Array

    def value(self, x: Array) -> float:
        return float(np.logaddexp(0, -self.rows @ x).mean())

    def majorize(self, x: Array, block: slice, gradient: Array) -> Curvature:
        margins = self.rows @ x
        gradient -= expit(-margins) @ self.rows / len(margins)
        sizes = np.maximum(np.abs(margins), 1e-8)
        return _WeightedRows(self.rows, np.tanh(sizes / 2) / (2 * sizes * len(margins)))

    def response(self, values: Array, block: slice) -> Array:
        return self.rows @ values


@dataclass
class _WeightedRows(Curvature):
    rows: Array
    weights: Array

    def gram(self, responses: Sequence[Array]) -> Array:
        return algebra.gram(responses, self.weights)

    def add_product(self, out: Array, response: Array) -> None:
        out += (self.weights * response) @ self.rows

    def add_diagonal_bound(self, out: Array) -> None:
        out += (self.weights * np.abs(self.rows).sum(axis=1)) @ np.abs(self.rows)


@dataclass
class LogPenalty(Term):
    """μ Σ log(1 + x² / δ²), with `damping` (the paper's τ) added to its curvature."""

    damping: float

    def value(self, x: Array) -> float:
        return MU * float(np.log1p((x / DELTA) ** 2).sum())

    def majorize(self, x: Array, block: slice, gradient: Array) -> Curvature:
        weights = 2 * MU / (x**2 + DELTA**2)
        gradient += weights * x
        return DiagonalCurvature(1.0, weights + self.damping)


class Outcome(NamedTuple):
    # Until the gradient's norm has fallen by the wanted factor; the most allowed if it never does.
    steps: int
    last_norm: float
    seconds: float
    scores: dict[str, float]
    setting: tuple[object, ...]


def run(tiny: bool) -> dict[str, Outcome]:
    samples, fall, most, rates = (
        (200, 1e-2, 300, (0.25,)) if tiny else (1797, 1e-6, 2000, [2.0**n for n in range(-10, 6)])
    )
    pixels, digits = load_digits(return_X_y=True)
    features, odd = np.column_stack([pixels / 16, np.ones(len(pixels))])[:samples], digits[:samples] % 2 == 1
    train, test = np.split(np.random.default_rng(0).permutation(samples), [2 * samples // 3])
    rows = features[train] * np.where(odd[train], 1, -1)[:, None]
    largest_curvature = TAU + np.linalg.norm(rows, 2) ** 2 / (4 * len(rows)) + 2 * MU / DELTA**2
    amplitude = 0.95 * noise_bound(TAU / largest_curvature)

    def attempt(method, *setting, damping: float = TAU) -> Outcome:
        problem = Problem(np.zeros(rows.shape[1]), [LogLoss(rows), LogPenalty(damping)])
        stepping = method(NoisyGradient(problem, amplitude, np.random.default_rng(0)), *setting)
        norms, seconds = [np.linalg.norm(problem.majorize(problem.whole).gradient)], 0.0
        while len(norms) <= most and norms[-1] > fall * norms[0]:
            began = time.thread_time()
            next(stepping)
            seconds += time.thread_time() - began
            norms.append(np.linalg.norm(problem.majorize(problem.whole).gradient))
        margins = features[test] @ problem.x
        verdicts = {"accuracy": accuracy_score, "precision": precision_score, "recall": recall_score}
        scores = {name: score(odd[test], margins > 0) for name, score in verdicts.items()}
        scores["AUC"] = roc_auc_score(odd[test], margins)
        return Outcome(len(norms) - 1, norms[-1] / norms[0], seconds, scores, setting)

    with threadpool_limits(1):
        outcomes = {
            "SABRINA-MG": attempt(sabrina),
            "SABRINA-I": attempt(sabrina, "full"),
            "SABRINA-MG without τ": attempt(sabrina, damping=0.0),
        }
        for name in ("SGD", "AdaGrad", "RMSprop"):
            attempts = (attempt(rival, name, *setting) for setting in itertools.product(rates, MOMENTA))
            outcomes[name] = min(attempts, key=lambda outcome: (outcome.steps, outcome.last_norm))
    return outcomes


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tiny", action="store_true", help="few samples and a loose goal")
    for name, (steps, last_norm, seconds, scores, setting) in run(parser.parse_args().tiny).items():
        scores = ", ".join(f"{score} {value:.2f}" for score, value in scores.items())
        print(name, setting, f"{steps} steps to {last_norm:.0e} of the first gradient, {seconds:.2f} s;", scores)
    print(PAPER)

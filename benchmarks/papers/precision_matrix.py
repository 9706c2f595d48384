"""A sparse precision matrix by the non-convex graphical lasso: section 4 of Lauga, "A block-coordinate descent
framework for non-convex composite optimization. Application to sparse precision matrix estimation".

    python -m benchmarks.papers.precision_matrix [--tiny]

The unknown is the lower triangle of Θ, so that a block of its rows keeps Θ symmetric. The diagonal is not penalised.
Each penalty's γ is the best of a grid by F1 score, and is then kept for all forms and numbers of inner steps.
"""

import argparse
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from sklearn.datasets import make_sparse_spd_matrix
from threadpoolctl import threadpool_limits

from restore.arrays import Array
from restore.compute.algebra import Diagonal
from restore.objective.composite import CompositeProblem
from restore.objective.problem import Direction
from restore.objective.terms.sparsity import ConcavePenalty, LogSum, MinimaxConcave, SquareRoot, WeightedL1
from restore.objective.terms.term import Curvature, Term
from restore.solvers.backends.reweighted import Reweighted
from restore.solvers.driver import drive

SAMPLES = 1000
# The paper does not give its ε. This is the least size of an entry of the true matrix's Cholesky factor.
KNEE = 0.1
CONCAVE = {
    "log-sum": lambda gamma: LogSum(KNEE),
    "lp": lambda gamma: SquareRoot(KNEE),
    "mcp": lambda gamma: MinimaxConcave(3 * gamma),
}
FORMS = ("forward-backward", "newton", "gauss-seidel")
PAPER = (
    "the paper: F1 does not improve beyond 10 inner steps in any form; the NMSE is least at 10 to 15 for Newton and\n"
    "Gauss-Seidel, while forward-backward needs about 50; it gives curves and no figures"
)


def symmetric(lower: Array) -> Array:
    return lower + np.tril(lower, -1).T


class Likelihood(Term):
    """−log det Θ + tr(SΘ). Its curvature is the Hessian, which is no majorant."""

    def __init__(self, covariance: Array) -> None:
        self.covariance = covariance
        # How many entries of Θ each unknown stands for.
        self.counts = np.tri(len(covariance)) + np.tri(len(covariance), k=-1)

    def value(self, x: Array) -> float:
        return self.at(symmetric(x))

    def at(self, precision: Array) -> float:
        try:
            factor = np.linalg.cholesky(precision)
        except np.linalg.LinAlgError:
            return math.inf
        return float(np.vdot(self.covariance, precision) - 2 * np.log(factor.diagonal()).sum())

    def majorize(self, x: Array, block: slice, gradient: Array) -> Curvature:
        inverse, counts = np.linalg.inv(symmetric(x)), self.counts[block]
        gradient += counts * (self.covariance - inverse)[block]
        variances = inverse.diagonal()
        diagonal = counts**2 / 2 * (np.outer(variances[block], variances) + inverse[block] ** 2)
        return Hessian(inverse, block, counts, np.where(counts > 0, diagonal, 1))

    def response(self, values: Array, block: slice) -> Array:
        lower = np.zeros_like(self.covariance)
        lower[block] = values
        return symmetric(lower)


@dataclass(frozen=True)
class Hessian(Curvature):
    inverse: Array
    block: slice
    counts: Array
    diagonal: Array

    def gram(self, responses: Sequence[Array]) -> Array:
        products = [self.inverse @ each for each in responses]
        return np.array([[np.sum(left * right.T) for right in products] for left in products])

    def add_product(self, out: Array, response: Array) -> None:
        out += self.counts * (self.inverse[self.block] @ response @ self.inverse)

    def add_diagonal_bound(self, out: Array) -> None:
        out += self.counts * np.linalg.norm(self.inverse, 2) ** 2

    def scaling(self) -> Diagonal:
        return 1.0, self.diagonal


class GraphicalLasso(CompositeProblem):
    def __init__(self, covariance: Array, penalty: str, gamma: float) -> None:
        self.likelihood, pairs = Likelihood(covariance), np.tri(len(covariance), k=-1)
        super().__init__(
            np.diag(1 / covariance.diagonal()),
            [self.likelihood],
            WeightedL1(2 * gamma * pairs, signed=True)
            if penalty == "l1"
            else ConcavePenalty(CONCAVE[penalty](gamma), 2 * gamma, pairs, signed=True),
        )

    def rise(self, direction: Direction, slope: float, curvature: float) -> Callable[[float], float]:
        """The true change, so that the line search also keeps Θ positive definite."""
        precision = symmetric(self.x)
        here = self.likelihood.at(precision)
        return lambda share: self.likelihood.at(precision + share * direction.responses[0]) - here


class Quality(NamedTuple):
    f1: float
    nmse: float


def dataset(variables: int) -> tuple[Array, Array]:
    """The true precision matrix, and the covariance of samples from it."""
    truth = make_sparse_spd_matrix(variables, alpha=0.9, random_state=0) + 0.1 * np.eye(variables)
    noise = np.random.default_rng(0).standard_normal((variables, SAMPLES))
    samples = np.linalg.solve(np.linalg.cholesky(truth).T, noise)
    return truth, samples @ samples.T / SAMPLES


def estimate(covariance: Array, penalty: str, gamma: float, form: str, inner_steps: int, reweightings: int) -> Array:
    problem = GraphicalLasso(covariance, penalty, gamma)
    drive(Reweighted(problem, variant=form, inner_steps=inner_steps), tol=1e-3, max_iterations=reweightings)
    return symmetric(problem.x)


def quality(truth: Array, found: Array) -> Quality:
    # A halved step shrinks an entry that the proximal step had set to zero, so "zero" needs a threshold.
    edges, true_edges = np.abs(np.tril(found, -1)) > 1e-6, np.tril(truth, -1) != 0
    f1 = 2 * np.sum(edges & true_edges) / (edges.sum() + true_edges.sum())
    return Quality(float(f1), float(np.sum((found - truth) ** 2) / np.sum(truth**2)))


@threadpool_limits.wrap(limits=1)  # threads only slow down matrices this small
def run(tiny: bool = False) -> dict[tuple[str, str], dict[int, Quality]]:
    """By penalty and form, the quality after each number of inner steps."""
    truth, covariance = dataset(16 if tiny else 75)
    reweightings, inner_counts = (3, (1, 10)) if tiny else (20, (1, 3, 10, 30, 100))
    gammas = np.geomspace(0.03, 0.1, 2) if tiny else np.geomspace(0.005, 0.5, 20)

    def measure(penalty: str, gamma: float, form: str, inner_steps: int) -> Quality:
        return quality(truth, estimate(covariance, penalty, gamma, form, inner_steps, reweightings))

    results = {}
    for penalty in ("l1", "log-sum") if tiny else ("l1", *CONCAVE):
        gamma = max(gammas, key=lambda gamma, penalty=penalty: measure(penalty, gamma, "newton", 3).f1)
        for form in ("newton",) if penalty == "l1" else FORMS:
            # A step of the other forms costs ten or more of forward-backward's, and they have long settled by 30.
            counts = inner_counts if form == "forward-backward" else [count for count in inner_counts if count <= 30]
            results[penalty, form] = {count: measure(penalty, gamma, form, count) for count in counts}
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tiny", action="store_true")
    results = run(parser.parse_args().tiny)
    print(f"{'F1 / NMSE by inner steps':26}", *(f"{count:15}" for count in results["log-sum", "forward-backward"]))
    for (penalty, form), row in results.items():
        print(f"{penalty:8} {form:17}", *(f"{each.f1:6.3f} / {each.nmse:6.4f}" for each in row.values()))
    print(PAPER)


if __name__ == "__main__":
    main()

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

import numpy as np
from sklearn.datasets import make_sparse_spd_matrix
from threadpoolctl import threadpool_limits

from restore.arrays import Array
from restore.compute.algebra import Diagonal
from restore.objective.problem import Direction
from restore.objective.terms.term import Curvature, Term
from restore.research.backends.reweighted import Reweighted
from restore.research.objectives.composite import CompositeProblem
from restore.research.objectives.sparsity import ConcavePenalty, LogSum, MinimaxConcave, SquareRoot, WeightedL1
from restore.solvers.driver import drive

SAMPLES = 1000  # the paper's
# The paper does not give its ε. This is the least size of an entry of the true matrix's Cholesky factor.
KNEE = 0.1
CONCAVE = {
    "log-sum": lambda gamma: LogSum(KNEE),
    "lp": lambda gamma: SquareRoot(KNEE),
    "mcp": lambda gamma: MinimaxConcave(3 * gamma),  # the customary knee of this penalty
}
FORMS = ("published-newton", "published-gauss-seidel", "published-forward-backward", "forward-backward")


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
        # The Hessian's bound holds only near Θ, and 1.9 diverges. With 1 a step is Graphical ISTA's safe one, λ_min².
        self.penalty.relaxation = 1.0

    def rise(self, direction: Direction, slope: float, curvature: float) -> Callable[[float], float]:
        """The true change, so that the line search also keeps Θ positive definite."""
        precision = symmetric(self.x)
        here = self.likelihood.at(precision)
        return lambda share: self.likelihood.at(precision + share * direction.responses[0]) - here


def dataset(variables: int) -> tuple[Array, Array]:
    """The true precision matrix, and the covariance of samples from it."""
    truth = make_sparse_spd_matrix(variables, alpha=0.9, random_state=0) + 0.1 * np.eye(variables)
    noise = np.random.default_rng(0).standard_normal((variables, SAMPLES))
    samples = np.linalg.solve(np.linalg.cholesky(truth).T, noise)
    return truth, samples @ samples.T / SAMPLES


@threadpool_limits.wrap(limits=1)  # threads only slow down matrices this small
def run(variables: int, penalty: str, gamma: float, form: str, passes: int, reweightings: int) -> tuple[float, float]:
    """The F1 score of the support, and the normalised squared error."""
    truth, covariance = dataset(variables)
    problem = GraphicalLasso(covariance, penalty, gamma)
    drive(Reweighted(problem, variant=form, inner_steps=passes), tol=1e-3, max_iterations=reweightings)
    # A halved step shrinks an entry that the proximal step had set to zero, so "zero" needs a threshold.
    edges, true_edges = np.abs(np.tril(problem.x, -1)) > 1e-6, np.tril(truth, -1) != 0
    f1 = 2 * np.sum(edges & true_edges) / (edges.sum() + true_edges.sum())
    return f1, np.sum((symmetric(problem.x) - truth) ** 2) / np.sum(truth**2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tiny", action="store_true")
    size, reweightings, trials, counts = (8, 2, 2, (1, 3)) if parser.parse_args().tiny else (75, 20, 20, (1, 10, 100))
    print(f"{'F1 / NMSE by passes':35}", *(f"{count:13}" for count in counts))
    for penalty in ("l1", *CONCAVE):
        scores = {
            each: run(size, penalty, each, "newton", 3, reweightings) for each in np.geomspace(0.005, 0.5, trials)
        }
        gamma = max(scores, key=scores.__getitem__)
        for form in FORMS if penalty == "mcp" else FORMS[:1]:
            row = (run(size, penalty, gamma, form, count, reweightings) for count in counts)
            print(f"{penalty:8} {form:26}", *(f"{f1:.3f} / {error:.3f}" for f1, error in row), flush=True)


if __name__ == "__main__":
    main()

"""SABRINA and the methods that it is raced against in chapter 7 of Fest (2023), each as an endless run of steps."""

import itertools
from collections.abc import Iterator

from restore.research.backends.sabrina import SABRINA
from restore.research.steps.gradient_estimates import NoisyGradient

# Each of them is tried with both, beside a grid of learning rates.
MOMENTA = 0.0, 0.9


def sabrina(estimate: NoisyGradient, form: str = "memory-gradient", subspace: int = 1) -> Iterator[object]:
    return iter(SABRINA(estimate.problem, variant=f"published-{form}", subspace=subspace, estimate=estimate).step, None)


def rival(estimate: NoisyGradient, name: str, rate: float, momentum: float) -> Iterator[object]:
    """SGD, AdaGrad, RMSprop or Adam, with their usual constants and SABRINA's decay of the step."""
    problem, mean, square = estimate.problem, 0.0, 0.0
    kept, added = {"SGD": (0, 0), "AdaGrad": (1, 1), "RMSprop": (0.9, 0.1), "Adam": (0.999, 0.001)}[name]
    for step in itertools.count(1):
        gradient = estimate.majorize().gradient
        mean, square = momentum * mean + (1 - momentum) * gradient, kept * square + added * gradient**2
        if name == "Adam":
            direction = mean / (1 - momentum**step) / ((square / (1 - kept**step)) ** 0.5 + 1e-8)
        else:
            direction = mean if name == "SGD" else mean / (square**0.5 + 1e-8)
        yield problem.move(problem.direction(-float(rate) * step**-0.01 * direction, problem.whole))

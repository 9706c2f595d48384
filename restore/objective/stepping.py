"""The memory-gradient step on the default objective, whichever machine makes its passes over memory.

A step is a d + b s, for the new direction d and the last step s. Its exact form takes three blurs: the gradient, the
response to d, and the response to the step. But a and b nearly follow from the slopes, so most steps guess them, and
blur the image that they would lead to. That one blur gives the response to d, as a secant, and so the best a and b,
whose response is a blend of it and the last. The blend misses a term of the second order, which does not add up, since
the next such blur is of the whole image.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from restore.arrays import Array
from restore.compute import algebra, devices, threads
from restore.compute.bfloat16 import as_floats
from restore.objective.problem import Majorant, Problem, Reweighting
from restore.objective.roots import MOST_SHORTENINGS, shortening
from restore.objective.terms.least_squares import LeastSquares
from restore.operators.blur.margins import inside

# The best step may differ by this share of the guessed one, and of s. Beyond that its response is blurred anew.
_NEAR = 0.5
# Of so many rows or planes, one serves for the roughness's Gram matrix in a guessed step. A difference spans three.
_SAMPLED = 3
# Of the unknown. A smaller one gives too rough a sample, and gains no time by it.
_FEWEST_SAMPLED = 1 << 17

# From a Gram matrix and the slopes of its directions to their factors.
Minimiser = Callable[[Array, Array], Array]
# From the slopes alone to the factors.
Guesser = Callable[[Array], Array]


class Constants(NamedTuple):
    """These are the objective's constants, as `default` names them. The loops read them in this order."""

    strength: float
    delta: float
    stiffness: float
    sparsity: float
    metric_share: float


class SteppingRoots(Problem):
    """`x` holds u, and `step` is room for s. The penalties are built in, so it takes no other steps than its own."""

    has_signs = True

    def __init__(self, roots: Array, step: Array, fit: LeastSquares, reweighting: Reweighting) -> None:
        self.fit, self._step, self._squared_norm = fit, step, 0.0
        # Of the objective in the last step, by its majorant.
        self.decrease = math.inf
        self._sampled = _SAMPLED if math.prod(roots.shape) >= _FEWEST_SAMPLED else 1
        super().__init__(roots, [fit], reweighting)

    def intensities(self, part: Array) -> Array:
        return algebra.squared(part)

    def squared_norm(self) -> float:
        return self._squared_norm or super().squared_norm()

    def value(self) -> float:
        roughness, _, sparsity = self._penalties()
        return self.fit.value(self.x) + roughness + sparsity

    def drop_signs(self) -> None:
        """Make negative roots positive if that lowers the objective, as a `RootProblem` does."""
        signed, unsigned, _ = self._penalties()
        if unsigned < signed:
            algebra.piecewise(lambda roots: devices.namespace(roots).abs(roots, out=roots), self.x)

    def majorize(self, block: slice) -> Majorant:
        raise TypeError("a fused problem has only its own step; build a RootProblem for this solver")

    def step(self, minimiser: Minimiser, guesser: Guesser | None = None) -> float:
        """Move u by the factors that `minimiser` gives, and that may be guessed first. Return the squared change."""
        direction, slopes, penalties = self._descend(1 if guesser is None else self._sampled)
        if guesser is None:
            factors = minimiser(penalties + symmetric(self._fit_gram(direction)), slopes)
            return self._checked(direction, factors, slopes, penalties, afresh=False)
        guess = guesser(slopes)
        # From factors of d and s to those of the guessed step and s.
        basis = np.array([[1 / guess[0], 0], [-guess[1] / guess[0], 1]])
        tried, products = self._tried(direction, guess)
        factors = minimiser(penalties + basis.T @ symmetric(products) @ basis, slopes)
        if np.abs((shares := basis @ factors) - (1, 0)).max() < _NEAR:
            self.decrease = -float(slopes @ factors) / 2
            return self._blended(direction, factors, tried, shares)
        del tried
        return self._checked(direction, factors, slopes, penalties, afresh=True)

    def step_by(self, factors: Array) -> float | None:
        """Move u by these factors. If that does not go down enough, stay, and return None."""
        direction, slopes, penalties = self._descend(1)
        if (slope := float(slopes @ factors)) >= 0:
            return None
        squared_change, fit_curvature = self._moved(direction, factors, afresh=False)
        if shortening(slope, float(factors @ penalties @ factors) + fit_curvature) == 1:
            return squared_change
        self._move_back()
        return None

    def image_change(self) -> float:
        """Give ‖the last change in u²‖ / ‖u²‖ without the margins, which go on moving long after the image."""
        change, size = self._image_energies(inside(self.x.shape, self.fit.data.shape))
        return 2 * math.sqrt(change / (size or 1))

    def _checked(self, direction: Array, factors: Array, slopes: Array, penalties: Array, afresh: bool) -> float:
        slope, curvature = float(slopes @ factors), float(factors @ penalties @ factors)
        for _ in range(MOST_SHORTENINGS):
            # Hardly a step fails its check, so each is taken first.
            squared_change, fit_curvature = self._moved(direction, factors, afresh)
            if (shorter := shortening(slope, curvature + fit_curvature)) == 1:
                self.decrease = -slope - (curvature + fit_curvature) / 2
                return squared_change
            self._move_back()
            factors, slope, curvature = np.array([0, shorter]), shorter * slope, shorter**2 * curvature
        return self._moved(direction, np.zeros(2), afresh=False)[0]

    def _move_back(self) -> None:
        """Take the last step back. The residual is made afresh, since too long a step has cost it digits."""

        def take_back(planes: slice) -> None:
            self.x[planes] -= as_floats(self._step[planes])

        threads.run(take_back, algebra.runs_of(self.x, 1))
        recompute_residual(self.fit, self.x)

    @abstractmethod
    def _descend(self, every: int) -> tuple[Array, Array, Array]:
        """Give d, the slopes along d and s, and the penalties' Gram matrix, from one row or plane in `every`."""

    @abstractmethod
    def _penalties(self) -> list[float]:
        """Give the roughness and alignment together, of u and of |u|, and then the sparsity."""

    @abstractmethod
    def _image_energies(self, part: tuple[slice, ...]) -> list[float]:
        """Give the sums of (us)² and u⁴ over this part."""

    @abstractmethod
    def _fit_gram(self, direction: Array) -> Array:
        """Give the three weighted products of the responses to d and s."""

    @abstractmethod
    def _tried(self, direction: Array, guess: Array) -> tuple[Array, Array]:
        """Give the response to a step that is not yet taken, and the same products for that and s."""

    @abstractmethod
    def _blended(self, direction: Array, factors: Array, tried: Array, shares: Array) -> float:
        """Take a step whose response has these shares of the `tried` one and the last. Give its squared length."""

    @abstractmethod
    def _moved(self, direction: Array, factors: Array, afresh: bool) -> tuple[float, float]:
        """Take a step, and blur its change or, `afresh`, the image. Give its squared length and the fit's curvature."""


def recompute_residual(fit: LeastSquares, roots: Array) -> None:
    xp = devices.namespace(roots)
    fit.operator.streamed(
        lambda planes, out: xp.square(roots[planes], out=out),
        lambda planes, image: xp.subtract(image, fit.data[planes], out=fit.residual[planes]),
    )


def symmetric(products: Array) -> Array:
    return products[[[0, 1], [1, 2]]]

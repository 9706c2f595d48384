"""Choose between the Gaussian and the detailed model, and the latter's degree in depth, by k-fold cross-validation.

A lone bead is split into two images with independent noise (Pang, Zheng, Quan and Ji, "Recorrupted-to-Recorrupted:
unsupervised deep learning for image denoising", 2021).
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from functools import partial

import numpy as np

from psf.beads.joint.departure import Precision, descent_of, information_of
from psf.beads.joint.rounds import JointFit
from psf.beads.joint.shrinkage import shrunk
from psf.beads.joint.source import Source
from restore.arrays import Array
from restore.compute import threads

FOLDS = 3  # each is predicted from the other two; more would cost a solve each
MOST_TEST_BEADS = 20  # beads that are predicted; a round figure that bounds the time
# The Gaussian restores several times faster, so it is kept unless it misses this share of a bead's image.
SMALLEST_IMPROVEMENT = 0.06


@dataclass(frozen=True)
class Choice:
    terms: int
    """How many polynomials in depth serve the detailed model best."""
    test_beads: int
    """The beads that were predicted."""
    wins: int
    """Those that the detailed model predicted better."""
    improvement: float
    """What it predicts and the Gaussian does not, as a share of the norm of the beads' images."""
    beyond_chance: bool

    @property
    def detailed(self) -> bool:
        return self.beyond_chance and 2 * self.wins > self.test_beads and self.improvement > SMALLEST_IMPROVEMENT


@dataclass(frozen=True, eq=False)
class _BeadInPatch:
    """A bead, with the weights and the residual of its patch."""

    source: Source
    weights: Array
    residual: Array
    weighted: Array


def choose(fit: JointFit) -> Choice:
    # The raw fit has taken up the noise of overlapping beads, which would pass from one of them to the next.
    fitted = fit.unclipped(fit.departure)
    residuals = {patch: patch.residual(fitted) for patch in fit.patches}
    weighted = {patch: patch.weights * residual for patch, residual in residuals.items()}
    beads = [_BeadInPatch(source, patch.weights, residuals[patch], weighted[patch]) for patch, source in fit.by_depth]
    scores = _cross_validated(fit, fitted, beads) if len(beads) > 1 else _split_noise(fit, fitted, beads[0])
    losses, apart, energies = np.array(list(scores)).transpose(1, 0, 2)
    terms = 1 + int(losses[:, 1:].sum(0).argmin())
    gains = losses[:, 0] - losses[:, terms]
    # Noise changes the difference of two sums of squares by twice the distance between the two predictions.
    chance = 2 * np.sqrt(fit.excess.max() * apart[:, terms].sum())
    improvement = np.sqrt(max(gains.sum(), 0) / (energies[:, terms].sum() + 1e-30))
    return Choice(terms, len(gains), int((gains > 0).sum()), float(improvement), bool(gains.sum() > 2 * chance))


def _cross_validated(fit: JointFit, fitted: Array, beads: list[_BeadInPatch]) -> Iterator[Array]:
    """The fit without a fold is one step away from the fit with it, since each bead's image is known by now."""
    folds = [beads[first::FOLDS] for first in range(min(FOLDS, len(beads)))]
    informations = [information_of(fit.grid, ((one.source, one.weights) for one in fold)) for fold in folds]
    descents = [descent_of(fit.grid, ((one.source, one.weighted) for one in fold)) for fold in folds]
    for index, fold in enumerate(folds):
        others = [other for other in range(len(folds)) if other != index]
        precision = Precision(np.sum([informations[other] for other in others], axis=0), fit.ridge)
        raw = fit.departure + precision.solve(sum(descents[other] for other in others) - fit.ridge * fit.departure)
        candidates = _candidates(fit, raw, precision, fit.excess)
        test_beads = fold[:: -(-len(beads) // MOST_TEST_BEADS)]
        yield from threads.run(partial(_held_out_scores, fitted, candidates), test_beads)


def _held_out_scores(fitted: Array, candidates: list[Array], bead: _BeadInPatch) -> Array:
    source = bead.source
    observed = bead.residual[source.window] + source.place(source.own(fitted))
    return _scores(source, observed, bead.weights[source.window], candidates)


def _split_noise(fit: JointFit, fitted: Array, bead: _BeadInPatch) -> Iterator[Array]:
    """A lone bead plus and minus noise as strong as its own makes two images of it whose noises are independent."""
    source, weights = bead.source, bead.weights
    noise = np.random.default_rng(0).standard_normal(weights.shape, np.float32)
    noise *= np.sqrt(np.float32(fit.excess[0]) / np.where(weights > 0, weights, np.inf))
    raw = fit.raw + fit.precision.solve(descent_of(fit.grid, [(source, weights * noise)]))
    observed = (bead.residual - noise)[source.window]
    observed += source.place(source.own(fitted))
    candidates = _candidates(fit, raw, fit.precision, fit.excess + fit.excess[0])
    yield _scores(source, observed, weights[source.window] / 2, candidates)


def _candidates(fit: JointFit, raw: Array, precision: Precision, excess: Array) -> list[Array]:
    """Give the PSF with no term, which is the Gaussian, with one term, and so on."""
    independent = shrunk(fit.grid, raw, precision, excess)
    return [fit.images_of(precision.recombined(independent, terms)) for terms in range(len(raw) + 1)]


def _scores(source: Source, observed: Array, weights: Array, candidates: list[Array]) -> Array:
    """Give each candidate's weighted squares: of its error, of its distance from the first, and of its image."""
    images: list[Array] = []
    for candidate in candidates:
        trial, image = copy(source), source.own(candidate)
        # The bead's place was fitted for the detailed model, so the Gaussian has further to go.
        for _ in range(1 if images else 3):
            trial.match(image, observed[source.core_in_window], weights[source.core_in_window])
        images.append(trial.place(image))
    # Each may choose the level of the background, which was fitted beside the detailed model.
    errors = [observed - image - ((observed - image) * weights).sum() / weights.sum() for image in images]
    parts = (errors, [error - errors[0] for error in errors], images)
    return np.array([[np.vdot(values * weights, values) for values in part] for part in parts])

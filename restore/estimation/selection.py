"""Select a PSF and a strength together: a greedy model selection by hold-out cross-validation.

The penalty blurs too, so at one strength a narrow PSF is favoured, and at another a wide one. Each PSF is therefore
scored at the strength that suits it best. One PSF replaces another if a paired z-test on their hold-out errors says so.
"""

import functools
import logging
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from restore.arrays import Array, Region
from restore.compute import threads
from restore.estimation.cross_validation import CrossValidation
from restore.objective.regularisation import Regularisation
from restore.operators.variation import Variation

logger = logging.getLogger(__name__)

Candidate = TypeVar("Candidate", bound=Hashable)

# Strengths are tried on a logarithmic grid: the usual one times these powers of this ratio.
_RATIO, _EXPONENTS = 3.0, range(-2, 3)
# A PSF needs this z-score to win. Between the other two, further crops are scored.
_LEAST_Z_SCORE, _UNDECIDED = 3.0, (1.0, 6.0)
# A PSF that trails by this share at its rival's strength does not catch up at its own.
_HOPELESS = 0.005
# Hidden voxels can be guessed if their error is under this many times that of the rest.
_GUESSABLE = 1.6
_KEPT_BLURS = 8  # enough for one contest; they are large


class Selection(Generic[Candidate]):
    def __init__(
        self,
        crops: Sequence[Region],
        validation_in: Callable[[Region], CrossValidation],
        blur_in: Callable[[Region, Candidate], tuple[Array, Variation | None]],
        usual: Regularisation,
        least_gain: float,
        exponents: range = _EXPONENTS,
    ) -> None:
        """The first of the `crops` serves for all trials, and the others only where those leave a doubt."""
        self._crops, self._usual, self._least_gain = range(len(crops)), usual, least_gain
        self._exponents = exponents
        self._validation = functools.cache(lambda crop: validation_in(crops[crop]))
        self._blur = functools.lru_cache(_KEPT_BLURS)(lambda crop, candidate: blur_in(crops[crop], candidate))
        self._long_solves: dict[Candidate, tuple[float, float]] = {}
        self._errors: dict[tuple[Candidate, int, int], Array] = {}

    def greedy_search(
        self,
        best: Candidate,
        rivals_of: Callable[[Candidate], Sequence[Candidate]],
        control: Callable[[Candidate, Candidate], bool] = lambda rival, best: True,
        is_corroborated: bool = False,
    ) -> Candidate:
        """Replace the PSF by the best of its rivals, for as long as one clearly wins, and passes the `control`.

        A few bright spots can give a large gain and a low z-score. That will do if a rival `is_corroborated` besides.
        """
        exponent = 0
        while self._validation(0).enough and (rivals := rivals_of(best)):
            exponent = self._best_nearby(best, exponent, rivals[0])
            error, *errors = self._totals((each, exponent) for each in (best, *rivals))
            if min(errors) > (1 + _HOPELESS) * error:
                break
            rival = rivals[int(np.argmin(errors))]
            trials = self._at_their_best((best, rival), exponent)
            tests = self._paired_tests(trials)
            gain, z_score = next(tests)
            if gain < self._least_gain / 3 or z_score < _UNDECIDED[0] or not control(rival, best):
                break
            while _UNDECIDED[0] < z_score < _UNDECIDED[1] and (pooled := next(tests, None)):
                gain, z_score = pooled
            logger.debug("%s gains %.2f%%, or %.1f standard errors", rival, 100 * gain, z_score)
            needed = _UNDECIDED[0] if is_corroborated else _LEAST_Z_SCORE
            if z_score < needed or gain * min(z_score / _LEAST_Z_SCORE, 1) ** 2 < self._least_gain:
                break
            best, exponent = trials[1]
        return best

    def is_non_inferior(self, rival: Candidate, best: Candidate, exponent: int | None = None) -> bool:
        """Tell whether a rival loses less here than it would have to gain. A given `exponent` spares a search."""
        if not self._validation(0).enough:
            return False
        trials = self._at_their_best((rival, best), 0) if exponent is None else [(rival, exponent), (best, exponent)]
        error, former = self._totals(trials)
        return error < (1 + self._least_gain) * former

    def passes_mirror_control(self, rival: Candidate, best: Candidate) -> bool:
        """A wider PSF predicts a smooth specimen better whatever its shape, and then so does its mirror image."""
        mirrored = np.ascontiguousarray(self._blur(0, rival)[0][:, ::-1, ::-1, ::-1])
        errors = self._validation(0).errors(mirrored, None, self._regularisation(self._best_exponent(rival)))
        return float(errors.sum()) > self.error(best)

    def passes_strength_control(self, rival: Candidate, best: Candidate) -> bool:
        """A narrower PSF also makes up for the penalty's blur and for a short solve, but not once those are eased."""
        weaker = max(self._best_exponent(rival) - 1, -1)
        return self.is_non_inferior(rival, best, weaker) and self.error(rival) < self._converged_errors(best)[0]

    def underfits(self, candidate: Candidate) -> bool:
        """Tell whether a PSF misses what it sees nearly as much as what is hidden. Else that is only hard to guess."""
        error, misfit = self.error(candidate), self._converged_errors(candidate)[1]
        logger.debug("%s fits the other voxels to %.4f, against %.4f", candidate, misfit, error)
        # A misfit beyond the noise is evidence in itself.
        return error < _GUESSABLE * misfit * min(max(misfit, 1), 2)

    def error(self, candidate: Candidate) -> float:
        """Give the least error that a PSF has shown, against the noise's."""
        return self._totals([(candidate, self._best_exponent(candidate))])[0] if self._validation(0).enough else 1.0

    def strength(self, candidate: Candidate) -> float:
        """Give the factor on the usual strength that predicts best, from a parabola through three grid points."""
        if not self._validation(0).enough:
            return 1.0
        exponent = max(self._best_nearby(candidate, 0), 0)
        below, here, above = self._totals((candidate, exponent + step) for step in (-1, 0, 1))
        bend = below - 2 * here + above
        shift = np.clip((below - above) / (2 * bend), -1, 1) if bend > 0 else np.sign(below - above)
        return float(_RATIO ** (exponent + shift))

    def _paired_tests(self, trials: Sequence[tuple[Candidate, int]]) -> Iterator[tuple[float, float]]:
        """Give the share of the error that the second removes, and its z-score, over ever more crops."""
        pooled = []
        for crop in (crop for crop in self._crops if self._validation(crop).enough):
            pooled.append(self._patch_errors(trials, crop))
            before, after = np.concatenate(pooled, axis=1)
            gains = before - after
            yield gains.sum() / (before.sum() or 1), gains.mean() * math.sqrt(gains.size - 1) / (gains.std() or 1)

    def _converged_errors(self, candidate: Candidate) -> tuple[float, float]:
        if candidate not in self._long_solves:
            self._long_solves[candidate] = self._validation(0).converged_errors(
                *self._blur(0, candidate), self._regularisation(-1)
            )
        return self._long_solves[candidate]

    def _best_exponent(self, candidate: Candidate) -> int:
        tried = [exponent for exponent in self._exponents if (candidate, exponent, 0) in self._errors]
        return min(tried, key=lambda exponent: self._errors[candidate, exponent, 0].sum(), default=0)

    def _at_their_best(self, candidates: Sequence[Candidate], exponent: int) -> list[tuple[Candidate, int]]:
        """Search the grid with all of them at once, so that their trials run side by side."""
        trials, before = [(each, exponent) for each in candidates], None
        while trials != before:
            self._totals(
                (each, at + step) for each, at in trials for step in (0, 1, -1) if at + step in self._exponents
            )
            trials, before = [(each, self._best_nearby(each, at)) for each, at in trials], trials
        return trials

    def _best_nearby(self, candidate: Candidate, exponent: int, *beside: Candidate) -> int:
        """A trial of the one `beside` it fills a core that three would leave idle."""
        near = [each for each in (exponent, exponent + 1, exponent - 1) if each in self._exponents]
        errors = self._totals([*((candidate, each) for each in near), *((other, exponent) for other in beside)])
        return near[int(np.argmin(errors[: len(near)]))]

    def _regularisation(self, exponent: int) -> Regularisation:
        return replace(self._usual, weight=self._usual.weight * _RATIO**exponent)

    def _totals(self, trials: Iterable[tuple[Candidate, int]]) -> list[float]:
        return [float(errors.sum()) for errors in self._patch_errors(list(trials), 0)]

    def _patch_errors(self, trials: Sequence[tuple[Candidate, int]], crop: int) -> list[Array]:
        """Give each trial's errors by patch. Those that are new run side by side."""
        validation, new = self._validation(crop), [trial for trial in trials if (*trial, crop) not in self._errors]
        threads.run(lambda candidate: self._blur(crop, candidate), list({candidate for candidate, _ in new}))

        def run(trial: tuple[Candidate, int]) -> None:
            errors = validation.errors(*self._blur(crop, trial[0]), self._regularisation(trial[1]))
            logger.debug("%s predicts hidden voxels to %.4f, at grid point %d", trial[0], errors.sum(), trial[1])
            self._errors[*trial, crop] = errors

        threads.run(run, new)
        return [self._errors[*trial, crop] for trial in trials]

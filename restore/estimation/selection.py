"""Select a PSF and a strength together, by cross-validation.

The penalty blurs too, so at one strength a narrow PSF is favoured, and at another a wide one. Each PSF is therefore
judged at the strength that suits it best.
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

# Strengths are tried on a ladder with this ratio, on so many rungs from the usual one.
_RATIO, _RUNGS = 3.0, range(-2, 3)
# In standard errors: the lead that a PSF needs. Between the other two, further crops are asked.
_LEAD, _IN_DOUBT = 3.0, (1.0, 6.0)
# A PSF that trails by this share at its rival's strength does not catch up at its own.
_HOPELESS = 0.005
# Hidden voxels can be guessed if their error is under this many times that of the rest.
_GUESSABLE = 1.6
_KEPT_BLURS = 8  # enough for one contest; they are large


class Selection(Generic[Candidate]):
    def __init__(
        self,
        crops: Sequence[Region],
        test_in: Callable[[Region], CrossValidation],
        blur_in: Callable[[Region, Candidate], tuple[Array, Variation | None]],
        usual: Regularisation,
        least_gain: float,
        rungs: range = _RUNGS,
    ) -> None:
        """The first of the `crops` serves for all trials, and the others only where those leave a doubt."""
        self._crops, self._usual, self._least_gain = range(len(crops)), usual, least_gain
        self._rungs = rungs
        self._test = functools.cache(lambda crop: test_in(crops[crop]))
        self._blur = functools.lru_cache(_KEPT_BLURS)(lambda crop, candidate: blur_in(crops[crop], candidate))
        self._long_solves: dict[Candidate, tuple[float, float]] = {}
        self._errors: dict[tuple[Candidate, int, int], Array] = {}

    def climbed(
        self,
        best: Candidate,
        rivals_of: Callable[[Candidate], Sequence[Candidate]],
        control: Callable[[Candidate, Candidate], bool] = lambda rival, best: True,
        has_witness: bool = False,
    ) -> Candidate:
        """Replace the PSF by the best of its rivals, for as long as one clearly wins, and passes the `control`.

        A few bright spots can give a large gain and no clear lead. That will do if a rival `has_witness` besides.
        """
        rung = 0
        while self._test(0).enough and (rivals := rivals_of(best)):
            rung = self._best_nearby(best, rung, rivals[0])
            error, *errors = self._totals((each, rung) for each in (best, *rivals))
            if min(errors) > (1 + _HOPELESS) * error:
                break
            rival = rivals[int(np.argmin(errors))]
            trials = self._at_their_best((best, rival), rung)
            verdicts = self._verdicts(trials)
            gain, lead = next(verdicts)
            if gain < self._least_gain / 3 or lead < _IN_DOUBT[0] or not control(rival, best):
                break
            while _IN_DOUBT[0] < lead < _IN_DOUBT[1] and (pooled := next(verdicts, None)):
                gain, lead = pooled
            logger.debug("%s gains %.2f%%, or %.1f standard errors", rival, 100 * gain, lead)
            if lead < (_IN_DOUBT[0] if has_witness else _LEAD) or gain * min(lead / _LEAD, 1) ** 2 < self._least_gain:
                break
            best, rung = trials[1]
        return best

    def keeps_up(self, rival: Candidate, best: Candidate, rung: int | None = None) -> bool:
        """Tell whether a rival loses less here than it would have to gain. A given `rung` spares a search."""
        if not self._test(0).enough:
            return False
        trials = self._at_their_best((rival, best), 0) if rung is None else [(rival, rung), (best, rung)]
        error, former = self._totals(trials)
        return error < (1 + self._least_gain) * former

    def wins_by_shape(self, rival: Candidate, best: Candidate) -> bool:
        """A wider PSF predicts a smooth specimen better whatever its shape, and then so does its mirror image."""
        mirrored = np.ascontiguousarray(self._blur(0, rival)[0][:, ::-1, ::-1, ::-1])
        return float(self._test(0).errors(mirrored, None, self._on(self._tried_best(rival))).sum()) > self.error(best)

    def wins_by_width(self, rival: Candidate, best: Candidate) -> bool:
        """A narrower PSF also makes up for the penalty's blur and for a short solve, but not once those are eased."""
        weaker = max(self._tried_best(rival) - 1, -1)
        return self.keeps_up(rival, best, weaker) and self.error(rival) < self._settled(best)[0]

    def is_to_blame(self, candidate: Candidate) -> bool:
        """Tell whether a PSF misses what it sees nearly as much as what is hidden. Else that is only hard to guess."""
        error, misfit = self.error(candidate), self._settled(candidate)[1]
        logger.debug("%s fits the other voxels to %.4f, against %.4f", candidate, misfit, error)
        # A misfit beyond the noise is evidence in itself.
        return error < _GUESSABLE * misfit * min(max(misfit, 1), 2)

    def error(self, candidate: Candidate) -> float:
        """Give the least error that a PSF has shown, against the noise's."""
        return self._totals([(candidate, self._tried_best(candidate))])[0] if self._test(0).enough else 1.0

    def strength(self, candidate: Candidate) -> float:
        """Give the factor on the usual strength that predicts best, from a parabola through three rungs."""
        if not self._test(0).enough:
            return 1.0
        rung = max(self._best_nearby(candidate, 0), 0)
        below, here, above = self._totals((candidate, rung + step) for step in (-1, 0, 1))
        bend = below - 2 * here + above
        shift = np.clip((below - above) / (2 * bend), -1, 1) if bend > 0 else np.sign(below - above)
        return float(_RATIO ** (rung + shift))

    def _verdicts(self, trials: Sequence[tuple[Candidate, int]]) -> Iterator[tuple[float, float]]:
        """Give the share of the error that the second removes, and its lead, over ever more crops."""
        pooled = []
        for crop in (crop for crop in self._crops if self._test(crop).enough):
            pooled.append(self._tried(trials, crop))
            before, after = np.concatenate(pooled, axis=1)
            gains = before - after
            yield gains.sum() / (before.sum() or 1), gains.mean() * math.sqrt(gains.size - 1) / (gains.std() or 1)

    def _settled(self, candidate: Candidate) -> tuple[float, float]:
        if candidate not in self._long_solves:
            self._long_solves[candidate] = self._test(0).settled(*self._blur(0, candidate), self._on(-1))
        return self._long_solves[candidate]

    def _tried_best(self, candidate: Candidate) -> int:
        tried = [rung for rung in self._rungs if (candidate, rung, 0) in self._errors]
        return min(tried, key=lambda rung: self._errors[candidate, rung, 0].sum(), default=0)

    def _at_their_best(self, candidates: Sequence[Candidate], rung: int) -> list[tuple[Candidate, int]]:
        """Climb the ladder with all of them at once, so that their trials run side by side."""
        trials, before = [(each, rung) for each in candidates], None
        while trials != before:
            self._totals((each, at + step) for each, at in trials for step in (0, 1, -1) if at + step in self._rungs)
            trials, before = [(each, self._best_nearby(each, at)) for each, at in trials], trials
        return trials

    def _best_nearby(self, candidate: Candidate, rung: int, *beside: Candidate) -> int:
        """A trial of the one `beside` it fills a core that three would leave idle."""
        near = [each for each in (rung, rung + 1, rung - 1) if each in self._rungs]
        errors = self._totals([*((candidate, each) for each in near), *((other, rung) for other in beside)])
        return near[int(np.argmin(errors[: len(near)]))]

    def _on(self, rung: int) -> Regularisation:
        return replace(self._usual, weight=self._usual.weight * _RATIO**rung)

    def _totals(self, trials: Iterable[tuple[Candidate, int]]) -> list[float]:
        return [float(errors.sum()) for errors in self._tried(list(trials), 0)]

    def _tried(self, trials: Sequence[tuple[Candidate, int]], crop: int) -> list[Array]:
        """Give each trial's errors by patch. Those that are new run side by side."""
        test, new = self._test(crop), [trial for trial in trials if (*trial, crop) not in self._errors]
        threads.run(lambda candidate: self._blur(crop, candidate), list({candidate for candidate, _ in new}))

        def run(trial: tuple[Candidate, int]) -> None:
            errors = test.errors(*self._blur(crop, trial[0]), self._on(trial[1]))
            logger.debug("%s predicts hidden voxels to %.4f, on rung %d", trial[0], errors.sum(), trial[1])
            self._errors[*trial, crop] = errors

        threads.run(run, new)
        return [self._errors[*trial, crop] for trial in trials]

"""Select a PSF and a strength together, by cross-validation.

The penalty blurs too, so at one strength a narrow PSF is favoured, and at another a wide one. Each PSF is therefore
judged at the strength that suits it best.
"""

import functools
import logging
import math
from collections.abc import Callable, Hashable, Iterable, Sequence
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
# In standard errors: the lead from which a gain counts in full. Between the other two, further crops are asked.
_LEAD, _IN_DOUBT = 3.0, (1.0, 6.0)
# A PSF that trails by this share at its rival's strength does not catch up at its own.
_HOPELESS = 0.005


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
        self._blur = functools.cache(lambda crop, candidate: blur_in(crops[crop], candidate))
        self._errors: dict[tuple[Candidate, int, int], Array] = {}

    def climbed(
        self,
        best: Candidate,
        rivals_of: Callable[[Candidate], Sequence[Candidate]],
        control: Callable[[Candidate, Candidate], bool] = lambda rival, best: True,
    ) -> Candidate:
        """Replace the PSF by the best of its rivals, for as long as one clearly wins, and passes the `control`."""
        rung = 0
        while self._test(0).enough and (rivals := rivals_of(best)):
            rung = self._best_rung(best, rung, rivals[0])
            error, *errors = self._totals((each, rung) for each in (best, *rivals))
            if min(errors) > (1 + _HOPELESS) * error:
                break
            rival = rivals[int(np.argmin(errors))]
            if not self._accepts((rival, its_rung := self._best_rung(rival, rung)), (best, rung)):
                break
            if not control(rival, best):
                break
            best, rung = rival, its_rung
        return best

    def keeps_up(self, rival: Candidate, best: Candidate) -> bool:
        """Tell whether a rival loses less here than it would have to gain."""
        if not self._test(0).enough:
            return False
        error, former = self._totals((each, self._best_rung(each, 0)) for each in (rival, best))
        return error < (1 + self._least_gain) * former

    def wins_by_shape(self, rival: Candidate, best: Candidate) -> bool:
        """A wider PSF predicts a smooth specimen better whatever its shape, and then so does its mirror image."""
        mirrored = np.ascontiguousarray(self._blur(0, rival)[0][:, ::-1, ::-1, ::-1])
        error = self._test(0).errors(mirrored, None, self._on(self._best_rung(rival, 0))).sum()
        return bool(error > self._totals([(best, self._best_rung(best, 0))])[0])

    def strength(self, candidate: Candidate) -> float:
        """Give the factor on the usual strength that predicts best, from a parabola through three rungs."""
        if not self._test(0).enough:
            return 1.0
        rung = int(np.clip(self._best_rung(candidate, 0), _RUNGS[1], _RUNGS[-2]))
        below, here, above = self._totals((candidate, rung + step) for step in (-1, 0, 1))
        bend = below - 2 * here + above
        shift = np.clip((below - above) / (2 * bend), -1, 1) if bend > 0 else np.sign(below - above)
        return float(_RATIO ** (rung + shift))

    def _accepts(self, rival: tuple[Candidate, int], best: tuple[Candidate, int]) -> bool:
        pooled = []
        for crop in (crop for crop in self._crops if self._test(crop).enough):
            pooled.append(self._tried([best, rival], crop))
            before, after = np.concatenate(pooled, axis=1)
            gain = 1 - after.sum() / before.sum()
            lead = np.mean(before - after) * math.sqrt(before.size - 1) / (np.std(before - after) or 1)
            if not _IN_DOUBT[0] < lead < _IN_DOUBT[1] or gain < self._least_gain / 3:
                break
        logger.debug("%s gains %.2f%%, or %.1f standard errors, in %d crops", rival[0], 100 * gain, lead, len(pooled))
        # A few bright spots can give a large gain and no clear lead, so the one makes up for the other.
        return bool(lead > _IN_DOUBT[0] and gain * min(lead / _LEAD, 1) ** 2 > self._least_gain)

    def _best_rung(self, candidate: Candidate, rung: int, *beside: Candidate) -> int:
        """A trial of the one `beside` it fills a core that three would leave idle."""
        while True:
            near = [each for each in (rung, rung + 1, rung - 1) if each in self._rungs]
            self._totals([*((candidate, each) for each in near), *((other, rung) for other in beside)])
            if (best := near[int(np.argmin(self._totals((candidate, each) for each in near)))]) == rung:
                return rung
            rung = best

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

"""Cross-validate a setting: score it by how well its restoration of a crop predicts held-out rows."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from restore.arrays import Array
from restore.compute import threads
from restore.estimation.adjustment import Adjustment, Flip, narrowed
from restore.estimation.cross_validation import CrossValidation, z_score
from restore.objective.observation import Observation
from restore.objective.regularisation import Regularisation

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Trial:
    regularisation: Regularisation
    iterations: int
    psf_width: float = 1.0
    psf_flip: Flip | None = None

    def stronger(self, factor: float) -> "Trial":
        # Rounded, so that a step there and back is known for the same trial.
        return replace(
            self, regularisation=replace(self.regularisation, weight=round(self.regularisation.weight * factor, 9))
        )


class HeldOutRows:
    """Whole rows are hidden, since a scanner's noise is correlated along them and would predict itself."""

    def __init__(self, crop: Observation, flips: Mapping[Flip, Array]) -> None:
        """`flips` has the crop's kernels for the other ways round that the PSF may be."""
        self._crop, self._flips = crop, flips
        planes, rows, _ = np.ogrid[tuple(slice(length) for length in crop.data.shape)]
        # One row in five, placed so that each keeps all four of its neighbours.
        self._voxels = CrossValidation(crop, (rows + 2 * planes) % 5 == 2)
        light = self._voxels.light
        self._bright = light >= np.median(light) if light.size else light > 0
        self._squared_errors: dict[Trial, Array] = {}
        self.enough = self._voxels.enough

    def errors(self, *trials: Trial) -> list[float]:
        """Mean squared errors, against the noise's variance. Trials that are new run side by side."""
        new = [trial for trial in trials if trial not in self._squared_errors]
        self._squared_errors.update(zip(new, threads.run(self._run, new), strict=True))
        return [float(self._squared_errors[trial].mean(dtype=np.float64)) for trial in trials]

    def share_missed(self, trial: Trial) -> float:
        """The norm of the errors over that of the hidden values."""
        power = float(np.mean(self._voxels.values**2 / self._voxels.variance))
        return math.sqrt(self.errors(trial)[0] / (power or 1.0))

    def z_score(self, trial: Trial, rival: Trial) -> float:
        """By how many standard errors `trial` predicts better."""
        self.errors(trial, rival)
        lead = z_score(self._squared_errors[trial], self._squared_errors[rival])
        logger.debug("%s leads by %.1f standard errors", trial, lead)
        return lead

    def leads_in_the_light(self, trial: Trial, rival: Trial) -> bool:
        """Whether `trial` gains where the specimen is. A detector's pattern gives its gains in the dark."""
        self.errors(trial, rival)
        gains = self._squared_errors[rival] - self._squared_errors[trial]
        return bool(self._bright.all() or gains[self._bright].mean() > gains[~self._bright].mean() / 2)

    def _run(self, trial: Trial) -> Array:
        kernels = self._flips[trial.psf_flip] if trial.psf_flip else self._crop.kernels
        variation = self._crop.variation and self._crop.variation.adapted(
            Adjustment(trial.psf_flip, 1, trial.psf_width)
        )
        errors = self._voxels.squared_errors(
            narrowed(kernels, trial.psf_width), variation, trial.regularisation, trial.iterations
        )
        logger.debug("%s predicts hidden rows to %.5f", trial, errors.mean())
        return errors

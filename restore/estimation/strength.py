"""Choose the regularisation from a crop of the stack, and check the PSF's way round and its width against it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from restore.arrays import Array
from restore.estimation.adjustment import Flip
from restore.estimation.cross_validation import share_mended
from restore.estimation.detector.estimate import Detector
from restore.estimation.held_out_rows import HeldOutRows, Trial
from restore.objective.observation import Observation
from restore.objective.regularisation import Regularisation
from restore.operators.haze import is_widefield

# Under shot noise a root is equally noisy at any brightness, so one strength nearly suits all stacks.
USUAL_WEIGHT = 0.16
BRIEF_ITERATIONS = 18  # enough to rank trials, of which there are a dozen
# An unfinished solve favours whatever fits fastest, which is a narrow PSF; so that finding is checked at length.
_THOROUGH_ITERATIONS = 70
# For the same reason it favours weak smoothing, so a call for that counts by this power.
_TRUST_IN_WEAKER = 1 / 3
# Between trials. The best strength is a broad optimum, so a parabola through three that lie far apart finds it.
_STEP, _MOST_STEPS_UP = 2.5, 2
# The blur hides from a prediction much of the noise in x, so near-ties go to the smoother image. A trial may predict
# worse by this share for each factor of e in strength.
_CAUTION = 2e-3
_POOR_PREDICTION = 1.25  # of the noise's variance, which is itself known only to a tenth
# Narrowing a widefield PSF takes its haze away before its width. That suits only a stack that has lost its own haze, as
# a deconvolved one has, and which is then predicted far worse than its noise or an aberration could explain.
_HOPELESS_PREDICTION, _HOPELESS_SHARE = 5.0, 0.04
# A step that hidden rows can show, taken up to three times. A PSF that is further off belongs to other optics.
_NARROWER, _NARROWEST = 0.87, 0.6
# In standard errors. Every stack gets the brief trials, so those must seldom lead by chance; a long one confirms.
_SUSPICIOUS_LEAD, _CONFIRMING_LEAD = 3.0, 2.0
# Of the error beyond noise. A PSF that mends less is not what was wrong; the specimen may have moved.
_LEAST_EXPLAINED = 0.15
# With the true PSF a narrower one can lead a little at the same strength, since the penalty blurs as well.
_FIRST_NARROWING_LEAD = 5.0
# The fit goes as 1 / σ² and the penalty on the root as 1 / √σ, so this power of σ² keeps their balance.
_STRENGTH_BY_NOISE = 0.75


def choose_regularisation(
    crop: Observation,
    usual: Regularisation,
    detector: Detector,
    flips: Mapping[Flip, Array] | None,
    from_specimen: bool,
) -> Trial:
    """Return the best trial. The PSF is taken as it is, unless `flips` has its other ways round."""
    centre = Trial(usual, BRIEF_ITERATIONS).stronger(detector.coarseness**_STRENGTH_BY_NOISE)
    test = HeldOutRows(crop, flips or {})
    if not test.enough:
        return centre
    start, hazy = centre.regularisation.weight, is_widefield(crop.kernels)
    # Rows that share their noise with the hidden ones make sharp settings seem to predict better.
    leaks = any(detector.resampled[:2])
    best, strength = _search_strength(test, centre)
    if flips and _is_poor(test, best, centre, leaks) and (flip := _better_flip(test, centre, flips)):
        centre = replace(centre, psf_flip=flip)
        best, strength = _search_strength(test, centre)
    # A PSF that is too wide rings, while one too narrow only leaves blur.
    while flips is not None and best.psf_width * _NARROWER > _NARROWEST:
        has_haze = hazy and best.psf_width == 1
        if not (_is_hopeless(test, best) if has_haze else _is_poor(test, best, centre, leaks)):
            break
        narrower = replace(best.stronger(_STEP), psf_width=best.psf_width * _NARROWER)
        if test.z_score(narrower, best) < _SUSPICIOUS_LEAD:
            break
        # No pupil that is fitted to a specimen is exact for a real lens, and a narrower one always bends to the rest.
        least_error = _HOPELESS_PREDICTION if has_haze else _POOR_PREDICTION * (from_specimen and best.psf_width == 1)
        if not _confirmed(test, narrower, best, least_error):
            strength = max(strength, centre.regularisation.weight)  # in doubt, do not chase the misfit
            break
        centre = narrower
        best, strength = _search_strength(test, centre)
    if strength < start:
        strength = start * (strength / start) ** (0 if leaks else _TRUST_IN_WEAKER)
    return replace(best, regularisation=replace(centre.regularisation, weight=strength))


def _is_poor(test: HeldOutRows, best: Trial, centre: Trial, leaks: bool) -> bool:
    """A wrong PSF shows as a call for weak smoothing, or as predictions well short of the noise."""
    return (best.regularisation.weight < centre.regularisation.weight and not leaks) or test.errors(best)[
        0
    ] > _POOR_PREDICTION


def _is_hopeless(test: HeldOutRows, best: Trial) -> bool:
    return test.errors(best)[0] > _HOPELESS_PREDICTION and test.share_missed(best) > _HOPELESS_SHARE


def _better_flip(test: HeldOutRows, centre: Trial, flips: Iterable[Flip]) -> Flip | None:
    best = _best(test, *(replace(centre, psf_flip=flip) for flip in flips))
    return best.psf_flip if test.z_score(best, centre) > _SUSPICIOUS_LEAD and _confirmed(test, best, centre) else None


def _confirmed(test: HeldOutRows, trial: Trial, rival: Trial, least_error: float = 0.0) -> bool:
    thorough = [replace(each, iterations=_THOROUGH_ITERATIONS) for each in (trial, rival)]
    better, worse = test.errors(*thorough)
    explains = share_mended(better, worse) > _LEAST_EXPLAINED and worse > least_error
    if not (explains and test.z_score(*thorough) >= _CONFIRMING_LEAD and test.leads_in_the_light(*thorough)):
        return False
    if not trial.psf_width < rival.psf_width == 1:
        return True
    as_given = replace(thorough[0], psf_width=1.0)
    # The penalty blurs too, so the PSF is to blame only if it fails with next to no penalty as well. If it then does
    # worse, it has detail to spare, and the hidden rows of a sharp specimen are merely hard to guess.
    unpenalised = as_given.stronger(_STEP**-3)
    leads = all(test.z_score(thorough[0], each) > _FIRST_NARROWING_LEAD for each in (as_given, unpenalised))
    return leads and test.errors(unpenalised)[0] - worse < (worse - better) / 4


def _search_strength(test: HeldOutRows, centre: Trial) -> tuple[Trial, float]:
    """The best trial, and the strength at the vertex of a parabola through three.

    It goes only one step down: short solves of sparse specimens always ask for less than finished ones need.
    """
    for steps_up in range(_MOST_STEPS_UP):
        trials = [centre.stronger(1 / _STEP), centre, centre.stronger(_STEP)]
        best = _best(test, *trials)
        if best != trials[-1] or steps_up == _MOST_STEPS_UP - 1:
            break
        centre = best
    below, here, above = _scores(test, *trials)
    bend = below - 2 * here + above
    shift = np.clip((below - above) / (2 * bend), -1, 1) if bend > 0 else trials.index(best) - 1
    return best, float(centre.regularisation.weight * _STEP**shift)


def _best(test: HeldOutRows, *trials: Trial) -> Trial:
    return trials[int(np.argmin(_scores(test, *trials)))]


def _scores(test: HeldOutRows, *trials: Trial) -> list[float]:
    return [
        math.log(error or math.ulp(0)) - _CAUTION * math.log(trial.regularisation.weight)
        for trial, error in zip(trials, test.errors(*trials), strict=True)
    ]

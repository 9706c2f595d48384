"""Settle all that is estimated, once, from one stack or from several that were recorded alike."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import median, median_low

from psf import Psf, theoretical_psf
from psf.models.final import FinalPsf
from psf.models.theoretical import TheoreticalPsf
from restore.arrays import Array, Volume
from restore.checks.findings import Finding, of_adjustment
from restore.damage import Screening
from restore.errors import InputError
from restore.estimation.adjustment import Adjustment, in_focus
from restore.estimation.detector.agreement import contradiction
from restore.estimation.detector.estimate import Detector, estimate_detector
from restore.estimation.parameters import Parameters
from restore.estimation.tuning import lacks_haze, level_of, mean_of, tune, usual_parameters
from restore.operators.variation import Variation
from restore.pipeline.blurs import Blur, Sampler
from restore.pipeline.calibration import Acquisition, Calibration, ChannelCalibration
from restore.pipeline.recording import Recording, spread_by_contrast, typical
from restore.pipeline.sources import Sources, first_psfs
from restore.solving.objectives import FusedObjective, objective_of
from restore.solving.pilot import in_lockstep, pilot
from restore.tiles import Engine
from restore.windows import Window

logger = logging.getLogger(__name__)

# Of a group, so many stacks are tried: the fewest whose median one odd stack does not decide.
_SEVERAL = 3
_NO_HAZE = "nothing names the modality, and the stack lacks the haze of the widefield microscope that was assumed"

# Is told what is being done, and the share of the work that is done.
Progress = Callable[[str, float], None]


def calibrate(
    recordings: Sequence[Recording], sources: Sources, engine: Engine, sampler: Sampler, progress: Progress
) -> Calibration:
    """All that can refuse a channel happens here, before the first of them is solved."""
    progress("looking for damage", 0.0)
    channels, work = [], _Work(recordings, sources, engine, sampler)
    several = {index: work.several(index) for index in sources.psfs}
    if several and not any(work.frame(each, index).planes for index in several for each in several[index]):
        raise InputError(f"{recordings[0].name} holds nothing but NaN or infinite values; check how it was made")
    progress("PSF", 0.1)
    psfs = first_psfs(sources, next(iter(several.values()), recordings), engine)
    for done, (index, (psf, warnings)) in enumerate(psfs.items()):
        progress("noise and strength", 0.3 + 0.7 * done / len(psfs))
        channels.append(work.channel(index, several[index], psf, warnings))
    progress("noise and strength", 1.0)
    return Calibration(
        stacks=tuple(each.name for each in recordings),
        acquisition=Acquisition.of(recordings[0].info),
        settings=replace(engine.settings, workers=None, memory=None, scheduler=None),
        placement=sources.placement,
        copied=sources.copied,
        channels=tuple(channels),
    )


def _recorded(frame: Screening) -> Volume:
    """Of a frame with one recorded plane, that plane stands alone."""
    z = frame.planes
    return Window(frame.volume, (slice(z[0], z[0] + 1), slice(None), slice(None))) if len(z) == 1 else frame.volume


@dataclass(frozen=True)
class _Work:
    recordings: Sequence[Recording]
    sources: Sources
    engine: Engine
    sampler: Sampler

    @property
    def mends(self) -> bool:
        return objective_of(self.engine.settings).models_noise

    def several(self, index: int) -> list[Recording]:
        """Pick the stacks to try a channel on, with the most typical first."""
        if len(self.recordings) == 1:
            return list(self.recordings)
        contrasts = [each.survey(index, self.mends).contrast for each in self.recordings]
        chosen = [self.recordings[at] for at in spread_by_contrast(contrasts, _SEVERAL)]
        return [chosen.pop(len(chosen) // 2), *chosen]

    def frame(self, recording: Recording, index: int, psf: Psf | None = None) -> Screening:
        frame = typical(recording.screenings(index, self.mends))
        blur = self._blur(recording, index, psf) if psf and self.mends else None
        return frame.seen_through(blur.sharpness, blur.hazy) if blur else frame

    def channel(
        self, index: int, several: Sequence[Recording], psf: Psf, warnings: tuple[Finding, ...]
    ) -> ChannelCalibration:
        first, settings, found = several[0], self.engine.settings, ""
        label = f"channel {first.info.channel_label(index)}"
        self._require_room(first, index, psf)
        if isinstance(psf, TheoreticalPsf) and not warnings:
            psf, warnings = self._with_modality_checked(first, index, psf)
        if isinstance(psf, TheoreticalPsf) and psf.flaws is None and self.mends and not settings.trust_psf:
            psf, found, more = self._fitted_to_specimen(first, index, psf)
            warnings += more
        if found:
            logger.info("%s: the PSF was fitted to the specimen: %s; --trust-psf keeps the theory's", label, found)
        parameters, adjustment = self._estimated(several, index, psf)
        kernels = self._blur(first, index, psf.model if isinstance(psf, FinalPsf) else psf).kernels
        stop, warnings = objective_of(settings).stopping(kernels), (*warnings, *of_adjustment(adjustment, kernels))
        del kernels  # the budget has no room for them beside the adjusted ones
        final = psf if isinstance(psf, FinalPsf) else FinalPsf(psf, adjustment)
        parameters = replace(parameters, stopping=stop)
        if len(self.recordings) > 1 and settings.tol is None and isinstance(objective_of(settings), FusedObjective):
            # At one strength, so that a result does not depend on which others are asked for beside it.
            usual = replace(settings, strength=1.0), parameters
            trials = (self._trial(each, index, final) for each in several)
            pilots = self.engine.each(lambda trial: self.engine.run(pilot, *trial, *usual), trials)
            parameters = in_lockstep(parameters, stop, list(pilots))
        logger.debug("%s: %s, %s", label, parameters, final.adjustment)
        for warning in warnings:
            logger.warning("%s: %s", label, warning.text)
        return ChannelCalibration(index, final, parameters, first.survey(index, self.mends).noise, found, warnings)

    def _blur(self, recording: Recording, index: int, psf: Psf) -> Blur:
        return self.sampler.blur(index, psf, recording.info, self.sources.placement)

    def _require_room(self, recording: Recording, index: int, psf: Psf) -> None:
        blur = self._blur(recording, index, psf)
        self.engine.plan(recording.info.shape, blur.kernels, blur.variation)

    def _with_modality_checked(
        self, recording: Recording, index: int, theory: TheoreticalPsf
    ) -> tuple[Psf, tuple[Finding, ...]]:
        volume, kernels = self.frame(recording, index).volume, self._blur(recording, index, theory).kernels
        if not (theory.instead and self.engine.run(lacks_haze, volume, kernels, self.engine.settings)):
            return theory, ()
        if self.engine.settings.trust_psf:
            return theory, (Finding("modality", f"{_NO_HAZE}, so the result is wrong; give --modality"),)
        warning = Finding("modality", f"{_NO_HAZE}, so it was restored as confocal; give --modality, and raw data")
        return theoretical_psf(theory.instead), (warning,)

    def _fitted_to_specimen(
        self, recording: Recording, index: int, theory: TheoreticalPsf
    ) -> tuple[Psf, str, tuple[Finding, ...]]:
        from psf.blind.search import fit_to_specimen  # SciPy comes with it, and takes long to import

        frame, kernels = self.frame(recording, index, theory), self._blur(recording, index, theory).kernels
        place = recording.info.voxel_um, self.sources.placement.depth_offset_um, frame.fill
        middle = kernels[len(kernels) // 2, None]
        fit = self.engine.run(fit_to_specimen, theory, frame.volume, middle, self.engine.settings, *place)
        try:
            self._require_room(recording, index, fit.psf or theory)
        except InputError as error:
            logger.warning("the specimen shows %s, but the theory's PSF is kept, since %s", fit.description, error)
            return theory, "", ()
        return fit.psf or theory, fit.description, fit.warnings

    def _trial(self, recording: Recording, index: int, psf: Psf) -> tuple[Volume, Array, Variation | None]:
        """Give the typical frame and its blur."""
        frame, blur = self.frame(recording, index, psf), self._blur(recording, index, psf)
        if (volume := _recorded(frame)).shape != frame.volume.shape:
            return volume, *in_focus(blur.kernels, blur.variation, frame.planes[0])
        return volume, blur.kernels, blur.variation

    def _estimated(self, several: Sequence[Recording], index: int, psf: Psf) -> tuple[Parameters, Adjustment]:
        """Estimate the noise, and with that the weight and the PSF's adjustment, on which most of the stacks agree."""
        engine, first = self.engine, several[0]
        trials = [self._trial(each, index, psf) for each in several]
        detector = self._detector(several, index, psf)
        voxel_um = None if None in first.info.voxel_um else first.stack.require_voxel_um()
        mean = median(mean_of(trial[0]) for trial in trials)
        usual = usual_parameters(detector, mean, voxel_um)
        if not (self.mends and self.frame(first, index).planes):
            return replace(usual, regularisation=replace(usual.regularisation, weight=1.0)), Adjustment()
        for note in detector.notes:
            logger.info(note)
        adjusts = not (engine.settings.trust_psf or isinstance(psf, FinalPsf))
        how = usual, adjusts, isinstance(psf, TheoreticalPsf) and psf.flaws is not None
        tuned = list(engine.each(lambda trial: engine.run(tune, *trial, *how), trials))
        votes = Counter(adjustment for _, adjustment in tuned)
        # In a tie the PSF is altered least.
        agreed = max(votes, key=lambda each: (votes[each], each.flip is None, each.width, -each.stretch))
        if agreed.stretch > 1:
            logger.info(
                f"the stack's haze spreads more slowly than the PSF's, so the PSF was stretched {agreed.stretch:.1f} "
                "times along Z; beads give a truer PSF, and --trust-psf keeps this one as it is"
            )
        weight = median(weight for weight, adjustment in tuned if adjustment == agreed)
        regularisation = replace(usual.regularisation, weight=weight)
        return replace(usual, regularisation=regularisation, level=level_of(mean, usual)), agreed

    def _detector(self, several: Sequence[Recording], index: int, psf: Psf) -> Detector:
        """Take the estimate that the fewest stacks contradict.

        The darkest stack of all shows the offset and the read noise best, and brighter ones show the gain.
        """

        def estimated(recording: Recording) -> Detector:
            frame = self.frame(recording, index, psf)
            # A bead channel is judged directly, against each channel's own floor.
            channel = self.sources.bead_channel
            beads = None if channel is None else recording.screened_frame(channel, (0, 0), True).volume
            known = psf.detector if beads is None else None
            return self.engine.run(estimate_detector, _recorded(frame), self.engine.settings, beads, known, frame.fill)

        if len(self.recordings) == 1:
            return estimated(several[0])
        noises = {each: noise for each in self.recordings if (noise := each.survey(index, self.mends).noise)}
        darkest = min(noises, key=lambda each: noises[each].floor, default=several[0])
        own = [estimated(each) for each in dict.fromkeys((darkest, *several))]
        pooled = replace(own[0], gain=median_low([each.gain for each in own if each.gain] or [0.0]))
        best = min(pooled, *own, key=lambda each: sum(bool(contradiction(each, noise)) for noise in noises.values()))
        highest = max(noises.values(), key=lambda noise: noise.highest, default=None)
        return replace(best, saturation=highest.saturation if highest else None)

"""Settle all that is estimated, once, from one stack or from several that were recorded alike."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import median
from typing import cast

import numpy as np

from psf import Psf, theoretical_psf
from psf.models.final import FinalPsf
from psf.models.theoretical import TheoreticalPsf
from psf.waves.aberrations import Aberrations
from restore.arrays import Array, Shape, Volume
from restore.checks.findings import Finding, of_adjustment
from restore.checks.given_detector import require_plausible_detector
from restore.compute.memory import give_back
from restore.damage import Screening
from restore.errors import InputError
from restore.estimation.adjustment import in_focus
from restore.estimation.clipped_depth import with_clipped_depth
from restore.estimation.cone import lacks_haze
from restore.estimation.detector.estimate import Detector, detector_in_the_dark, estimate_detector
from restore.estimation.parameters import Parameters
from restore.estimation.tuning import level_of, mean_of, usual_parameters
from restore.geometry.shear import Shear
from restore.operators.variation import Variation
from restore.pipeline.blurs import Blur, Sampler
from restore.pipeline.calibration import Acquisition, Calibration, ChannelCalibration
from restore.pipeline.choosing import Candidate, GivenBlur, choose
from restore.pipeline.recording import Recording, spread_by_contrast, typical
from restore.pipeline.sources import Sources, first_psfs, require_possible_voxel, with_colours_matched
from restore.pipeline.voxel_size import skew_doubts
from restore.settings import Settings
from restore.solving.objectives import FusedObjective, objective_of
from restore.solving.pilot import in_lockstep, pilot
from restore.tiles import Engine
from restore.windows import Window

logger = logging.getLogger(__name__)

# Of a group, so many stacks are tried: the fewest whose median one odd stack does not decide.
_SEVERAL = 3
# The detector is estimated from so many frames, from the darkest to the brightest. That bounds what is read.
_MOST_FRAMES = 8
_NO_HAZE = "the modality is not recorded, and the stack lacks the out-of-focus haze of the assumed widefield microscope"
_HAZE_CURE = "give --modality, and data that are not yet deconvolved; or --axes TYX if the planes are time points"

# Is told what is being done, and the share of the work that is done.
Progress = Callable[[str, float], None]


def calibrate(
    recordings: Sequence[Recording], sources: Sources, engine: Engine, sampler: Sampler, progress: Progress
) -> Calibration:
    """All that can refuse a channel happens here, before the first of them is solved."""
    sources = with_colours_matched(sources, recordings[0])
    require_possible_voxel(sources, recordings[0])
    progress("looking for damage", 0.0)
    channels, work = [], _Work(recordings, sources, engine, sampler)
    several = {index: work.several(index) for index in sources.psfs}
    if several and not any(work.frame(each, index).planes for index in several for each in several[index]):
        raise InputError(f"{recordings[0].name} holds nothing but NaN or infinite values; check how it was made")
    leans = work.skew_doubts(*next(iter(several.items()))) if several and work.mends else []
    progress("PSF", 0.1)
    psfs = first_psfs(sources, next(iter(several.values()), recordings), engine)
    for done, (index, (psf, warnings)) in enumerate(psfs.items()):
        progress("noise and strength", 0.3 + 0.7 * done / len(psfs))
        channels.append(work.channel(index, several[index], psf, (*leans, *warnings) if not done else warnings))
    give_back()  # what the trials took would count towards the solve's peak
    progress("noise and strength", 1.0)
    return Calibration(
        stacks=tuple(each.name for each in recordings),
        acquisition=Acquisition.of(recordings[0].info),
        settings=replace(engine.settings, device="auto", workers=None, memory=None, scheduler=None),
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
        return self._mended(frame, self._blur(recording, index, psf)) if psf else frame

    def skew_doubts(self, index: int, several: Sequence[Recording]) -> list[Finding]:
        """Scans in both directions may be mixed, so every stack that is declared skewed is looked at."""
        stacks = self.recordings if several[0].info.skew else several[:1]
        return [doubt for each in stacks for doubt in skew_doubts(each, self.frame(each, index), self.engine.settings)][
            :1
        ]

    def _mended(self, frame: Screening, blur: Blur) -> Screening:
        return frame.seen_through(blur.sharpness, blur.hazy) if self.mends else frame

    def channel(
        self, index: int, several: Sequence[Recording], psf: Psf, warnings: tuple[Finding, ...]
    ) -> ChannelCalibration:
        first, settings, found = several[0], self.engine.settings, ""
        label = f"channel {first.info.channel_label(index)}"
        require_plausible_detector(self.frame(first, index).volume, settings)
        self._require_room(first, index, psf)
        detector = self._detector(first, index, psf)
        if isinstance(psf, TheoreticalPsf) and not warnings:
            psf, warnings = self._with_modality_checked(first, index, psf, detector)
        parameters, chosen = self._estimated(several, index, psf, detector)
        adjustment = doubted = chosen.adjustment
        if chosen.theory and isinstance(psf, TheoreticalPsf):
            found, doubts = self._announce_fit(first, psf, chosen, label)
            psf, warnings = (
                replace(chosen.theory, aberrations=chosen.theory.aberrations or Aberrations()),
                (*warnings, *doubts),
            )
            # A guessed sample may as well lie on the other side of the immersion's index.
            doubted = replace(adjustment, flip=None)
        if adjustment.stretch > 1:
            logger.info(
                f"{label}: the out-of-focus light spreads more slowly than the PSF predicts, so the PSF was stretched "
                f"{adjustment.stretch:.1f} times along Z; measure the PSF from beads if you can, or give --trust-psf "
                "to use it unchanged"
            )
        kernels = self._blur(first, index, psf.model if isinstance(psf, FinalPsf) else psf).kernels
        stop, warnings = objective_of(settings).stopping(kernels), (*warnings, *of_adjustment(doubted, kernels))
        del kernels  # the budget has no room for them beside the adjusted ones
        final = psf if isinstance(psf, FinalPsf) else FinalPsf(psf, adjustment)
        parameters = replace(parameters, stopping=stop)
        if len(self.recordings) > 1 and settings.tol is None and isinstance(objective_of(settings), FusedObjective):
            # At one strength, so that a result does not depend on which others are asked for beside it.
            # And to the full rule, since fixed steps are counted from it.
            usual = replace(settings, strength=1.0), replace(parameters, stopping=replace(stop, sooner=None))
            trials = (self._trial(each, index, final) for each in several)
            pilots = self.engine.each(lambda trial: self.engine.run(pilot, *trial, *usual), trials)
            parameters = in_lockstep(parameters, stop, list(pilots))
        logger.debug("%s: %s, %s", label, parameters, final.adjustment)
        for warning in warnings:
            logger.warning("%s: %s", label, warning.text)
        noise, shift = first.survey(index, self.mends).noise, self.sources.shifts.get(index)
        return ChannelCalibration(index, final, parameters, noise, found, warnings, shift)

    def _blur(self, recording: Recording, index: int, psf: Psf) -> Blur:
        return self.sampler.blur(index, psf, recording.info, self.sources.placement)

    def _require_room(self, recording: Recording, index: int, psf: Psf) -> None:
        blur = self._blur(recording, index, psf)
        self.engine.plan(recording.info.shape, blur.kernels, blur.variation)

    def _with_modality_checked(
        self, recording: Recording, index: int, theory: TheoreticalPsf, detector: Detector
    ) -> tuple[Psf, tuple[Finding, ...]]:
        volume, kernels = self.frame(recording, index).volume, self._blur(recording, index, theory).kernels
        if not (theory.instead and self.engine.run(lacks_haze, volume, kernels, detector)):
            return theory, ()
        if self.engine.settings.trust_psf:
            return theory, (Finding("modality", f"{_NO_HAZE}, so the result is wrong; {_HAZE_CURE}"),)
        warning = Finding("modality", f"{_NO_HAZE}, so it was restored as confocal; {_HAZE_CURE}")
        return theoretical_psf(theory.instead), (warning,)

    def _announce_fit(
        self, recording: Recording, theory: TheoreticalPsf, chosen: Candidate, label: str
    ) -> tuple[str, tuple[Finding, ...]]:
        """Say what the specimen showed of the microscope. Return that, and what is in doubt."""
        from psf.blind import messages

        fitted, first_um = chosen.theory or theory, self.sources.placement.depth_offset_um
        ends_um = max(first_um, 0), max(first_um + (recording.info.shape[0] - 1) * (recording.info.voxel_um[0] or 0), 0)
        if shear := Shear.of(recording.info):
            ends_um = ends_um[0], max(first_um + shear.deepest_um(recording.info.shape), 0)
        found = messages.describe(fitted, theory.microscope, chosen.adjustment.flip is not None)
        advice = messages.advice(fitted, theory.microscope)
        logger.info("%s: the PSF was fitted to the specimen: %s; %s", label, found, advice)
        return found, tuple(messages.doubts(fitted, theory.microscope, ends_um))

    def _trial(self, recording: Recording, index: int, psf: Psf) -> tuple[Volume, Array, Variation | None]:
        """Give the typical frame and its blur."""
        frame, blur = self.frame(recording, index, psf), self._blur(recording, index, psf)
        if (volume := _recorded(frame)).shape != frame.volume.shape:
            return volume, *in_focus(blur.kernels, blur.variation, frame.planes[0])
        return volume, blur.kernels, blur.variation

    def _estimated(
        self, several: Sequence[Recording], index: int, psf: Psf, detector: Detector
    ) -> tuple[Parameters, Candidate]:
        """Fit a theory to the most typical stack, or else take the adjustment on which most of the stacks agree."""
        engine, first = self.engine, several[0]
        voxel_um = None if None in first.info.voxel_um else first.stack.require_voxel_um()
        mean = median(mean_of(self._trial(each, index, psf)[0]) for each in several)
        shear = Shear.of(first.info)
        usual = usual_parameters(detector, mean, *((shear.voxel_um, shear.lean) if shear else (voxel_um,)))
        if not (self.mends and self.frame(first, index).planes):
            return replace(usual, regularisation=replace(usual.regularisation, weight=1.0)), Candidate()

        def choices(stacks: Sequence[Recording], psf: Psf, fits: bool = False) -> list[tuple[Candidate, float | None]]:
            alters = not (engine.settings.trust_psf or isinstance(psf, FinalPsf))
            trials = [self._given(each, index, psf, fits) for each in stacks]
            return list(engine.each(lambda trial: engine.run(choose, *trial, usual, alters), trials))

        votes = choices([first], psf, fits=True)
        if (fitted := votes[0][0].theory) is None:
            votes += choices(several[1:], psf)
        elif not self._has_room(first, index, fitted):
            votes = choices(several, psf)
        counts = Counter(candidate for candidate, _ in votes)
        # In a tie the PSF is altered least.
        agreed = max(counts, key=lambda each: (counts[each], -each.adjustment.size))
        if agreed != Candidate():  # as a later run would that is given the saved PSF
            votes = choices(several, FinalPsf(agreed.theory or psf, agreed.adjustment))
        regularisation = replace(usual.regularisation, weight=median(weight for _, weight in votes if weight))
        return replace(usual, regularisation=regularisation, level=level_of(mean, usual)), agreed

    def _given(self, recording: Recording, index: int, psf: Psf, fits: bool) -> tuple[Volume, GivenBlur]:
        volume, kernels, variation = self._trial(recording, index, psf)
        model = psf.model if isinstance(psf, FinalPsf) else psf
        shear = Shear.of(recording.info) if volume.shape[0] > 1 else None
        kernels, variation = (shear and self._blur(recording, index, psf).upright) or (kernels, variation)
        given = GivenBlur(cast(Shape, volume.shape), kernels, variation, shear=shear)
        if isinstance(model, TheoreticalPsf):
            given = replace(given, is_computed_cone=model.microscope.modality == "widefield")
            if fits and model.aberrations is None and volume.shape[0] > 1:
                voxel_um, depth_um = recording.stack.require_voxel_um(), self.sources.placement.depth_offset_um
                given = replace(given, theory=model, voxel_um=shear.voxel_um if shear else voxel_um, depth_um=depth_um)
        return volume, given

    def _has_room(self, recording: Recording, index: int, fitted: Psf) -> bool:
        try:
            self._require_room(recording, index, fitted)
        except InputError as error:
            logger.warning(
                "the theoretical PSF is used, though one fitted to the specimen would be better, since %s", error
            )
            return False
        return True

    def _detector(self, first: Recording, index: int, psf: Psf) -> Detector:
        """Estimate it from the frames of all stacks. The darkest show the offset best, and brighter ones the gain."""
        frames = [frame for each in self.recordings for frame in each.screenings(index, self.mends)]
        frames = [frame for frame in frames if frame.only_value is None and frame.planes] or frames[:1]
        frames.sort(key=lambda frame: frame.darkness)
        ranks = np.unique(np.linspace(0, len(frames) - 1, _MOST_FRAMES).round().astype(int))
        known = psf.detector
        if self.sources.bead_channel is not None:
            beads = first.screened_frame(self.sources.bead_channel, (0, 0), True).volume
            known = detector_in_the_dark(beads, estimate_detector([beads], Settings()))
        blur, settings = self._blur(first, index, psf), self.engine.settings
        volumes = [_recorded(self._mended(frames[rank], blur)) for rank in ranks]
        detector = self.engine.run(estimate_detector, volumes, settings, known)
        if self.mends and detector.censored and detector.offset < 0 and settings.offset is None:
            return self.engine.run(with_clipped_depth, detector, *self._trial(first, index, psf))
        return detector

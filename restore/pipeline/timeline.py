"""Settle the drift and the bleaching of each position of a time series, and say what was found."""

import logging
from dataclasses import dataclass, field

import numpy as np

from restore.arrays import Array
from restore.checks.findings import Finding
from restore.geometry.drift import Drift
from restore.operators.haze import focus_widths
from restore.pipeline.blurs import Sampler
from restore.pipeline.calibration import Calibration
from restore.pipeline.part import Part
from restore.pipeline.recording import Frame, Recording
from restore.pipeline.series import Series
from restore.pipeline.statistics import Record
from restore.settings import flag
from restore.solving.objectives import objective_of
from restore.stacks.colors import channels_in_use

logger = logging.getLogger(__name__)

_SIGMAS_PER_FWHM = 0.425
# Of the frames. If more than this share was not matched, the drift is not known.
_MOST_UNMATCHED = 0.2


@dataclass
class Timeline:
    """It corrects what was asked for from the whole series, so that a preview agrees; of the rest it gives notice."""

    recording: Recording
    calibration: Calibration
    sampler: Sampler
    part: Part
    # These are filled by `settle`: by position, by channel and position, and as a summary holds them.
    drifts: dict[int, Drift] = field(default_factory=dict)
    factors: dict[tuple[int, int], Array] = field(default_factory=dict)
    record: Record = field(default_factory=dict)
    warnings: list[Finding] = field(default_factory=list)

    def settle(self) -> None:
        info, settings, part = self.recording.info, self.calibration.settings, self.part
        if info.times == 1:
            for name in (name for name in ("correct_drift", "correct_bleaching") if getattr(settings, name)):
                logger.warning("%s has no effect, since %s has one time point", flag(name), self.recording.name)
            return
        mends, looks = objective_of(settings).models_noise, part.region == self.recording.whole and len(part.times) > 1
        for position in range(info.positions):
            whole, shown = (Series(self.recording, position, times, mends) for times in (range(info.times), part.times))
            where = f"at position {position + 1}, " * (info.positions > 1)
            if settings.correct_drift:
                self._follow(whole, where)
            elif looks and self.calibration.channels:
                self._mention_drift(shown, where)
            for channel in self.calibration.channels:
                label, offset = (
                    f"channel {info.channel_label(channel.index)}: {where}",
                    channel.parameters.detector.offset,
                )
                if settings.correct_bleaching:
                    self._even_out(whole, channel.index, offset, label)
                elif looks and (lost := shown.seen_bleaching(channel.index, offset)):
                    logger.info(
                        "%sthe intensity falls by over %.0f%% through the series; if that is bleaching, give "
                        "--correct-bleaching",
                        label,
                        100 * lost,
                    )

    def factor(self, channel: int, frame: Frame) -> float:
        factors = self.factors.get((channel, frame[1]))
        return 1.0 if factors is None else float(factors[frame[0]])

    def _sigmas(self) -> Array:
        if not self.calibration.channels:
            return np.ones(3)
        first = self.calibration.channels[0]
        blur = self.sampler.blur(first.index, first.psf, self.recording.info, self.calibration.placement)
        return _SIGMAS_PER_FWHM * focus_widths(blur.kernels)

    def _in_file(self, shifts: Array) -> Array:
        return np.asarray(shifts * (-1 if self.recording.info.deep_first else 1, 1, 1) + 0.0)

    def _mention_drift(self, series: Series, where: str) -> None:
        if (shift := series.seen_drift(self.calibration.channels[0].index, self._sigmas())) is not None:
            text = "%sthe specimen drifts by %.1f, %.1f, %.1f voxels (Z, Y, X); give --correct-drift to undo that"
            logger.info(text, where, *self._in_file(shift.round(1)))

    def _follow(self, series: Series, where: str) -> None:
        stack, given = self.recording.stack, self.calibration.settings.drift_channel
        if given is None:
            in_use = channels_in_use(stack)
            fluorescent = [index for index in in_use if not stack.info.channel_optics(index).transmitted]
            index = series.steadiest(fluorescent or in_use, self._sigmas())
        else:
            index = stack.channel_index(given) if isinstance(given, str) else stack.channel_from_0(given)
        drift = self.drifts[series.position] = series.drift(index, self._sigmas())
        shifts, unmatched = self._in_file(drift.shifts), (np.flatnonzero(~drift.found) + 1).tolist()
        record = {"channel": index + 1, "shifts": shifts.round(3).tolist(), "unmatched": unmatched}
        self.record.setdefault("drift", []).append({"position": series.position + 1, **record})
        label, greatest = stack.info.channel_label(index), np.abs(shifts).max(axis=0)
        logger.info(
            "%scorrected a drift of up to %.1f, %.1f, %.1f voxels (Z, Y, X), measured in channel %s",
            where,
            *greatest,
            label,
        )
        if unmatched:
            text = f"{where}frame {unmatched[0]}{f' and {len(unmatched) - 1} more' * (len(unmatched) > 1)} "
            text += (
                f"could not be registered in channel {label}, so the drift there is taken from the neighbouring frames"
            )
            if len(unmatched) <= _MOST_UNMATCHED * len(shifts):
                logger.info(text)
            else:
                self.warnings.append(
                    Finding("drift", f"{text}; choose a channel that changes less with --drift-channel")
                )
                logger.warning(self.warnings[-1].text)

    def _even_out(self, series: Series, index: int, offset: float, label: str) -> None:
        light, left = series.bleaching(index, offset, self.drifts.get(series.position))
        self.factors[index, series.position] = 1 / left
        measured = [None if np.isnan(each) else float(f"{each:.6g}") for each in light]
        record = {
            "position": series.position + 1,
            "channel": index + 1,
            "light": measured,
            "factors": (1 / left).round(5).tolist(),
        }
        self.record.setdefault("bleaching", []).append(record)
        logger.info(
            "%scorrected a bleaching of %.0f%%, multiplying frames by up to %.2f",
            label,
            100 * (1 - left[-1]),
            1 / left[-1],
        )

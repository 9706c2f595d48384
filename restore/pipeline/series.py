"""What changes over a time series: its drift and its bleaching, measured for a correction or for a word of notice."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from restore.arrays import Array, Volume
from restore.damage import Screening
from restore.geometry import drift
from restore.geometry.bleaching import fitted_decay
from restore.geometry.drift import Drift
from restore.pipeline.recording import Recording, spread_by_contrast

# A run that corrects nothing looks at so many frames.
_SAMPLED_FRAMES = 4
# In voxels, and as a share of the light. From here on a fixed region or threshold would mislead.
_MUCH_DRIFT, _MUCH_BLEACHING = 2.0, 0.2
_FEWEST_FRAMES = 5  # fewer do not tell a decay from a transient


@dataclass(frozen=True)
class Series:
    """The frames of one position at these time points."""

    recording: Recording
    position: int
    times: Sequence[int]
    mends: bool

    def frames(self, channel: int) -> list[Screening]:
        return [self.recording.screened_frame(channel, (time, self.position), self.mends) for time in self.times]

    def steadiest(self, channels: Sequence[int], sigmas: Array) -> int:
        """Choose the channel whose frames match best over a long time, and so show least of their own motion."""

        def steadiness(channel: int) -> float:
            frames = self.frames(channel)
            lit = _lit(frames)
            early, late = (frames[lit[len(lit) * quarter // 4]].volume for quarter in (1, 3))
            return drift.steadiness(early, late, sigmas)

        return max(channels, key=steadiness) if len(channels) > 1 else channels[0]

    def drift(self, channel: int, sigmas: Array) -> Drift:
        frames = self.frames(channel)
        # In a dim series, noise alone gives an empty frame much of the others' contrast.
        clear = spread_by_contrast([each.contrast for each in frames], 3)[-1]
        return drift.follow([each.volume for each in frames], clear, sigmas)

    def bleaching(self, channel: int, offset: float, moved: Drift | None) -> tuple[Array, Array]:
        """Give each frame's light, and the share of it that bleaching has left."""
        frames = self.frames(channel)
        light = np.array([frame.mean for frame in frames])
        if moved:  # what drifts out of view has not faded
            low, high = -moved.shifts.min(axis=0), self.recording.info.shape - moved.shifts.max(axis=0)
            for number in np.flatnonzero(np.isfinite(light) & (low + 1 <= high).all()):
                light[number] = _mean_within(
                    frames[number].volume, *(end + moved.shifts[number] for end in (low, high))
                )
        return light - offset, fitted_decay(light - offset)

    def seen_drift(self, channel: int, sigmas: Array) -> Array | None:
        """Give the greatest shift among a few frames, if that is much."""
        frames = self.frames(channel)
        lit = _lit(frames)
        picked = np.unique(np.linspace(0, len(lit) - 1, _SAMPLED_FRAMES).round().astype(int))
        shifts = drift.coarse_shifts([frames[lit[each]].volume for each in picked], sigmas)
        greatest = shifts[np.abs(shifts).max(axis=1).argmax()]
        return np.asarray(greatest) if np.abs(greatest).max() >= _MUCH_DRIFT else None

    def seen_bleaching(self, channel: int, offset: float) -> float | None:
        """Give the share of the light that is lost, if that is much, and the light falls steadily."""
        light = np.array([frame.mean for frame in self.frames(channel)]) - offset
        if len(light := light[light > 0]) < _FEWEST_FRAMES:
            return None
        levels = np.array([np.median(part) for part in np.array_split(light, _FEWEST_FRAMES)])
        lost = float(1 - levels[-1] / levels[0])
        return lost if lost >= _MUCH_BLEACHING and (np.diff(levels) < 0).sum() >= _FEWEST_FRAMES - 2 else None


def _mean_within(volume: Volume, low: Array, high: Array) -> float:
    """Average over a box whose faces may cut through voxels."""
    planes, rows, columns = (
        np.clip(np.minimum(np.arange(length) + 1 - start, stop - np.arange(length)), 0, 1)
        for length, start, stop in zip(volume.shape, low, high, strict=True)
    )
    total = count = 0.0
    for z in np.flatnonzero(planes).tolist():
        plane = volume[z : z + 1, :, :][0]
        total += planes[z] * (rows @ np.nan_to_num(plane) @ columns)
        count += planes[z] * (rows @ np.isfinite(plane) @ columns)
    return total / count if count else np.nan


def _lit(frames: Sequence[Screening]) -> list[int]:
    return sorted(spread_by_contrast([frame.contrast for frame in frames], len(frames)))

"""A calibration is all that is estimated for a restoration, as plain data."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

from psf.models.final import FinalPsf
from restore.checks.findings import Finding
from restore.errors import InputError
from restore.estimation.detector.agreement import NoiseSample
from restore.estimation.parameters import Parameters
from restore.geometry.chromatic import ChromaticShift
from restore.settings import SETTLED, Settings, flag
from restore.solving.objectives import objective_of
from restore.stacks import RecordedOptics, StackInfo
from restore.stacks.info import VoxelSize
from restore.stacks.skew import Skew

# Voxel sizes and optics that differ by a smaller share were rounded, or read from a focus drive.
_SAME = 0.01


@dataclass(frozen=True)
class Placement:
    """Where a stack lies on the PSF's scale of depth, and in its field."""

    depth_offset_um: float = 0.0
    field_offset_um: tuple[float, float] | None = None


@dataclass(frozen=True)
class Acquisition:
    """How a stack was recorded, as far as its file says."""

    voxel_um: VoxelSize
    is_plane: bool
    channel_names: tuple[str, ...]
    optics: tuple[RecordedOptics, ...]
    skew: Skew | None = None

    @classmethod
    def of(cls, info: StackInfo) -> Self:
        is_plane, channels = info.shape[0] == 1, range(info.channels)
        voxel_um = None if is_plane else info.voxel_um[0], *info.voxel_um[1:]
        names, optics = tuple(map(info.channel_name, channels)), tuple(map(info.channel_optics, channels))
        return cls(voxel_um, is_plane, names, optics, info.skew)

    def difference(self, other: Self, *, strict: bool = False) -> str | None:
        """Say what the `other` has in place of this. A fact that only one of them records counts only if `strict`."""
        ours, theirs = self._facts(), other._facts()
        for name in ours:  # the number of channels comes first
            own, its = ours[name], theirs[name]
            are_numbers = isinstance(own, float) and isinstance(its, float)
            same = math.isclose(own, its, rel_tol=_SAME) if are_numbers else own == its
            if not same and (strict or (own and its)):
                own, its = (f"{each:.4g}" if isinstance(each, float) else each or "unknown" for each in (own, its))
                return f"its {name} is {its}, not {own}"
        return None

    def _facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"number of channels": len(self.channel_names)}
        facts["kind"] = "a single plane" if self.is_plane else "a Z stack"
        # A scan may go either way, and is turned round before it is restored.
        facts["skew"] = f"{abs(self.skew.angle_deg):g}° along {self.skew.axis.upper()}" if self.skew else "none"
        facts |= {f"voxel size in {axis}": size for axis, size in zip("ZYX", self.voxel_um, strict=True)}
        for number, (name, optics) in enumerate(zip(self.channel_names, self.optics, strict=True), start=1):
            facts[f"name of channel {number}"] = name
            facts |= {f"{key.replace('_', ' ')} in channel {number}": value for key, value in asdict(optics).items()}
        return facts


@dataclass(frozen=True)
class ChannelCalibration:
    index: int
    psf: FinalPsf
    parameters: Parameters
    # Of the most typical stack, to hold others against.
    noise_sample: NoiseSample | None
    # What the specimen showed of a theoretical PSF, if anything.
    found: str
    warnings: tuple[Finding, ...]
    chromatic_shift: ChromaticShift | None = None


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """All that `calibrate` estimated, as plain data. `save_calibration` keeps it, and `apply` restores with it.

    - `stacks`: the names of those that it was made for. `acquisition`: their voxel size, channels, optics and skew.
    - `channels`: for each that is restored, its `index`, its final `psf`, its `chromatic_shift`, and `parameters` with
      the detector, the regularisation's weight and the rule for stopping. `copied`: the channels of transmitted light.
    - `settings`, `placement`: the options that it was made with, which `apply` takes unless it is given others.
    """

    stacks: tuple[str, ...]
    acquisition: Acquisition
    settings: Settings
    placement: Placement
    copied: tuple[int, ...]
    channels: tuple[ChannelCalibration, ...]

    @property
    def written(self) -> list[int]:
        return sorted([*self.copied, *(channel.index for channel in self.channels)])

    def with_options(self, **options: Any) -> Self:
        """Change how it is solved. Another algorithm or tolerance brings its own rule for stopping."""
        settings = replace(self.settings, **options)
        for name in SETTLED:
            if getattr(settings, name) != getattr(self.settings, name):
                raise InputError(
                    f"{flag(name)} is settled by the calibration; leave it out, or calibrate again with it"
                )
        old, new = (objective_of(each).settings for each in (self.settings, settings))
        same = all(getattr(old, name) == getattr(new, name) for name in ("backend", "variant", "penalty", "tol"))

        def solved_anew(parameters: Parameters) -> Parameters:
            if not (same and (stop := parameters.stopping)):
                return replace(parameters, stopping=None, lockstep=None)
            return replace(parameters, stopping=replace(stop, max_iterations=new.max_iterations or stop.max_iterations))

        channels = tuple(replace(each, parameters=solved_anew(each.parameters)) for each in self.channels)
        return replace(self, settings=settings, channels=channels)

    def fitted_to(self, info: StackInfo, name: str, channels: list[int]) -> Self:
        """Keep only these `channels`, if any are named, and refuse a stack that was recorded in another way."""
        if difference := self.acquisition.difference(Acquisition.of(info)):
            raise InputError(f"{name} does not suit the calibration: {difference}; calibrate on a stack like it")
        for index in set(channels) - set(self.written):
            raise InputError(f"the calibration lacks channel {info.channel_label(index)}; calibrate again with it")
        kept = channels or self.written
        own = tuple(each for each in self.channels if each.index in kept)
        return replace(self, channels=own, copied=tuple(index for index in self.copied if index in kept))

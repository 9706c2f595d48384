"""Gather the evidence on one channel of a stack, and give its figures in the form that a summary stores."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from restore.arrays import Region, Triple, corner_of, region_at
from restore.evidence.crop import Crop, Effort, Focus
from restore.operators.haze import focus_widths
from restore.pipeline.blurs import Blur
from restore.pipeline.recording import Recording
from restore.pipeline.statistics import Record
from restore.settings import Settings
from restore.tiles import Engine, Job

if TYPE_CHECKING:
    from restore.evidence.gathering import Evidence

# What a channel's record holds if it gave no evidence.
NO_EVIDENCE: Record = dict.fromkeys(("resolution", "disagreement", "recovery"))


@dataclass(frozen=True)
class Examination:
    evidence: "Evidence"
    # The crop, with its planes counted as in the file. The evidence has its shallowest plane first.
    region: Region
    focus: Focus
    # The detector's counts per photon, or 0 if the stack does not show it.
    gain: float

    @property
    def record(self) -> Record:
        crop = {"crop": [[run.start + 1, run.stop] for run in self.region]}
        found = self.evidence.disagreement
        doubtful = int(np.count_nonzero(~found.stand_out))
        disagreement = {"share": round(found.overall, 3), "peaks": len(found.peaks), "doubtful_peaks": doubtful}
        parts = {"resolution": self._resolution(), "disagreement": disagreement, "recovery": self._recovery()}
        return {name: part and part | crop for name, part in parts.items()}

    def _resolution(self) -> Record | None:
        if not (found := self.evidence.resolution):
            return None

        def both(field: str, digits: int = 0, suffix: str = "_nm") -> Record:
            values = {name: getattr(found.get(name), field, None) for name in ("lateral", "axial")}
            return {name + suffix: value and round(value, digits) for name, value in values.items()}

        lengths = {name: both(f"{name}_nm") for name in ("before", "after", "limit")}
        return lengths | {"shared_error": both("shared", 2, "")}

    def _recovery(self) -> Record | None:
        if not (recovery := self.evidence.recovery):
            return None
        rows = [
            {
                "light": each.light,
                "photons": float(f"{each.light / self.gain:.2g}") if self.gain else None,
                "peak": float(f"{each.peak:.2g}"),
                "added": len(each.kept),
                "kept": int(each.kept.sum()),
                "recovered": round(float(np.median(each.recovered)), 2),
                "recovered_quartiles": np.quantile(each.recovered, (0.25, 0.75)).round(2).tolist(),
            }
            for each in recovery.brightnesses
        ]
        dimmest = None if recovery.dimmest_kept is None else rows[recovery.dimmest_kept]
        return {"dimmest_kept": dimmest, "background": float(f"{recovery.background:.3g}"), "spots": rows}


def examination(
    job: Job,
    recording: Recording,
    region: Region,
    extent: Region,
    blur: Blur,
    engine: Engine,
    settings: Settings,
    effort: Effort,
) -> Examination:
    """The `job` restores the `extent` of the recording, and the crop is taken from the `region` within that."""
    from restore.evidence.gathering import gather

    corner = np.array(corner_of(extent))
    within = region_at(corner_of(region) - corner, (run.stop - run.start for run in region))
    widths = focus_widths(blur.upright[0] if blur.upright else blur.kernels)
    focus = Focus(widths, _voxel_um(job, recording), job.shear)
    crop = Crop.of(job, within, settings, effort, focus)
    place = recording.upright(region_at(corner + corner_of(crop.region), crop.observed.shape))
    return Examination(engine.run(gather, crop), place, focus, job.parameters.detector.gain)


def _voxel_um(job: Job, recording: Recording) -> Triple | None:
    depth, height, width = job.shear.voxel_um if job.shear else recording.info.voxel_um
    return (depth or 1.0, height, width) if height and width and (depth or recording.info.shape[0] == 1) else None

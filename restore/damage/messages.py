"""Tell the user what was left out of some volumes, and what was corrected in them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from restore.arrays import Array
from restore.damage.labels import Label
from restore.damage.proof import TRACE
from restore.damage.screening import Screening
from restore.damage.stretches import runs_of
from restore.text import figure

_REASONS = {
    Label.NAN: "are NaN or infinite",
    Label.FILLED: "hold a fill value",
    Label.DARK: "got little or no light",
    Label.DOUBTFUL: "repeat another plane or border on a filled region",
}
# How the lines begin that tell of a change to the recording.
CORRECTIONS = ("removed", "moved", "evened out")
_MOST_LISTED = 6  # runs of planes or frames, so that the line stays short


class Remark(NamedTuple):
    text: str
    # If more than a trace of the light was altered or dropped: the kind of warning, and what the user can do.
    kind: str | None = None
    advice: str = ""


def remarks(
    screenings: Sequence[Screening], frames: Sequence[int] = (), planes: Sequence[int] = ()
) -> Iterator[Remark]:
    """Describe one volume or a channel's frames. `frames` and `planes` are their indices in the file, if not all."""
    if all(each.only_value is not None and each.planes for each in screenings):
        yield Remark(f"every voxel holds {figure(screenings[0].only_value or 0, 6)}, so there is nothing to restore")
    if any(each.is_one_plane for each in screenings):
        text = "every plane repeats the first, noise and all, so that one was restored in 2D and repeated"
        yield Remark(text, "repeated", "check how the stack was converted")
    counts = {label: np.array([each.left_out(label) for each in screenings]) for label in _REASONS}
    if reasons := [f"{count.sum():,} that {_REASONS[label]}" for label, count in counts.items() if count.any()]:
        _, rows, columns = screenings[0].mended.shape
        shares = np.sum(list(counts.values()), axis=0) / (rows * columns)
        text = f"left out voxels that hold no measurement: {', '.join(reasons)} ({_where(shares, frames, planes)})"
        # NaN is the user's own choice, and a blank frame has no light to lose.
        lost = (shares - counts[Label.NAN] / (rows * columns))[[each.only_value is None for each in screenings]]
        kind = "left_out" if (lost.mean(axis=1) > TRACE).any() else None
        yield Remark(
            text,
            kind,
            "do not measure there, since narrow gaps are filled in from their surroundings and wide ones are zero",
        )
    for axis, lines in ((2, "rows"), (1, "columns")):
        found = [
            (float(part.offsets.std()), float(np.nanmean(each.cells) - each.lowest))
            for each in screenings
            for part in each.mended.stripes
            if part.offsets.shape[axis] == 1
        ]
        if found:
            size, light = np.median(found, axis=0)
            kind = "stripes" if size > TRACE * light else None
            yield Remark(
                f"removed stripes of about {figure(size, 2)} counts along the camera's {lines}",
                kind,
                "check the camera's fixed-pattern correction",
            )
    if shifts := [each.mended.odd_row_shift for each in screenings if each.mended.odd_row_shift]:
        text = f"moved every other row by {np.median(shifts):g} pixels to align it with its neighbours"
        yield Remark(text, "odd_rows", "check the scanner's bidirectional phase")
    if gains := [each.mended.flicker[0] for each in screenings if each.mended.flicker]:
        kind = "flicker" if np.std(gains) > TRACE else None
        yield Remark(
            f"evened out a flicker of {np.std(gains):.1%} from plane to plane", kind, "check the lamp and the shutter"
        )


def _where(shares: Array, frames: Sequence[int], planes: Sequence[int]) -> str:
    """`shares` has what is left out of each plane of each frame."""
    whole = shares == 1
    blank = whole.all(axis=1)
    places = [f"{shares.mean():.2%} in all"]
    if len(blank) > 1 and blank.any():
        places.append(f"all of {_listed('frame', blank, frames)}")
    if (dropped := whole[~blank].any(axis=0)).any():
        within = f" in {_listed('frame', whole.any(axis=1) & ~blank, frames)}" if len(blank) > 1 else ""
        places.append(f"all of {_listed('plane', dropped, planes)}{within}")
    return "; ".join(places)


def _listed(noun: str, chosen: Array, indices: Sequence[int]) -> str:
    """Count from 1, and draw runs together."""
    chosen = np.bincount(np.compress(chosen, indices)) > 0 if indices else chosen
    runs = [f"{stop}" if stop == start + 1 else f"{start + 1} to {stop}" for start, stop in runs_of(chosen)]
    return f"{noun}{'s' * int(chosen.sum() > 1)} {', '.join(runs[:_MOST_LISTED])}{', ...' * (len(runs) > _MOST_LISTED)}"

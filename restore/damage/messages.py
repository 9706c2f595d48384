"""Tell the user what was left out of some volumes, and what was corrected in them."""

from collections.abc import Iterator, Sequence

import numpy as np

from restore.arrays import Array
from restore.damage.labels import Label
from restore.damage.screening import Screening
from restore.damage.stretches import runs_of

_REASONS = {
    Label.NAN: "are NaN or infinite",
    Label.FILLED: "hold a fill value",
    Label.DARK: "got no light",
    Label.DOUBTFUL: "repeat a plane or are mixed with a fill",
}
# How the lines begin that tell of a change to the recording.
CORRECTIONS = ("took off", "moved", "evened out")
_MOST_LISTED = 6  # runs of planes or frames, so that the line stays short


def describe(screenings: Sequence[Screening], frames: Sequence[int] = (), planes: Sequence[int] = ()) -> Iterator[str]:
    """Describe one volume or a channel's frames. `frames` and `planes` are their indices in the file, if not all."""
    if all(each.only_value is not None and each.planes for each in screenings):
        yield f"every voxel holds {screenings[0].only_value:g}, so there is nothing to restore"
    counts = {label: np.array([each.left_out(label) for each in screenings]) for label in _REASONS}
    if reasons := [f"{count.sum():,} that {_REASONS[label]}" for label, count in counts.items() if count.any()]:
        _, rows, columns = screenings[0].mended.shape
        shares = np.sum(list(counts.values()), axis=0) / (rows * columns)
        yield f"left out voxels that are no measurements: {', '.join(reasons)} ({_where(shares, frames, planes)})"
    for axis, lines in ((2, "rows"), (1, "columns")):
        found = [part.offsets for each in screenings for part in each.mended.stripes if part.offsets.shape[axis] == 1]
        if found:
            yield f"took off offsets of about {np.median([part.std() for part in found]):.2g} that whole {lines} share"
    if shifts := [each.mended.odd_row_shift for each in screenings if each.mended.odd_row_shift]:
        yield f"moved every other row back by {np.median(shifts):g} pixels; check the scanner's bidirectional phase"
    if gains := [each.mended.flicker[0] for each in screenings if each.mended.flicker]:
        yield f"evened out a flicker of {np.std(gains):.1%} from plane to plane"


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

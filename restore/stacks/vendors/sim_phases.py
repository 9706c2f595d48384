"""Telling raw structured illumination, whose phases a file calls Z, from a stack."""

from collections.abc import Sequence

import numpy as np

from restore.arrays import Array
from restore.stacks.contents import Planes

_SIDE = 256  # of the middle square that is looked at, in pixels; a round figure that bounds the time
# In cycles a pixel. Slower changes from plane to plane are those of defocus.
_LEAST_FREQUENCY = 0.08
# In power, over the median at that frequency. Noise alone gives about 15 among so many frequencies.
_LEAST_PEAK = 100


def shows_phases(planes: Planes, numbers: Array, focus_um: Sequence[float]) -> bool:
    """Say whether the focus stands still for three or five planes at a time, or stripes shift across them."""
    for phases in (5, 3):
        if len(numbers) % (3 * phases):  # each at three angles
            continue
        if len(set(focus_um[:phases])) == 1 and len(set(focus_um[: phases + 1])) == 2:
            return True
        groups = numbers.reshape(-1, phases)
        # The middle of the first angle's stack, or of all three.
        if any(_stripes_shift(planes, groups[len(groups) // parts]) for parts in (6, 2)):
            return True
    return False


def _stripes_shift(planes: Planes, numbers: Array) -> bool:
    """Say whether one fine frequency stands far out, and its phase runs through one or two cycles over these planes."""
    rows, columns = (
        range(max(size - _SIDE, 0) // 2, (size + min(size, _SIDE)) // 2) for size in (planes.height, planes.width)
    )
    window = np.outer(np.hanning(len(rows)), np.hanning(len(columns)))
    # The first axis counts the cycles.
    power = np.abs(np.fft.fftn(np.nan_to_num(planes.read(numbers.tolist(), rows, columns)) * window)) ** 2
    frequency = np.hypot(np.fft.fftfreq(len(rows))[:, None], np.fft.fftfreq(len(columns)))
    moving = power[1:].max(axis=0)
    # Stripes in the specimen stand still, and flicker moves both ways alike.
    pure = moving > 2 * (power.sum(axis=0) - moving)
    rings = (frequency * 16).astype(int)
    return any(
        moving[ring & pure].max(initial=0) > _LEAST_PEAK * np.median(moving[ring])
        for ring in ((rings == number) & (frequency > _LEAST_FREQUENCY) for number in np.unique(rings))
        if ring.any()
    )

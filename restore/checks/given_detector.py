"""Hold the figures that were given for the detector against the stack, since absurd ones give an image of zero."""

import numpy as np

from restore.arrays import Volume
from restore.errors import InputError
from restore.estimation.crop import highest_contrast_crop
from restore.settings import Settings, flag
from restore.text import figure

# A true offset lies below the values, and the noise or one photon within their range. These multiples of that allow for
# smoothing, and for a channel that got no light.
_MOST = {"offset": 2, "read_noise": 2, "gain": 10}


def require_plausible_detector(volume: Volume, settings: Settings) -> None:
    given = {name: value for name in _MOST if (value := getattr(settings, name))}
    if not given:
        return
    crop = volume[highest_contrast_crop(volume)]
    values = crop[np.isfinite(crop)]
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    for name, value in given.items():
        if low < high and abs(value) > _MOST[name] * (max(-low, high) if name == "offset" else high - low):
            raise InputError(
                f"{flag(name)} {figure(value, 6)} is far too large for this stack, whose values run from about "
                f"{figure(low, 6)} to {figure(high, 6)}; give it in the stack's own counts, or leave it out to have "
                "it estimated"
            )

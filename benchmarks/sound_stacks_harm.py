"""What screening costs stacks that have no fault, and which of them get a warning.

    python -m benchmarks.sound_stacks_harm [WORD ...] [--seed N] [--count N] [--real FOLDER] [--true-offset]

Words pick the stacks whose names hold them all. A stack that screening touched is restored again without it.
"""

import argparse
import itertools
import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import restore
from benchmarks.sound_stacks import COUNT, SoundStack, real_crops, sound_stacks
from benchmarks.tables import print_table
from restore.arrays import Array
from restore.damage import Screening, screen
from restore.estimation.exclusions import Exclusions
from restore.simulation.scores import score

MOST_DB, MOST_LIGHT = 0.3, 0.03
# These tell of how a sound stack was exposed: with nothing dark in it, or beyond the detector's range.
_OF_EXPOSURE = {"offset", "saturated"}


@dataclass(frozen=True)
class Harm:
    # What screening did, in the run's words.
    touched: tuple[str, ...]
    warnings: tuple[str, ...]
    # Against the truth, so 0 for a real file.
    lost_db: float = 0.0
    # By how much further the total light is from the truth's, as a share. A real file goes by the unscreened result.
    lost_light: float = 0.0

    @property
    def matters(self) -> bool:
        return self.lost_db > MOST_DB or self.lost_light > MOST_LIGHT

    @property
    def is_blamed(self) -> bool:
        return bool(set(self.warnings) - _OF_EXPOSURE)


def restored(stack: SoundStack, **options: Any) -> restore.Result:
    calibration = restore.calibrate(stack.recorded, stack.kernel, voxel_um=stack.voxel_um, workers=1, **options)
    return restore.apply(stack.recorded, calibration, workers=1)


@contextmanager
def no_screening() -> Iterator[None]:
    """Take every voxel for a measurement, hot and saturated ones too."""
    with (
        mock.patch("restore.pipeline.recording.screen", lambda volume, **_: screen(volume, nan_only=True)),
        mock.patch.object(Screening, "seen_through", lambda self, *_: self),
        mock.patch("restore.estimation.parameters.find_exclusions", return_value=Exclusions(None, {})),
    ):
        yield


def harm_to(stack: SoundStack, **options: Any) -> Harm:
    result = restored(stack, **options)
    record, kinds = result.statistics[0], tuple(warning.kind for warning in result.warnings)
    excluded = record["volumes"][0]["excluded"]
    touched = (*record["damage"], *(f"{excluded[kind]} {kind}" for kind in ("hot", "saturated") if excluded[kind]))
    if not touched:
        return Harm(touched, kinds)
    with no_screening():
        plain = _image(restored(stack, **options))
    if stack.truth is None:
        return Harm(touched, kinds, 0.0, abs(float(_image(result).sum() / plain.sum()) - 1))
    before, after = (score([(stack.truth, image)]) for image in (plain, _image(result)))
    light = abs(after.intensity_ratio - 1) - abs(before.intensity_ratio - 1)
    return Harm(touched, kinds, before.snr_db - after.snr_db, light)


def _image(result: restore.Result) -> Array:
    assert result.image is not None
    return result.image


def rows(stacks: Iterable[SoundStack], true_offset: bool, harms: list[Harm]) -> Iterator[list[str]]:
    yield ["stack", "dB lost", "light lost", "warnings", "what screening did"]
    for stack in stacks:
        harms.append(harm := harm_to(stack, offset=stack.offset if true_offset else None))
        figures = f"{harm.lost_db:.2f}" + " HARMED" * harm.matters, f"{harm.lost_light:.1%}"
        yield [stack.name, *figures, ", ".join(harm.warnings), "; ".join(harm.touched)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("words", nargs="*", metavar="WORD")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=COUNT, help="how many stacks to simulate")
    parser.add_argument("--real", type=Path, metavar="FOLDER", help="add crops of the public files in this folder")
    parser.add_argument("--true-offset", action="store_true", help="give each simulated detector's offset")
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    stacks = itertools.chain(
        sound_stacks(given.count, given.seed), real_crops(given.real, given.seed) if given.real else ()
    )
    harms: list[Harm] = []
    picked = (stack for stack in stacks if all(word in stack.name for word in given.words))
    print_table("Harm against no screening", rows(picked, given.true_offset, harms))
    kinds = Counter(kind for harm in harms for kind in harm.warnings)
    print(
        f"\n{len(harms)} stacks: {sum(bool(harm.touched) for harm in harms)} touched, "
        f"{sum(harm.matters for harm in harms)} harmed by over {MOST_DB} dB or {MOST_LIGHT:.0%} of their light "
        f"(at worst {max((harm.lost_db for harm in harms), default=0):.2f} dB and "
        f"{max((harm.lost_light for harm in harms), default=0):.1%}), "
        f"{sum(harm.is_blamed for harm in harms)} warned of a fault, and {sum(bool(harm.warnings) for harm in harms)} "
        f"of anything: {dict(kinds.most_common())}"
    )


if __name__ == "__main__":
    main()

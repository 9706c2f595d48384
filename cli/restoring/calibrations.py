"""Which calibration each stack of a run gets: a file's, its group's, its own, or one that an earlier run kept."""

import hashlib
import json
import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from cli.messages import about
from cli.progress import Meter
from cli.restoring.psfs import Psfs, placement_of
from cli.restoring.recipe import Recipe
from cli.restoring.request import Request
from cli.restoring.targets import Target
from restore.errors import InputError, WorkError
from restore.pipeline import calibration_file, grouping
from restore.pipeline.blurs import Sampler
from restore.pipeline.calibrating import calibrate
from restore.pipeline.calibration import Calibration
from restore.pipeline.recording import Recording
from restore.settings import CORRECTIONS
from restore.solving.objectives import objective_of
from restore.stacks import open_stack
from restore.stacks.output.atomic import atomic_path
from restore.tiles import Checkpoint, Engine
from restore.version import installed_version

logger = logging.getLogger(__name__)

# These options leave a calibration as it is.
_AFTERWARDS = ("strength", "dtype", "device", "workers", "memory", "region", "time", "calibrate", *CORRECTIONS)
# A larger batch is screened twice, since what screening finds would crowd the memory.
_MOST_REMEMBERED = 200


class Calibrations:
    def __init__(self, request: Request) -> None:
        self._request, self._psfs = request, Psfs(request.recipe, request.typed)
        self._mends = objective_of(request.settings).models_noise
        self._recordings: dict[str, Recording] = {}
        self._shared: dict[str, Calibration | Exception] = {}
        self.sampler = Sampler()

    def recording(self, target: Target) -> Recording:
        if target.title not in self._recordings:
            recipe, series = self._request.recipe, target.series or self._request.recipe.series
            stack = open_stack(
                target.path,
                axes=recipe.axes,
                voxel_um=recipe.voxel_um,
                z_order=recipe.z_order,
                skew_angle=recipe.skew_angle,
                skew_axis=recipe.skew_axis,
                series=series,
            )
            stack.require_restorable()
            skew = self._request.calibration.acquisition.skew if self._request.calibration else None
            self._recordings[target.title] = Recording(stack, f"{target.path}{target.part}").skewed_like(skew)
        return self._recordings[target.title]

    def channels(self, recording: Recording) -> tuple[list[int], list[int]]:
        """List the channels that will be restored, and all that will be written."""
        if self._request.calibration:
            given = given_for(self._request.calibration, self._request.recipe, recording)
            return [each.index for each in given.channels], given.written
        sources = self._psfs.sources(recording)
        return list(sources.psfs), sorted([*sources.psfs, *sources.copied])

    def of(
        self, target: Target, engine: Engine, sampler: Sampler, meter: Meter, checkpoint: Checkpoint | None = None
    ) -> tuple[Calibration, bool]:
        """Return the stack's calibration, and whether the stack is one that it was made for."""
        recording = self.recording(target)
        if self._request.calibration:
            return given_for(self._request.calibration, self._request.recipe, recording), False
        if isinstance(shared := self._shared.get(target.title), Exception):
            raise shared
        if shared:
            return shared, recording.name in shared.stacks
        sources = self._psfs.sources(recording)

        def key() -> str:
            return self._key(recording.digest(sources.psfs, sources.bead_channel, self._mends))

        kept = checkpoint and checkpoint.calibration_path.exists() and self._read(checkpoint.calibration_path, key())
        own = kept[0] if kept else calibrate([recording], sources, engine, sampler, lambda label, _: meter(label, None))
        if kept:
            announce(own, "the checkpoint")
        if checkpoint:
            checkpoint.keep_calibration = lambda: self._write(checkpoint.calibration_path, own, key(), [])
        return own, True

    def share(self, planned: Sequence[Target], pending: Sequence[Target], engine: Engine, meter: Meter) -> None:
        """Calibrate each group of stacks that were recorded alike. A stack that is like no other waits for its turn."""
        request, stacks = self._request, {target.title: target for target in reversed(planned)}
        stacks, waiting = dict(reversed(stacks.items())), {target.title for target in pending}
        resumes = request.skip_existing or any(Checkpoint(each.output.resolve()).count() for each in pending)
        if not (request.dry_run or resumes):
            for target in planned:
                with suppress(OSError):
                    _kept_path(target).unlink(missing_ok=True)
        if len(stacks) == 1 or request.calibration or request.recipe.calibrate == "each":
            return
        kept = list(filter(None, (self._read(_kept_path(each), self._key()) for each in stacks.values() if resumes)))
        for calibration, results in kept:
            self._shared |= {title: calibration for title, target in stacks.items() if target.output.name in results}
        others = [
            target for title, target in stacks.items() if title not in self._shared and waiting - self._shared.keys()
        ]
        meter("comparing the stacks", None)
        # Not on the engine's threads, which would only wait for each other in the interpreter.
        found = [self._surveyed(target, len(others) <= _MOST_REMEMBERED) for target in others]
        surveyed = {recording: target for recording, target in zip(found, others, strict=True) if recording}
        for calibration, _ in kept:
            for recording in [each for each in surveyed if grouping.suits(calibration, each)]:
                self._shared[surveyed.pop(recording).title] = calibration
            announce(calibration, "the earlier run")
        groups = [
            [each for each in surveyed if each in group] for group in map(set, grouping.groups_of(list(surveyed)))
        ]
        for group in groups[1:]:
            cause = grouping.difference(groups[0][0], group[0]) or "its noise points to a different gain or offset"
            if request.save_psf or request.save_calibration:
                raise InputError(
                    f"{group[0].name} was not recorded like {groups[0][0].name}: {cause}; run each kind of stack "
                    "separately to save its PSF or calibration"
                )
            logger.info("calibrating %s separately from %s: %s", _names(group), _names(groups[0]), cause)
        for group in groups:
            targets = [surveyed[each] for each in group]
            if len(group) > 1 and any(each.title in waiting for each in targets):
                self._calibrate_together(group, targets, waiting, engine, meter)

    def _calibrate_together(
        self, group: list[Recording], targets: list[Target], waiting: set[str], engine: Engine, meter: Meter
    ) -> None:
        logger.info("%s were recorded alike, and share one calibration (see --calibrate)", _names(group))
        if finished := next((each for each in targets if each.title not in waiting), None):
            logger.warning(
                "the calibration of %s was not kept or had other options, so the new results may not be comparable "
                "with it; give --overwrite in place of --skip-existing to treat all stacks alike",
                finished.output,
            )
        try:
            sources = self._psfs.sources(group[0])
            calibration = calibrate(group, sources, engine, self.sampler, lambda label, _: meter(label, None))
        except (InputError, WorkError, MemoryError, OSError) as error:  # each of them fails in its turn
            self._shared |= dict.fromkeys((each.title for each in targets), error)
            return
        self._shared |= dict.fromkeys((each.title for each in targets), calibration)
        if not self._request.dry_run:
            self._write(_kept_path(targets[0]), calibration, self._key(), [each.output.name for each in targets])

    def _surveyed(self, target: Target, remember: bool) -> Recording | None:
        with about(target.title), suppress(Exception):  # a stack that cannot be read will say so in its turn
            recording = self.recording(target)
            indices = self._psfs.sources(recording).psfs
            shows_noise = [recording.survey(index, self._mends).noise is not None for index in indices]
            if not remember:
                recording.screened.clear()
            return recording if any(shows_noise) else None
        return None

    def _key(self, *voxels: str) -> str:
        options = {name: value for name, value in self._request.stored_options().items() if name not in _AFTERWARDS}
        options["psf"] = list(self._request.recipe.psf or ()), self._psfs.digest
        return hashlib.sha256(repr((installed_version(), options, voxels)).encode()).hexdigest()

    def _read(self, path: Path, key: str) -> tuple[Calibration, list[str]] | None:
        """Return a calibration that was kept under this key, and the names of the results that it is for."""
        with suppress(OSError, ValueError, LookupError, TypeError):
            if (document := json.loads(path.read_bytes()))["key"] == key:
                return calibration_file.decoded(document, self._psfs.models), list(document["results"])
        return None

    def _write(self, path: Path, calibration: Calibration, key: str, results: list[str]) -> None:
        # Without it a resumed run only calibrates again.
        with suppress(InputError, WorkError), atomic_path(path, overwrite=True) as temporary:
            text = calibration_file.encode(calibration, self._psfs.models, key=key, results=results)
            temporary.write_text(text, encoding="utf-8")


def given_for(calibration: Calibration, recipe: Recipe, recording: Recording) -> Calibration:
    """Fit the calibration of --calibration to a stack, with the channels and the place that were asked for."""
    asked = list(map(recording.stack.channel_index, recipe.channel))
    return replace(calibration.fitted_to(recording.info, recording.name, asked), placement=placement_of(recipe))


def announce(calibration: Calibration, origin: object) -> None:
    logger.info("using the calibration from %s", origin)
    for channel in calibration.channels:
        for warning in channel.warnings:
            logger.warning("channel %d: %s", channel.index + 1, warning.text)


def _names(group: Sequence[Recording]) -> str:
    return group[0].name + f" and {len(group) - 1} more" * (len(group) > 1)


def _kept_path(target: Target) -> Path:
    return Checkpoint(target.output.absolute()).folder.with_suffix(".calibration")

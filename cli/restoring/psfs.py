"""Read from the options which channels of a stack are restored, and with which PSF. Files are read once for a run."""

import functools
import hashlib
import pickle
from collections.abc import Sequence, Set
from dataclasses import replace
from types import SimpleNamespace

import psf
from cli.optics import read_optics
from cli.restoring.recipe import EVERY_CHANNEL, PerChannel, Recipe, Value, is_place, names_one
from cli.restoring.request import PER_CHANNEL
from cli.streams import readable
from psf.models.final import FinalPsf
from psf.models.multicolour import MulticolourPsf
from restore.errors import InputError
from restore.pipeline.calibration import Placement
from restore.pipeline.recording import Recording
from restore.pipeline.sources import Sources
from restore.settings import flag
from restore.stacks import Stack


class Psfs:
    def __init__(self, recipe: Recipe, typed: Set[str]) -> None:
        self._recipe, self._typed, self._gaussian = recipe, typed, functools.cache(psf.gaussian_psf)
        self._files = {name: _load(name) for name in recipe.psf_files}
        self._optics = read_optics(vars(recipe) | {"wavelength": None, "excitation": None})
        singles = [single for each in self._files.values() for single in _colours(each)]
        self.models = [each.model if isinstance(each, FinalPsf) else each for each in singles]

    @functools.cached_property
    def digest(self) -> str:
        # Streamed, since one kernel for each plane may be a good part of --memory.
        hashed = hashlib.sha256()
        pickle.dump(list(self._files.values()), SimpleNamespace(write=hashed.update), protocol=5)
        return hashed.hexdigest()

    def sources(self, recording: Recording) -> Sources:
        recipe, stack = self._recipe, recording.stack
        beads = None if recipe.bead_channel is None else stack.channel_index(recipe.bead_channel)
        # A PSF or a wavelength of its own says that a channel is not transmitted light.
        keys = [
            key for values in (recipe.psf, recipe.fwhm, recipe.wavelength) for key in values or () if names_one(key)
        ]
        asked, named = (list(map(stack.channel_index, names)) for names in (recipe.channel, keys))
        restored, copied = recording.select(asked, beads, named)
        psfs = dict(zip(restored, self._models(stack, restored) if restored else (), strict=True))
        # Values for all channels may stay while --channel picks one, but then one of them is used.
        for name in (each for each in PER_CHANNEL if each in self._typed):
            if restored and not any(_assign(name, getattr(recipe, name), stack, restored)):
                raise InputError(
                    f"{flag(name)} has no effect, since it names no channel that is restored in {stack.path}; "
                    "name one as the file counts them, or leave it out"
                )
        return Sources(psfs, copied, placement_of(recipe), beads, recipe.bead_diameter or 0.0, recipe.model or "auto")

    def _models(self, stack: Stack, indices: Sequence[int]) -> list[psf.Psf | psf.Optics | None]:
        recipe = self._recipe
        if recipe.psf:
            files = _require("psf", recipe.psf, stack, indices)
            return list(map(self._from_file, files, _assign("psf_channel", recipe.psf_channel or {}, stack, indices)))
        if recipe.fwhm:
            return [self._from_widths(fwhm_um, stack) for fwhm_um in _require("fwhm", recipe.fwhm, stack, indices)]
        if recipe.bead_channel is not None:
            return [None] * len(indices)
        emissions = _assign("wavelength", recipe.wavelength or {}, stack, indices)
        pairs = zip(emissions, _assign("excitation", recipe.excitation or {}, stack, indices), strict=True)
        return [replace(self._optics, wavelength_um=emission, excitation_um=laser) for emission, laser in pairs]

    def _from_file(self, name: str, colour: str | None) -> psf.Psf:
        if colour is None:
            return self._files[name]
        if not isinstance(colours := self._files[name], MulticolourPsf):
            raise InputError(f"--psf-channel has no effect, since {name} has one colour; leave it out")
        return colours.channel(colour)

    def _from_widths(self, fwhm_um: tuple[float, ...], stack: Stack) -> psf.Psf:
        if len(fwhm_um) == 2 and stack.info.shape[0] > 1:
            raise InputError(f"{stack.path} has {stack.info.shape[0]} planes, so --fwhm needs three widths, as Z,Y,X")
        # The width in Z has no effect on a single plane.
        return self._gaussian((fwhm_um[0], fwhm_um[-2], fwhm_um[-1]))


def placement_of(recipe: Recipe) -> Placement:
    return Placement(recipe.depth_offset or 0.0, recipe.field_offset)


def _colours(model: psf.Psf) -> list[psf.Psf]:
    return [each.psf for each in model.colours] if isinstance(model, MulticolourPsf) else [model]


def _load(name: str) -> psf.Psf:
    with readable(name) as path:
        return psf.load_psf(path)


def _assign(option: str, values: PerChannel[Value], stack: Stack, indices: Sequence[int]) -> list[Value | None]:
    """Give the value of each of these channels, if it has one."""
    if places := list(filter(is_place, values)):
        # A channel that is passed through may be counted or not.
        counted = [
            at for at in range(stack.info.channels) if at in indices or stack.info.channel_optics(at).transmitted
        ]
        if len(indices) < len(counted) == len(places):
            return [values[places[counted.index(index)]] for index in indices]
        if places != [f"#{place + 1}" for place in range(len(indices))]:
            raise InputError(
                f"{flag(option)} has {len(places)} values for the {len(indices)} channel(s) to restore in "
                f"{stack.path}; give one, or one for each"
            )
        return [values[place] for place in places]
    own = {stack.channel_index(name): value for name, value in values.items() if name != EVERY_CHANNEL}
    if len(own) + (EVERY_CHANNEL in values) < len(values):
        raise InputError(f"{flag(option)} is given twice for a channel, by its number and by its name; keep one")
    return [own.get(index, values.get(EVERY_CHANNEL)) for index in indices]


def _require(option: str, values: PerChannel[Value], stack: Stack, indices: Sequence[int]) -> list[Value]:
    assigned = _assign(option, values, stack, indices)
    if None in assigned:
        index = indices[assigned.index(None)]
        raise InputError(
            f"channel {stack.info.channel_label(index)} of {stack.path} has no {flag(option)}; "
            f"add {flag(option)} {index + 1}=..., or choose the channels to restore with --channel"
        )
    return [value for value in assigned if value is not None]

"""The PSF of each channel. Files are read, and kernels sampled, once for all the stacks of a run."""

import functools
import logging
from collections.abc import Sequence
from dataclasses import replace

import psf
from cli.optics import read_optics
from cli.restoring.recipe import EVERY_CHANNEL, PerChannel, Recipe, Value, is_place
from cli.streams import readable
from psf.models.theoretical import TheoreticalPsf
from psf.recorded import BEYOND_THEORY
from restore import pipeline
from restore.arrays import Array, Volume
from restore.checks.findings import Finding
from restore.checks.specimen import Found, middle
from restore.compute.memory import array_budget
from restore.damage import Screening
from restore.errors import InputError
from restore.operators.variation import Variation
from restore.settings import flag
from restore.stacks import Stack
from restore.tiles import Engine
from restore.tuning.tuning import turned

logger = logging.getLogger(__name__)

# Beads from this many positions give a fit that more would hardly improve.
_MOST_BEAD_VOLUMES = 8
_NO_HAZE = "nothing names the modality, and the stack lacks the haze of the widefield microscope that was assumed"


class Psfs:
    def __init__(self, recipe: Recipe, engine: Engine) -> None:
        self._recipe, self._engine = recipe, engine
        # A bead channel has the stack's own field, wherever that lies.
        self._field_offset_um = recipe.field_offset if recipe.bead_channel is None else None
        self._files = {name: _load(name) for name in recipe.psf_files}
        self._gaussian = functools.cache(psf.gaussian_psf)
        self._optics = read_optics(vars(recipe) | {"wavelength": None, "excitation": None})
        self._theoretical = functools.cache(psf.theoretical_psf)
        # What each theoretical PSF was made from. The cache keeps them all, so none's id is used again.
        self._optics_of: dict[int, psf.Optics] = {}
        self._sampled: dict[object, tuple[psf.Psf, Array, Variation | None]] = {}

    def for_channels(self, stack: Stack, indices: Sequence[int]) -> list[tuple[psf.Psf, Array, Variation | None]]:
        """Each channel's PSF, its kernels on the stack's grid, and how they vary over its field."""
        info = stack.info
        models = self._models(stack, indices)
        keys = [(id(model), info.shape, info.voxel_um, info.deep_first) for model in models]
        sampled = dict(self._sampled)
        for key, model in zip(keys, models, strict=True):
            if key not in sampled:
                kernels = self._kernels(model, stack)
                sampled[key] = model, kernels, self._variation(model, kernels, stack)
        # Only the last stack's kernels are kept: a day's stacks are mostly alike, and kernels can be large.
        self._sampled = {key: sampled[key] for key in keys}
        return [sampled[key] for key in keys]

    def checked(
        self, stack: Stack, index: int, model: psf.Psf, kernels: Array, volume: Volume
    ) -> tuple[psf.Psf, Array, list[Finding]]:
        """The channel's PSF once a guess at its modality has been held against the stack, and what is in doubt."""
        if not isinstance(model, TheoreticalPsf) or model.from_specimen:
            return model, kernels, model.field_doubts(stack.info.shape, stack.info.voxel_um, self._field_offset_um)
        mode = stack.info.channel_optics(index).acquisition_mode
        if mode in BEYOND_THEORY and self._recipe.modality is None:
            return model, kernels, [Finding("modality", BEYOND_THEORY[mode])]
        optics, settings = self._optics_of[id(model)], self._engine.settings
        if not (optics.guesses_widefield and self._engine.run(pipeline.lacks_haze, volume, kernels, settings)):
            return model, kernels, []
        if settings.trust_psf:
            return model, kernels, [Finding("modality", f"{_NO_HAZE}, so the result is wrong; give --modality")]
        model = self._theoretical(replace(optics, modality="confocal"))
        found = Finding("modality", f"{_NO_HAZE}, so it was restored as confocal; give --modality, and raw data")
        return model, self._kernels(model, stack), [found]

    def fitted(
        self, stack: Stack, model: psf.Psf, kernels: Array, frame: Screening
    ) -> tuple[psf.Psf, Array, Found[TheoreticalPsf]]:
        """A theoretical PSF once it has been fitted to the specimen in this frame; any other as it is."""
        info, settings = stack.info, self._engine.settings
        if not (settings.fits_psf and isinstance(model, TheoreticalPsf) and (fit := model.specimen_fit())):
            return model, kernels, Found()
        place = info.voxel_um, self._recipe.depth_offset, info.deep_first
        found = self._engine.run(fit, frame.volume, middle(kernels), settings, *place, frame.fill)
        if found.psf is None:
            return model, kernels, found
        try:
            own = self._kernels(found.psf, stack)
            self._engine.plan(info.shape, own)
        except InputError as error:
            logger.warning("the specimen shows %s, but the theory's PSF is kept, since %s", found.words, error)
            return model, kernels, Found()
        # The budget has no room for the theory's kernels beside these.
        self._sampled = {key: blur for key, blur in self._sampled.items() if blur[0] is not model}
        return found.psf, own, found

    def _kernels(self, model: psf.Psf, stack: Stack) -> Array:
        """In the order of the stack's planes."""
        kernels = model.kernels(stack.info.shape, stack.info.voxel_um, self._recipe.depth_offset)
        return turned(kernels, "reversed" if stack.info.deep_first else None)

    def _variation(self, model: psf.Psf, kernels: Array, stack: Stack) -> Variation | None:
        info, offset_um = stack.info, self._field_offset_um
        if not info.deep_first:
            return model.variation(kernels, info.shape, info.voxel_um, offset_um)
        variation = model.variation(kernels[::-1, ::-1], info.shape, info.voxel_um, offset_um)
        return variation and variation.adapted(lambda images: turned(images, "mirrored"))

    def bead_volumes(self, stack: Stack) -> list[Volume]:
        """The first time point of each position; later ones show the same beads again."""
        if self._recipe.bead_channel is None:
            return []
        index = stack.channel_index(self._recipe.bead_channel)
        return [stack.volume(index, 0, position) for position in range(min(stack.info.positions, _MOST_BEAD_VOLUMES))]

    def _models(self, stack: Stack, indices: Sequence[int]) -> list[psf.Psf]:
        recipe = self._recipe
        if recipe.psf:
            return [self._files[name] for name in _require("psf", recipe.psf, stack, indices)]
        if recipe.fwhm:
            return [self._from_widths(fwhm_um, stack) for fwhm_um in _require("fwhm", recipe.fwhm, stack, indices)]
        if recipe.bead_channel is None:
            return self._from_optics(stack, indices)
        fit_beads = functools.partial(
            psf.fit_beads,
            bead_diameter_um=recipe.bead_diameter or 0.0,
            model=recipe.model or "auto",
            memory_bytes=array_budget(self._engine.memory),
            optics=psf.Optics().completed_from(stack.info.channel_optics(stack.channel_index(recipe.bead_channel))),
            deep_first=stack.info.deep_first,
        )
        fit = self._engine.run(fit_beads, self.bead_volumes(stack), stack.require_voxel_um())
        return [fit.psf] * len(indices)

    def _from_optics(self, stack: Stack, indices: Sequence[int]) -> list[psf.Psf]:
        emissions = _assign("wavelength", self._recipe.wavelength or {}, stack, indices)
        excitations = _assign("excitation", self._recipe.excitation or {}, stack, indices)
        models: list[psf.Psf] = []
        for index, emission_um, excitation_um in zip(indices, emissions, excitations, strict=True):
            optics = replace(self._optics, wavelength_um=emission_um, excitation_um=excitation_um)
            optics = optics.completed_from(stack.info.channel_optics(index))
            if not (optics.sufficient or self._recipe.describes_optics):
                raise InputError(f"no PSF is given, and {stack.path} does not record {_lacking(optics, stack, index)}")
            models.append(self._theoretical(optics))
            self._optics_of[id(models[-1])] = optics
        return models

    def _from_widths(self, fwhm_um: tuple[float, ...], stack: Stack) -> psf.Psf:
        if len(fwhm_um) == 2 and stack.info.shape[0] > 1:
            raise InputError(f"{stack.path} has {stack.info.shape[0]} planes, so --fwhm needs three widths, as Z,Y,X")
        # The width in Z has no effect on a single plane.
        return self._gaussian((fwhm_um[0], fwhm_um[-2], fwhm_um[-1]))


def _lacking(optics: psf.Optics, stack: Stack, index: int) -> str:
    """What a file does not record, and the cure."""
    if optics.numerical_aperture:
        return (
            f"the emission of channel {stack.info.channel_label(index)}; add --wavelength {index + 1}=520nm or the like"
        )
    if optics.wavelength_um:
        return "its objective's NA; add --na, or give --bead-channel C, --psf FILE or --fwhm Z,Y,X"
    return "its optics; add --bead-channel C, --psf FILE, --fwhm Z,Y,X, or --na and --wavelength"


def _load(name: str) -> psf.Psf:
    with readable(name) as path:
        return psf.load_psf(path)


def _assign(option: str, values: PerChannel[Value], stack: Stack, indices: Sequence[int]) -> list[Value | None]:
    """The value of each of these channels, if it has one."""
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

"""Where each channel's PSF comes from, before it is held against the specimen."""

import functools
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from psf import Optics, Psf, theoretical_psf
from psf.beads.finding.pieces import BeadStack
from psf.beads.fit import fit_alike
from psf.models.multicolour import MulticolourPsf
from psf.models.theoretical import TheoreticalPsf
from psf.recorded import BEYOND_THEORY
from psf.voxel_limits import require_resolving_beads
from restore.checks.findings import Finding
from restore.compute.memory import array_budget
from restore.errors import InputError
from restore.geometry.chromatic import ChromaticShift
from restore.geometry.shear import Shear
from restore.pipeline.calibration import Placement
from restore.pipeline.recording import Recording, typical
from restore.pipeline.voxel_size import doubts, require_possible
from restore.solving.objectives import objective_of
from restore.tiles import Engine

logger = logging.getLogger(__name__)

# Beads from this many volumes give a fit that more would hardly improve.
_MOST_BEAD_VOLUMES = 8


@dataclass(frozen=True)
class Sources:
    # For each channel to restore: a PSF; optics, which the file's complete; or None for the beads.
    psfs: Mapping[int, Psf | Optics | None]
    copied: tuple[int, ...]
    placement: Placement
    # Its background also shows the detector's offset.
    bead_channel: int | None = None
    bead_diameter_um: float = 0.0
    bead_model: str = "auto"
    # Of the channels whose PSF came with one.
    shifts: Mapping[int, ChromaticShift] = field(default_factory=dict)


def with_colours_matched(sources: Sources, recording: Recording) -> Sources:
    """Give each channel its own out of a PSF of several colours."""
    info, psfs, shifts = recording.info, dict(sources.psfs), dict(sources.shifts)
    for index, source in sources.psfs.items():
        if isinstance(source, MulticolourPsf):
            colour = source.colour_for(info, index)
            psfs[index] = colour.psf
            shifts |= {index: colour.shift} if colour.shift else {}
            if len(source.colours) > 1:
                logger.info("channel %s: using the PSF of the beads' channel %s", info.channel_label(index), colour)
            if colour.is_unaligned:
                logger.info(
                    "channel %s: not corrected for chromatic shift, since its beads could not be paired with the "
                    "reference colour's",
                    info.channel_label(index),
                )
    return replace(sources, psfs=psfs, shifts=shifts)


def require_possible_voxel(sources: Sources, recording: Recording) -> None:
    """Refuse a voxel size that a channel's PSF rules out, and a mode that no theory covers. No voxel is read."""
    shear, planes = Shear.of(recording.info), recording.info.shape[0]
    voxel_um = shear.voxel_um if shear else recording.info.voxel_um
    for index, source in sources.psfs.items():
        if source is None:
            require_resolving_beads(voxel_um, planes)
        elif isinstance(source, Optics):
            require_possible(TheoreticalPsf(_completed(source, recording, index).settled()[0]), voxel_um, planes)
        else:
            require_possible(source, voxel_um, planes)


def first_psfs(
    sources: Sources, recordings: Sequence[Recording], engine: Engine
) -> dict[int, tuple[Psf, tuple[Finding, ...]]]:
    """Make each channel's PSF, and say what is in doubt about it. Beads are taken from all the `recordings`."""
    first, from_optics = recordings[0], functools.cache(theoretical_psf)
    from_beads = functools.cache(lambda: _from_beads(sources, recordings, engine))

    def made(index: int, source: Psf | Optics | None) -> tuple[Psf, tuple[Finding, ...]]:
        if source is None:  # the beads have the stack's voxel size, right or wrong
            return from_beads(), ()
        psf = from_optics(_completed(source, first, index)) if isinstance(source, Optics) else source
        if not objective_of(engine.settings).models_noise:
            return psf, ()
        # Along a skewed stack's Z, detail changes with the scan and not with the focus.
        voxel_um = (None, *first.info.voxel_um[1:]) if first.info.skew else first.info.voxel_um
        return psf, doubts(typical(first.screenings(index, True)).volume, psf, voxel_um)

    return {index: made(index, source) for index, source in sources.psfs.items()}


def _completed(given: Optics, recording: Recording, index: int) -> Optics:
    recorded = recording.info.channel_optics(index)
    if recorded.acquisition_mode in BEYOND_THEORY and not given.modality:
        channel = f"{recording.name}, channel {recording.info.channel_label(index)}"
        raise InputError(f"{channel}: {BEYOND_THEORY[recorded.acquisition_mode]}")
    optics = given.completed_from(recording.info.imaging_optics(index))
    if not optics.sufficient and given == Optics():
        raise InputError(f"no PSF is given, and {recording.name} does not record {_lacking(optics, recording, index)}")
    return optics


def _from_beads(sources: Sources, recordings: Sequence[Recording], engine: Engine) -> Psf:
    """Take the first time point of each position; later ones show the same beads again."""
    first, channel = recordings[0], sources.bead_channel or 0
    places = [(position, each) for position in range(_MOST_BEAD_VOLUMES) for each in recordings]
    volumes = [each.volume(channel, (0, position)) for position, each in places if position < each.info.positions]
    shear, optics = Shear.of(first.info), Optics().completed_from(first.info.imaging_optics(channel))
    voxel_um = shear.voxel_um if shear else first.stack.require_voxel_um()
    like = BeadStack(np.empty(0), voxel_um, memory_bytes=array_budget(engine.memory), shear=shear)
    return engine.run(
        fit_alike, volumes[:_MOST_BEAD_VOLUMES], like, sources.bead_diameter_um, sources.bead_model, optics
    ).psf


def _lacking(optics: Optics, recording: Recording, index: int) -> str:
    """Say what a file does not record, and the cure."""
    if optics.numerical_aperture:
        label = recording.info.channel_label(index)
        return f"the emission wavelength of channel {label}; add --wavelength {index + 1}=520nm or the like"
    if optics.wavelength_um:
        return "its objective's NA; add --na, or give --bead-channel C, --psf FILE or --fwhm Z,Y,X"
    return "its optics; add --bead-channel C, --psf FILE, --fwhm Z,Y,X, or --na and --wavelength"

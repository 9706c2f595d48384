"""Where each channel's PSF comes from, before it is held against the specimen."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from psf import Optics, Psf, fit_beads, theoretical_psf
from psf.models.theoretical import TheoreticalPsf
from psf.recorded import BEYOND_THEORY
from psf.voxel_limits import require_resolving_beads
from restore.checks.findings import Finding
from restore.compute.memory import array_budget
from restore.errors import InputError
from restore.pipeline.calibration import Placement
from restore.pipeline.recording import Recording, typical
from restore.pipeline.voxel_size import doubts, require_possible
from restore.solving.objectives import objective_of
from restore.tiles import Engine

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


def require_possible_voxel(sources: Sources, recording: Recording) -> None:
    """Refuse a voxel size that a channel's PSF rules out, and a mode that no theory covers. No voxel is read."""
    voxel_um, planes = recording.info.voxel_um, recording.info.shape[0]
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
        return psf, doubts(typical(first.screenings(index, True)).volume, psf, first.info.voxel_um)

    return {index: made(index, source) for index, source in sources.psfs.items()}


def _completed(given: Optics, recording: Recording, index: int) -> Optics:
    recorded = recording.info.channel_optics(index)
    if recorded.acquisition_mode in BEYOND_THEORY and not given.modality:
        channel = f"{recording.name}, channel {recording.info.channel_label(index)}"
        raise InputError(f"{channel}: {BEYOND_THEORY[recorded.acquisition_mode]}")
    optics = given.completed_from(recorded)
    if not optics.sufficient and given == Optics():
        raise InputError(f"no PSF is given, and {recording.name} does not record {_lacking(optics, recording, index)}")
    return optics


def _from_beads(sources: Sources, recordings: Sequence[Recording], engine: Engine) -> Psf:
    """Take the first time point of each position; later ones show the same beads again."""
    first, channel = recordings[0], sources.bead_channel or 0
    places = [(position, each) for position in range(_MOST_BEAD_VOLUMES) for each in recordings]
    volumes = [each.volume(channel, (0, position)) for position, each in places if position < each.info.positions]
    fit = functools.partial(
        fit_beads,
        bead_diameter_um=sources.bead_diameter_um,
        model=sources.bead_model,
        memory_bytes=array_budget(engine.memory),
        optics=Optics().completed_from(first.info.channel_optics(channel)),
    )
    return engine.run(fit, volumes[:_MOST_BEAD_VOLUMES], first.stack.require_voxel_um()).psf


def _lacking(optics: Optics, recording: Recording, index: int) -> str:
    """Say what a file does not record, and the cure."""
    if optics.numerical_aperture:
        label = recording.info.channel_label(index)
        return f"the emission of channel {label}; add --wavelength {index + 1}=520nm or the like"
    if optics.wavelength_um:
        return "its objective's NA; add --na, or give --bead-channel C, --psf FILE or --fwhm Z,Y,X"
    return "its optics; add --bead-channel C, --psf FILE, --fwhm Z,Y,X, or --na and --wavelength"

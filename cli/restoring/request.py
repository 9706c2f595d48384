"""The options of `restore`, parsed and checked before any stack is opened."""

import os
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from cli.parsing import parse_length, parse_pair, parse_place, parse_size, parse_sizes, parse_wavelength
from cli.restoring.recipe import EVERY_CHANNEL, PSF_SOURCES, PerChannel, Recipe
from cli.streams import is_stdin, is_stdout
from restore.errors import InputError
from restore.settings import Settings, flag

# What shapes the result, and so is recorded and can be read back. The cluster is only where the work is done.
STORED = tuple(field.name for field in (*fields(Recipe), *fields(Settings)) if field.name != "scheduler")

PER_CHANNEL = ("psf", "fwhm", "wavelength", "excitation")
_PARSERS: dict[str, Callable[[str, str], Any]] = {
    "bead_diameter": parse_length,
    "bounds": parse_pair,
    "depth_offset": parse_length,
    "excitation": parse_wavelength,
    "field_offset": parse_place,
    "fwhm": parse_sizes,
    "memory": parse_size,
    "sheet_thickness": parse_length,
    "voxel_size": parse_sizes,
    "wavelength": parse_wavelength,
}
# Any other word names one of our own choices, and goes in any case.
_VERBATIM = ("axes", "bead_channel", "psf", "scheduler")


@dataclass(frozen=True, kw_only=True)
class Request:
    stacks: tuple[Path, ...]
    # Kept as typed, because a closing slash says that it is a folder.
    output: str | None
    overwrite: bool
    skip_existing: bool
    dry_run: bool
    strict: bool
    summary: Path | None
    report: Path | None
    save_psf: Path | None
    settings_file: Path | None
    recipe: Recipe
    settings: Settings

    def stored_options(self) -> dict[str, Any]:
        values = asdict(self.recipe) | asdict(self.settings)
        if files := self.recipe.psf:
            values["psf"] = {key: path if is_stdin(path) else Path(path).absolute() for key, path in files.items()}
        for name in PER_CHANNEL:
            if list(values[name] or ()) == [EVERY_CHANNEL]:
                values[name] = values[name][EVERY_CHANNEL]
        return {name.rstrip("_"): values[name] for name in STORED}


def read_request(options: Mapping[str, Any], typed: Container[str]) -> Request:
    """`typed` names the options from the command line: a PSF given there replaces a settings file's, of any kind."""
    chosen = [source for source in PSF_SOURCES if any(name in typed for name in source)]
    overruled = {name: None for source in PSF_SOURCES if chosen and source not in chosen for name in source}
    options = {**options, **overruled}

    def given(kind: type[Any]) -> dict[str, Any]:
        names = (field.name for field in fields(kind) if options.get(field.name) not in (None, (), []))
        return {name: (_per_channel if name in PER_CHANNEL else _parse)(name, options[name]) for name in names}

    def path(name: str) -> Path | None:
        return None if options[name] is None else Path(options[name])

    settings = Settings(**given(Settings))
    if not options["stacks"]:
        raise InputError("no stack is given; name a file, a folder, or - for standard input")
    recipe, save_psf = Recipe(**given(Recipe)), path("save_psf")
    from restore.solvers import pairing  # NumPy comes with it, and --help must not wait for that

    pairing.chosen(settings)
    if save_psf and (recipe.psf or recipe.fwhm or recipe.bead_channel or not settings.fits_psf):
        raise InputError(
            "--save-psf keeps a PSF that was fitted to the specimen; give the optics, with no other PSF, "
            "--trust-psf or --objective. For beads, use psf-fit"
        )
    if save_psf and is_stdout(save_psf):
        raise InputError("--save-psf cannot go to standard output; give a file, such as psf.json")
    return Request(
        stacks=tuple(map(Path, options["stacks"])),
        output=options["output"],
        overwrite=options["overwrite"],
        skip_existing=options["skip_existing"],
        dry_run=options["dry_run"],
        strict=options["strict"],
        summary=path("summary"),
        report=path("report"),
        settings_file=path("settings_file"),
        save_psf=save_psf,
        recipe=recipe,
        settings=settings,
    )


def split_channel(text: str) -> tuple[str, str]:
    """The channel and the value in `GFP=green.json`; a file may have the sign in its own name."""
    channel, sign, value = text.partition("=")
    # Unlike Path.exists, this does not raise for a name that is too long.
    return (channel.strip(), value) if sign and not os.path.lexists(text) else (EVERY_CHANNEL, text)


def _parse(name: str, value: Any) -> Any:
    if name in _PARSERS:
        return _PARSERS[name](value, flag(name))
    if isinstance(value, list):
        return tuple(value)
    return value.strip().lower() if isinstance(value, str) and name not in _VERBATIM else value


def _per_channel(name: str, texts: Sequence[str]) -> PerChannel[Any]:
    """One bare value serves every channel; several serve the restored channels in turn."""
    if _PARSERS.get(name) is parse_wavelength:
        texts = [part for text in texts for part in text.split(",")]
    pairs = [split_channel(text) for text in texts]
    if len(pairs) > 1 and all(channel == EVERY_CHANNEL for channel, _ in pairs):
        pairs = [(f"#{place}", text) for place, (_, text) in enumerate(pairs, start=1)]
    if len(dict(pairs)) < len(pairs):
        raise InputError(f"{flag(name)} is given twice for a channel; give it once for each, as in {flag(name)} 2=...")
    return {channel: _parse(name, text) for channel, text in pairs}

"""The options of `restore`, parsed and checked before any stack is opened."""

import logging
import os
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cli.parsing import parse_length, parse_pair, parse_place, parse_size, parse_sizes, parse_wavelength
from cli.restoring.recipe import EVERY_CHANNEL, PSF_SOURCES, PerChannel, Recipe
from cli.streams import is_stdin, is_stdout
from restore.errors import InputError
from restore.settings import SETTLED, Settings, flag

if TYPE_CHECKING:
    from restore.pipeline.calibration import Calibration

logger = logging.getLogger(__name__)

# What shapes the result, and so is recorded and can be read back. A cluster or a card is only where the work is done.
STORED = tuple(each.name for each in (*fields(Recipe), *fields(Settings)) if each.name not in ("scheduler", "device"))

PER_CHANNEL = ("psf", "psf_channel", "fwhm", "wavelength", "excitation")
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
_VERBATIM = ("axes", "bead_channel", "calibration", "drift_channel", "psf", "psf_channel", "scheduler")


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
    save_calibration: Path | None
    settings_file: Path | None
    # The options that were given on the command line.
    typed: frozenset[str]
    recipe: Recipe
    # With the first of `strengths` if it is the only one, and else with 1.
    settings: Settings
    strengths: tuple[float, ...]
    # From --calibration, with the options that were given beside it.
    calibration: "Calibration | None"

    def stored_options(self) -> dict[str, Any]:
        values = asdict(self.recipe) | asdict(self.settings)
        values |= {"strength": self.strengths} if len(self.strengths) > 1 else {}
        values["calibration"] = self.recipe.calibration and Path(self.recipe.calibration).absolute()
        if files := self.recipe.psf:
            values["psf"] = {key: path if is_stdin(path) else Path(path).absolute() for key, path in files.items()}
        for name in PER_CHANNEL:
            if list(values[name] or ()) == [EVERY_CHANNEL]:
                values[name] = values[name][EVERY_CHANNEL]
        return {name.rstrip("_"): values[name] for name in STORED}


def request_of(context: Any) -> Request:
    """Read the request from the command's parsed context."""
    sources = {name: getattr(context.get_parameter_source(name), "name", "") for name in context.params}
    typed, in_file = ({name for name in sources if sources[name] == kind} for kind in ("COMMANDLINE", "DEFAULT_MAP"))
    return _read_request(context.params, typed, in_file)


def _read_request(options: Mapping[str, Any], typed: Set[str], in_file: Set[str]) -> Request:
    """Options were `typed` or are `in_file`. A PSF or a calibration that was typed replaces the file's, of any kind."""
    chosen = [source for source in PSF_SOURCES if not typed.isdisjoint(source)]
    overruled = {name for source in PSF_SOURCES if chosen and source not in chosen for name in source}
    overruled |= {*SETTLED, "calibrate"} if "calibration" in typed else set()
    stated = {name: options[name] for name in typed | (in_file - overruled) if options[name] not in (None, (), [])}

    def given(kind: type[Any]) -> dict[str, Any]:
        names = (field.name for field in fields(kind) if field.name in stated)
        return {name: (_per_channel if name in PER_CHANNEL else _parse)(name, stated[name]) for name in names}

    names = "summary", "report", "settings_file", "save_psf", "save_calibration"
    paths: dict[str, Any] = {name: None if options[name] is None else Path(options[name]) for name in names}
    strengths = tuple(dict.fromkeys(Settings(strength=each).strength for each in stated.pop("strength", ())))
    asked: dict[str, Any] = given(Settings) | (
        {"strength": strengths[0] if len(strengths) == 1 else 1.0} if strengths else {}
    )
    settings, recipe, calibration = Settings(**asked), Recipe(**given(Recipe)), None
    if not options["stacks"]:
        raise InputError("no stack is given; name a file, a folder, or - for standard input")
    # NumPy comes with it, and a mistake above must not wait for that.
    from restore.solving import pairing

    if recipe.calibration:
        from restore.pipeline.calibration_file import load_calibration

        calibration = load_calibration(recipe.calibration).with_options(**asked)
        settings, place = calibration.settings, calibration.placement
        depth_um = place.depth_offset_um if recipe.depth_offset is None else recipe.depth_offset
        recipe = replace(recipe, depth_offset=depth_um, field_offset=recipe.field_offset or place.field_offset_um)
    for name, cause in (pairing.ignored(settings) | recipe.ignored()).items():
        if name in typed:
            raise InputError(f"{cause}; leave it out")
        # A summary holds every option, and those of earlier releases were not checked for this.
        if name in asked and asked[name] != getattr(Settings, name):
            logger.warning("%s: %s", paths["settings_file"], cause)
    for name in ("save_psf", "save_calibration"):
        if is_stdout(paths[name]):
            raise InputError(f"{flag(name)} cannot go to standard output; give a file, such as kept.json")
    return Request(
        stacks=tuple(map(Path, options["stacks"])),
        **{name: options[name] for name in ("output", "overwrite", "skip_existing", "dry_run", "strict")},
        **paths,
        typed=frozenset(typed),
        recipe=replace(recipe, depth_offset=recipe.depth_offset or 0.0),
        settings=settings,
        strengths=strengths or (settings.strength,),
        calibration=calibration,
    )


def split_channel(text: str) -> tuple[str, str]:
    """Split `GFP=green.json` into the channel and the value; a file may have the sign in its own name."""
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

"""The check of the microscope within `psf-fit`: what it is held against, and what the terminal says of it."""

import logging
import re
from collections.abc import Iterator, Sequence

from cli.messages import about
from cli.reports.beads_table import FittedChannel
from psf import Optics
from psf.beads.check.coregistration import check_coregistration
from psf.beads.check.evenness import check_evenness
from psf.beads.check.record import (
    CHROMATIC_SHIFT,
    FAIL,
    FWHM_TESTS,
    UNIFORMITY,
    WIDTH_SPREAD,
    Check,
    Limits,
    Result,
    verdict_of,
)
from psf.beads.check.resolution import USUAL_BEAD_UM, Theory, check_resolution
from psf.beads.colours import ColourFit
from psf.recorded import BEYOND_THEORY
from restore.errors import InputError
from restore.stacks import Stack, StackInfo, dates
from restore.stacks.info import RecordedOptics
from restore.stacks.light import objective_name
from restore.text import printable

logger = logging.getLogger(__name__)


def typed_date(text: str | None) -> str | None:
    if text is not None and not dates.date_in(text):
        raise InputError(f"--date '{text}' is not understood; give the year, month and day, as in 2025-03-07")
    return text and dates.date_in(text)


def theory_for(typed: Optics, recorded: RecordedOptics) -> Theory:
    optics = typed.completed_from(recorded)
    if recorded.acquisition_mode in BEYOND_THEORY and not typed.modality:
        obstacle = f"there is no theory for {recorded.acquisition_mode}; to compare with plain optics, give --modality"
        return Theory(None, obstacle=obstacle)
    try:
        microscope, assumed = optics.settled()
    except InputError as error:
        # Lacking or odd metadata must not stop a fit that does not need them.
        if typed != Optics():
            raise
        lacking = " and ".join(re.findall(r"--[a-z]+", str(error)))
        return Theory(None, obstacle=str(error) if optics.sufficient else f"the optics are unknown; give {lacking}")
    return Theory(microscope, tuple(assumed))


def check_channels(
    files: Sequence[Stack],
    fitted: Sequence[FittedChannel],
    colours: ColourFit | None,
    limits: Limits,
    date: str | None,
    lens: str | None,
) -> list[Check]:
    """Check each channel. A `date` or a `lens` that was typed overrules the files'."""
    acquired = date or min(filter(None, (file.info.acquired for file in files)), default=None)
    lenses = list(dict.fromkeys(filter(None, (file.info.objective for file in files))))
    if len(lenses) > 1 and not lens:
        logger.warning(f"the stacks were taken with different lenses ({'; '.join(lenses)}); fit each lens by itself")
    lens = objective_name(lens) or "; ".join(lenses) or _lens_by_its_figures(files[0].info, fitted[0])
    checks = []
    for count, each in enumerate(fitted, start=1):
        results = check_resolution(each.fit, each.theory, limits) | check_evenness(each.fit, limits)
        if colours and count > 1:
            theories = [one.theory for one in fitted[:count]]
            results[CHROMATIC_SHIFT] = check_coregistration(colours.psf.colours[:count], theories, limits)
        name, wavelength_um = each.colour.name or None, each.colour.wavelength_um
        checks.append(Check(acquired=acquired, lens=lens, channel=name, wavelength_um=wavelength_um, results=results))
    return checks


def _lens_by_its_figures(info: StackInfo, first: FittedChannel) -> str | None:
    recorded, microscope = info.channel_optics(first.colour.number - 1), first.theory.microscope
    aperture = microscope.numerical_aperture if microscope else recorded.numerical_aperture
    parts = (f"{recorded.magnification:g}×" if recorded.magnification else "", f"NA {aperture:g}" if aperture else "")
    return " ".join(filter(None, parts)) or None


def announce(fitted: Sequence[FittedChannel], checks: Sequence[Check]) -> None:
    for each, check in zip(fitted, checks, strict=True):
        name = f" ({printable(each.colour.name)})" if each.colour.name else ""
        with about(f"channel {each.colour.number}{name}" * (len(fitted) > 1)):
            if microscope := each.theory.microscope:
                assumed = f", assuming {', '.join(each.theory.assumed)}" if each.theory.assumed else ""
                logger.info(f"compared with theory ({microscope.describe()}){assumed}")
            logger.info(f"microscope check: {_summary(check)}")
            for warning in warnings_of(check, each):
                logger.warning(warning)


def _summary(check: Check) -> str:
    widths = _widths(check)
    first = next(iter(widths.values()))
    parts = [f"FWHM not judged ({first.note})"]
    if first.value:
        ratios = ", ".join(f"{result.value:.2f}" for result in widths.values())
        parts = [f"FWHM {verdict_of(widths.values())} ({ratios} times the theory in {', '.join(widths)})"]
    if check.results[UNIFORMITY].value is not None:
        parts.append(f"evenness {verdict_of(check.results[name] for name in (WIDTH_SPREAD, UNIFORMITY))}")
    if shift := check.results.get(CHROMATIC_SHIFT):
        parts.append(f"chromatic shift {shift.verdict}")
    return "; ".join(parts)


def _widths(check: Check) -> dict[str, Result]:
    return {name[-1].upper(): check.results[name] for name in FWHM_TESTS if name in check.results}


def warnings_of(check: Check, channel: FittedChannel) -> Iterator[str]:
    """Warn of each failure, and of each width that is out of bounds but may not be the microscope's fault."""
    alike: dict[tuple[bool, str], dict[str, Result]] = {}
    for axis, result in _widths(check).items():
        if result.value and (result.verdict == FAIL or result.note):
            alike.setdefault((result.value < 1, result.note), {})[axis] = result
    for (is_narrow, excuse), widths in alike.items():
        if is_narrow:
            yield f"the beads are narrower in {' and '.join(widths)} than theory, but {excuse}"
            continue
        ratios = ", ".join(f"{each.value:.2f} times in {axis} (limit {each.limit:g})" for axis, each in widths.items())
        if excuse:
            yield f"the beads are wider than theory, {ratios}, but {excuse}"
            continue
        assumptions = [*channel.theory.assumed]
        assumptions += [] if channel.fit.bead_diameter_um else [f"a --bead-diameter of {USUAL_BEAD_UM:g} or less"]
        assumed = f" (assumed: {', '.join(assumptions)})" if assumptions else ""
        yield (
            f"the microscope fails its check: the PSF is wider than theory, {ratios}; "
            f"clean the lens, and check the immersion, the coverslip and any correction collar{assumed}"
        )
    spread, uniformity, shift = map(check.results.get, (WIDTH_SPREAD, UNIFORMITY, CHROMATIC_SHIFT))
    if spread and spread.verdict == FAIL:
        yield (
            f"the microscope fails its check: the PSF is {spread.value:.2f} times as wide in one part of the field as "
            f"in another (limit {spread.limit:g}); check the alignment, or use a smaller field"
        )
    if uniformity and uniformity.verdict == FAIL:
        yield (
            f"the microscope fails its check: beads in the dimmest part of the field have {uniformity.value:g}% of the "
            f"light of those in the brightest (limit {uniformity.limit:g}%); check the illumination's alignment"
        )
    if shift and shift.verdict == FAIL:
        yield (
            f"the microscope fails its check: this channel lies {shift.note}, which is {shift.value:.2f} times the "
            f"resolution (limit {shift.limit:g}); restore corrects that with this PSF file"
        )

"""How the beads' report and the trend write the figures of a microscope's check."""

from psf.beads.check.record import CHROMATIC_SHIFT, FAIL, FWHM_TESTS, UNIFORMITY, WIDTH_SPREAD

TITLES = {
    **{name: f"FWHM in {name[-1].upper()}" for name in FWHM_TESTS},
    WIDTH_SPREAD: "Width spread",
    UNIFORMITY: "Brightness uniformity",
    CHROMATIC_SHIFT: "Chromatic shift",
}


def nanometres(length_um: float | None) -> str:
    return "–" if length_um is None else f"{1000 * length_um:.0f} nm"


def value_text(test: str, value: float | None) -> str:
    return "–" if value is None else f"{value:.0f}%" if test == UNIFORMITY else f"{value:.2f}"


def limit_text(test: str, limit: float | None) -> str:
    return "–" if limit is None else f"≥ {limit:g}%" if test == UNIFORMITY else f"≤ {limit:g}"


def verdict_text(verdict: str) -> str:
    return "✗ FAIL" if verdict == FAIL else verdict

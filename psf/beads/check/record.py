"""The result of a check, as plain data that the PSF file keeps."""

from collections.abc import Iterable
from dataclasses import dataclass

from restore.settings import require_within

PASS, FAIL, NOT_JUDGED = "pass", "fail", "not judged"
FWHM_TESTS = ("fwhm_z", "fwhm_y", "fwhm_x")
WIDTH_SPREAD, UNIFORMITY, CHROMATIC_SHIFT = "width_spread", "uniformity", "chromatic_shift"
TESTS = (*FWHM_TESTS, WIDTH_SPREAD, UNIFORMITY, CHROMATIC_SHIFT)


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Each field is named after the option that sets it."""

    max_ratio_xy: float
    max_ratio_z: float
    max_width_spread: float
    min_uniformity: float
    max_shift_ratio: float

    def __post_init__(self) -> None:
        require_within("--max-ratio-xy", self.max_ratio_xy, 1, 100)
        require_within("--max-ratio-z", self.max_ratio_z, 1, 100)
        require_within("--max-width-spread", self.max_width_spread, 1, 100)
        require_within("--min-uniformity", self.min_uniformity, 0, 100, "percent")
        require_within("--max-shift-ratio", self.max_shift_ratio, 0.01, 100)


@dataclass(frozen=True, kw_only=True)
class Result:
    """One test's figure beside its limit. Only the uniformity, which is in percent, has a lower limit."""

    value: float | None = None
    limit: float | None
    verdict: str = NOT_JUDGED
    # Why it was not judged and what cures that, or more about the figure.
    note: str = ""
    measured_um: float | None = None
    theory_um: float | None = None


@dataclass(frozen=True, kw_only=True)
class Check:
    """The check of one channel. What is not known is None."""

    acquired: str | None
    lens: str | None
    channel: str | None
    wavelength_um: float | None
    # By the names in TESTS. Beads in one plane have no `fwhm_z`, and the first channel has no `chromatic_shift`.
    results: dict[str, Result]

    @property
    def verdict(self) -> str:
        """Any failure fails the check, and it passes only if the widths were judged."""
        if any(result.verdict == FAIL for result in self.results.values()):
            return FAIL
        return verdict_of(result for name, result in self.results.items() if name in FWHM_TESTS)


def verdict_of(results: Iterable[Result]) -> str:
    verdicts = {result.verdict for result in results}
    return FAIL if FAIL in verdicts else PASS if verdicts == {PASS} else NOT_JUDGED

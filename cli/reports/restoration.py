"""The page of `restore --report`: a section for each channel of each stack."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from cli.reports import restoration_text as words
from cli.reports import restoration_views as pictures
from cli.reports.page import HtmlPage
from cli.reports.restoration_corrections import draw_series, own_corrections
from cli.restoring.targets import Target
from restore.pipeline.calibration import Calibration
from restore.pipeline.statistics import Record
from restore.solving.objectives import objective_of
from restore.stacks import StackInfo
from restore.tiles.job import Sample
from restore.version import installed_version


@dataclass(frozen=True)
class _Section:
    title: str
    part: str | None  # which voxels were looked at, if not all
    findings: words.Findings
    views: pictures.Views


class RestorationReport:
    """Gathers small views while the volumes are solved, so that none has to be kept, and draws them at the end."""

    def __init__(self, targets: Sequence[Target]) -> None:
        self._sections: dict[Target, dict[int, _Section]] = {target: {} for target in targets}
        self._names_strength = len({target.strength for target in targets}) > 1

    def show(self, target: Target, info: StackInfo, calibration: Calibration, index: int, sample: Sample) -> None:
        settings, result = calibration.settings, sample.restoration
        channel = next(each for each in calibration.channels if each.index == index)
        title = f"{target.source.name}{target.part}, channel {info.channel_label(index)}"
        title += f", strength {target.strength:g}" * self._names_strength
        parameters, adjustment = channel.parameters, channel.psf.adjustment
        found = words.Findings(
            settings, {}, parameters, adjustment, result.statistics, result.excluded, result.check.misfit
        )
        offset = parameters.detector.offset if objective_of(settings).models_noise else settings.offset or 0
        views = pictures.cut_views(sample, offset, info.voxel_um)
        self._sections[target][index] = _Section(title, None if sample.whole else _extent(sample), found, views)

    def add(self, target: Target, channels: Sequence[Record], corrections: Record) -> None:
        """Add what was found of each whole channel, and what was done to the result."""
        for record in channels:
            section, texts = (
                self._sections[target][record["channel"] - 1],
                [each["text"] for each in record["warnings"]],
            )
            found = replace(
                section.findings,
                psf=record["psf"],
                damage=tuple(record["damage"]),
                warnings=tuple(texts),
                corrections=own_corrections(corrections, record["channel"]),
            )
            self._sections[target][record["channel"] - 1] = replace(section, findings=found)

    def write(self, path: Path) -> None:
        # A stack that failed on its way never got its PSF added.
        sections = [own[index] for own in self._sections.values() for index in sorted(own) if own[index].findings.psf]
        page = HtmlPage(
            "Restoration report", f"mmrestore {installed_version()}. Of a series, the first frame with data is shown."
        )
        if not sections:
            page.paragraph("Nothing was restored in this run.")
        if len(sections) > 1:
            rows = [(part.title, len(words.warnings(part.findings)) or "none") for part in sections]
            page.table(("Section", "Warnings"), rows)
        for section in sections:
            _add_section(page, section)
        page.write(path)


def _extent(sample: Sample) -> str:
    sides = zip("ZYX", sample.region, sample.observed.shape, strict=True)
    return ", ".join(f"{axis} {(part.start or 0) + 1} to {(part.start or 0) + length}" for axis, part, length in sides)


def _add_section(page: HtmlPage, section: _Section) -> None:
    page.heading(section.title)
    for warning in words.warnings(section.findings):
        page.warning(warning)
    if section.part:
        page.paragraph(
            f"Pictures and counts are of one tile or region: {section.part}. "
            "Gaps in the recording are counted over all that was restored."
        )
    if "skew" in section.findings.corrections:
        page.paragraph("The pictures show the stack's own skewed grid, on which it is restored.")
    pictures.draw_before_and_after(page, section.views)
    pictures.draw_profile(page, section.views)
    if section.views.residual:
        pictures.draw_residual(page, section.views)
    pictures.draw_convergence(page, section.findings.statistics)
    draw_series(page, section.findings.corrections)
    page.facts(words.facts(section.findings))
    page.paragraph("For a methods section:")
    page.quote(words.methods(section.findings))

"""The page of `restore --report`: a section for each channel of each stack."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from cli.reports import restoration_views as pictures
from cli.reports import restoration_words as words
from cli.reports.page import HtmlPage
from restore.damage import Screening
from restore.damage.words import describe
from restore.settings import Settings
from restore.stacks.info import VoxelSize
from restore.tiles.job import Sample
from restore.tuning.tuning import Tuning
from restore.version import installed_version


@dataclass(frozen=True)
class _Section:
    title: str
    part: str | None  # which voxels were looked at, if not all
    findings: words.Findings
    views: pictures.Views


class RestorationReport:
    """Gathers small views while the volumes are solved, so that none has to be kept, and draws them at the end."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._sections: dict[Hashable, _Section | None] = {}

    def viewer(
        self,
        place: Hashable,
        stack: str,
        channel: str,
        voxel_um: VoxelSize,
        psf: dict[str, Any],
        tuning: Tuning,
        screening: Screening,
    ) -> Callable[[Sample], None]:
        """The function to show a solved sample to. Sections keep the order in which their viewers were asked for."""
        settings, title = self._settings, f"{stack}, channel {channel}"
        self._sections[place] = None

        def show(sample: Sample) -> None:
            result, published = sample.restoration, settings.objective == "published"
            excluded, mended = result.excluded | screening.excluded, tuple(describe([screening]))
            found = words.Findings(settings, psf, tuning, result.statistics, excluded, result.check.misfit, mended)
            image = np.nan_to_num(screening.mended.finish(result.image, sample.region))
            offset = (settings.offset or 0) if published else tuning.detector.offset
            views = pictures.cut_views(replace(sample, restoration=replace(result, image=image)), offset, voxel_um)
            self._sections[place] = _Section(title, None if sample.whole else _extent(sample), found, views)

        return show

    def warn(self, place: Hashable, warnings: Sequence[str]) -> None:
        """Add what the checks of the whole channel found."""
        if section := self._sections[place]:
            self._sections[place] = replace(section, findings=replace(section.findings, warnings=tuple(warnings)))

    def write(self, path: Path) -> None:
        sections = [section for section in self._sections.values() if section is not None]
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
            f"The stack was restored in tiles. Pictures and counts are of one of them: {section.part}. "
            "Gaps in the recording are counted over the whole volume."
        )
    pictures.draw_before_and_after(page, section.views)
    pictures.draw_profile(page, section.views)
    if section.views.residual:
        pictures.draw_residual(page, section.views)
    pictures.draw_convergence(page, section.findings.statistics)
    page.facts(words.facts(section.findings))
    page.paragraph("For a methods section:")
    page.quote(words.methods(section.findings))

"""The page of `restore --report`: a section for each channel of each stack."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from cli.reports import restoration_evidence as evidence
from cli.reports import restoration_views as pictures
from cli.reports.page import HtmlPage
from cli.reports.restoration_corrections import draw_series, own_corrections
from cli.reports.restoration_facts import Facts, table, warnings
from cli.reports.restoration_methods import methods, unknown_optics
from cli.restoring.recipe import Recipe
from cli.restoring.targets import Target
from restore.geometry.shear import Shear
from restore.pipeline.calibration import Calibration, ChannelCalibration
from restore.pipeline.examining import NO_EVIDENCE, Examination
from restore.pipeline.statistics import Record
from restore.solvers.driver import Statistics
from restore.solving.objectives import objective_of
from restore.stacks import StackInfo
from restore.tiles.job import Sample
from restore.version import installed_version


@dataclass
class _Section:
    title: str
    # Which voxels were looked at, if not all.
    part: str | None
    views: pictures.Views
    convergence: Statistics
    figures: Record = field(default_factory=lambda: dict(NO_EVIDENCE))
    evidence_views: evidence.Views | None = None


class Entry:
    """It keeps small views of one result's channels while they are solved, so that no volume has to be kept."""

    def __init__(self, title: str, info: StackInfo, calibration: Calibration, recipe: Recipe) -> None:
        self._title, self._info, self._calibration, self._recipe = title, info, calibration, recipe
        self._sections: dict[int, _Section] = {}
        self._to_gather: dict[int, Callable[[], Examination]] = {}
        # This stays empty if the stack fails on its way.
        self.sections: list[tuple[_Section, Facts]] = []

    def show(self, index: int, sample: Sample) -> None:
        settings, shear = self._calibration.settings, Shear.of(self._info)
        channel = next(each for each in self._calibration.channels if each.index == index)
        offset = channel.parameters.detector.offset if objective_of(settings).models_noise else settings.offset or 0
        views = pictures.cut_views(sample, offset, shear.voxel_um if shear else self._info.voxel_um)
        title, part = f"{self._title}, channel {self._info.channel_label(index)}", _extent(sample)
        self._sections[index] = _Section(title, None if sample.whole else part, views, sample.restoration.statistics)

    def examine(self, index: int, gather: Callable[[], Examination]) -> None:
        self._to_gather[index] = gather

    def finished(self, records: Sequence[Record], corrections: Record) -> list[Record]:
        """Gather the evidence, and return the channels' records with its figures and the methods, for the summary."""
        for channel, record in zip(self._calibration.channels, records, strict=True):
            section = self._sections[channel.index]
            if gather := self._to_gather.pop(channel.index, None):
                examination = gather()
                section.figures = examination.record
                section.evidence_views = evidence.Views.of(examination, self._info.deep_first)
            facts = self._facts(channel, record | section.figures, own_corrections(corrections, record["channel"]))
            self.sections.append((section, replace(facts, record=facts.record | {"methods": methods(facts)})))
        return [facts.record for _, facts in self.sections]

    def _facts(self, channel: ChannelCalibration, record: Record, corrections: Record) -> Facts:
        calibration, recipe = self._calibration, self._recipe
        own = channel.psf.model, channel.psf.adjustment, channel.parameters, record, corrections
        shared = recipe.bead_channel, recipe.bead_diameter, len(calibration.stacks)
        return Facts(self._info, channel.index, calibration.settings, *own, *shared)


class RestorationReport:
    def __init__(self, targets: Sequence[Target], recipe: Recipe) -> None:
        self._entries: dict[Target, Entry | None] = dict.fromkeys(targets)
        self._recipe, self._names_strength = recipe, len({target.strength for target in targets}) > 1

    def entry(self, target: Target, info: StackInfo, calibration: Calibration) -> Entry:
        title = f"{target.source.name}{target.part}" + f", strength {target.strength:g}" * self._names_strength
        entry = self._entries[target] = Entry(title, info, calibration, self._recipe)
        return entry

    def write(self, path: Path) -> None:
        sections = [section for entry in self._entries.values() if entry for section in entry.sections]
        page = HtmlPage(
            "Restoration report", f"mmrestore {installed_version()}. Of a series, the first frame with data is shown."
        )
        if not sections:
            page.paragraph("Nothing was restored in this run.")
        if len(sections) > 1:
            rows = [(section.title, len(warnings(facts)) or "none") for section, facts in sections]
            page.table(("Section", "Warnings"), rows)
        for section, facts in sections:
            _add_section(page, section, facts)
        page.write(path)


def _extent(sample: Sample) -> str:
    sides = zip("ZYX", sample.region, sample.observed.shape, strict=True)
    return ", ".join(f"{axis} {(part.start or 0) + 1} to {(part.start or 0) + length}" for axis, part, length in sides)


def _add_section(page: HtmlPage, section: _Section, facts: Facts) -> None:
    page.heading(section.title)
    for warning in warnings(facts):
        page.warning(warning)
    if section.part:
        page.paragraph(f"The pictures are of one tile or region: {section.part}.")
    if "skew" in facts.corrections:
        page.paragraph("The pictures show the stack's own skewed grid, on which it is restored.")
    pictures.draw_before_and_after(page, section.views)
    pictures.draw_profile(page, section.views)
    evidence.add_evidence(page, section.evidence_views, facts)
    page.heading("Methods", level=3)
    page.quote(facts.record["methods"])
    if lacking := unknown_optics(facts):
        page.paragraph(f"The file does not record these, so add them yourself: {', '.join(lacking)}.")
    page.heading("How the run went", level=3)
    if section.views.residual:
        pictures.draw_residual(page, section.views)
    pictures.draw_convergence(page, section.convergence)
    draw_series(page, facts.corrections)
    page.facts(table(facts))

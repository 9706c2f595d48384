"""The page of `mmrestore trend`."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from cli.reports.check_words import TITLES, nanometres, value_text, verdict_text
from cli.reports.page import BLUE, GREY, ORANGE, HtmlPage
from cli.reports.trend_table import Entry, by_lens_and_channel, latest
from psf.beads.check.record import CHROMATIC_SHIFT, FAIL, FWHM_TESTS, NOT_JUDGED, PASS, TESTS, UNIFORMITY, Result
from restore.stacks import dates

# Shapes tell the verdicts apart in print too.
_MARKS: dict[str, dict[str, Any]] = {
    PASS: {"marker": "o", "color": BLUE},
    FAIL: {"marker": "X", "color": ORANGE, "markersize": 9},
    NOT_JUDGED: {"marker": "o", "color": GREY, "markerfacecolor": "white"},
}
_UNITS = dict.fromkeys(FWHM_TESTS, " (nm)") | {UNIFORMITY: " (%)", CHROMATIC_SHIFT: " over the resolution"}


def trend_page(name: str, entries: Sequence[Entry], left_out: Sequence[str]) -> HtmlPage:
    page, groups = HtmlPage("Microscope checks over time", name), by_lens_and_channel(entries)
    for line in left_out:
        page.warning(f"{line}.")
    page.heading("The latest checks")
    header = "Lens and channel", "Checks", "Latest", "Result"
    page.table(header, [(title, len(group), *_latest(group)) for title, group in groups.items()])
    for title, group in groups.items():
        page.heading(title)
        tests = [
            test for test in TESTS if any(_plotted(test, each.check.results.get(test)) is not None for each in group)
        ]
        dated, undated = ([each for each in group if bool(each.moment) == wanted] for wanted in (True, False))
        if dated:
            _plot(
                page,
                dated,
                tests,
                "The checks by the date of their recording. Each has the limits that it was made with.",
            )
        if len(undated) > 1:
            _plot(
                page, undated, tests, "Files without a date, in the order of the table. This is not a course in time."
            )
        rows = [
            (_date(each), each.file, verdict_text(each.check.verdict), *(_cell(each, test) for test in tests))
            for each in group
        ]
        page.table(["Recorded", "File", "Result", *(TITLES[test] for test in tests)], rows)
        if any(each.stored.widths_from != "profiles" for each in group):
            page.paragraph("* This file has only the width of a 3D Gaussian, which is larger than the profiles' FWHM.")
        if len({each.stored.bead_diameter_um for each in group}) > 1:
            page.paragraph("These files differ in their --bead-diameter, which changes the widths by itself.")
    return page


def _date(entry: Entry) -> str:
    return dates.shown(entry.check.acquired)[:10] if entry.check.acquired else "no date"


def _latest(group: Sequence[Entry]) -> tuple[str, str]:
    return (_date(last), verdict_text(last.check.verdict)) if (last := latest(group)) else ("no date", "–")


def _cell(entry: Entry, test: str) -> str:
    if (result := entry.check.results.get(test)) is None:
        return "–"
    text = value_text(test, result.value)
    if test in FWHM_TESTS:
        text = nanometres(result.measured_um) + (f" ({text})" if result.value else "")
        text += "*" * (entry.stored.widths_from != "profiles")
    return text + " ✗" * (result.verdict == FAIL)


def _plotted(test: str, result: Result | None) -> tuple[float, float | None, float | None] | None:
    """Give the figure, its limit and its theory. Widths are in nm, so that they show where no theory is known."""
    if result and test in FWHM_TESTS and result.measured_um:
        theory_nm = result.theory_um and 1000 * result.theory_um
        return 1000 * result.measured_um, theory_nm and result.limit and theory_nm * result.limit, theory_nm
    return None if result is None or result.value is None else (result.value, result.limit, None)


def _plot(page: HtmlPage, entries: Sequence[Entry], tests: Sequence[str], caption: str) -> None:
    tests = [test for test in tests if any(_plotted(test, each.check.results.get(test)) for each in entries)]
    if not tests:
        return
    places: list[Any] = [each.moment or number for number, each in enumerate(entries, start=1)]
    rows = -(-len(tests) // 3)
    with page.figure(caption, 0.4 + 2.3 * rows) as figure:
        panels = figure.subplots(rows, 3, squeeze=False).ravel()
        for panel, test in zip(panels, tests, strict=False):
            _draw(panel, test, entries, places)
        for panel in panels[len(tests) :]:
            panel.set_visible(False)
        handles = {line.get_label(): line for panel in panels for line in panel.get_legend_handles_labels()[0]}
        figure.legend(handles.values(), handles, loc="outside lower center", ncols=len(handles))


def _draw(panel: Any, test: str, entries: Sequence[Entry], places: Sequence[Any]) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
    from matplotlib.ticker import MaxNLocator

    results = [each.check.results.get(test) for each in entries]
    values, limits, theory = np.array([_plotted(test, each) or (None,) * 3 for each in results], float).T
    is_dated = bool(entries[0].moment)
    margin = max((places[-1] - places[0]) / 20, timedelta(days=3)) if is_dated else 0.5
    span = [places[0] - margin, *places, places[-1] + margin]
    for line, label, style in ((limits, "limit", {"color": ORANGE}), (theory, "theory", {"color": GREY, "ls": "--"})):
        if np.isfinite(line).any():
            panel.plot(span, np.pad(line, 1, "edge"), drawstyle="steps-mid", linewidth=1, label=label, **style)
    if is_dated:
        panel.plot(places, values, color=BLUE, linewidth=0.8)
        locator = AutoDateLocator(minticks=2, maxticks=6)  # type: ignore[no-untyped-call]
        panel.xaxis.set_major_locator(locator)
        panel.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    else:
        panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    for verdict, mark in _MARKS.items():
        if own := [at for at, each in enumerate(results) if each and each.verdict == verdict and values[at] >= 0]:
            panel.plot([places[at] for at in own], values[own], linestyle="none", label=verdict, **mark)
    top = 1.15 * np.nanmax([values, limits]) or 1
    panel.set(title=TITLES[test] + _UNITS.get(test, ""), xlim=(span[0], span[-1]), ylim=(0, top))

"""The checks of many PSF files, sorted by lens, channel and date, with a row for each."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from cli.reports.beads_table import inert
from psf.beads.check.record import CHROMATIC_SHIFT, FWHM_TESTS, TESTS, UNIFORMITY, Check, Result
from psf.beads.check.stored import StoredCheck
from restore.text import printable


@dataclass(frozen=True)
class Entry:
    file: str
    stored: StoredCheck

    @property
    def check(self) -> Check:
        return self.stored.check

    @property
    def channel(self) -> str:
        """A channel's number changes from one recording to the next, so it serves only where nothing else is known."""
        wavelength_um = self.check.wavelength_um
        facts = dict.fromkeys((self.check.channel, f"{1000 * wavelength_um:.0f} nm" if wavelength_um else None))
        return ", ".join(filter(None, facts)) or (f"channel {self.stored.number}" if self.stored.number else "")

    @property
    def moment(self) -> datetime | None:
        """A time without a zone is taken for UTC, which is near enough on a scale of months."""
        moment = datetime.fromisoformat(self.check.acquired) if self.check.acquired else None
        return moment and moment.replace(tzinfo=moment.tzinfo or UTC)


def by_lens_and_channel(entries: Sequence[Entry]) -> dict[str, list[Entry]]:
    """Each group runs from its oldest check to its newest, and ends with those that have no date."""

    def order(entry: Entry) -> tuple[object, ...]:
        check, moment = entry.check, entry.moment or datetime.max.replace(tzinfo=UTC)
        return not check.lens, check.lens or "", check.wavelength_um or 0, entry.channel, moment

    groups: dict[str, list[Entry]] = {}
    for entry in sorted(entries, key=order):
        title = ", ".join(filter(None, (entry.check.lens or "Unknown lens", entry.channel)))
        groups.setdefault(printable(title), []).append(entry)
    return groups


def latest(group: Sequence[Entry]) -> Entry | None:
    """Give a group's newest check, if any has a date."""
    return next((entry for entry in reversed(group) if entry.moment), None)


def trend_csv(entries: Sequence[Entry]) -> str:
    rows = [_row(entry) for group in by_lens_and_channel(entries).values() for entry in group]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _row(entry: Entry) -> dict[str, str]:
    check, stored = entry.check, entry.stored
    row: dict[str, str | float | None] = {
        "date": check.acquired,
        "lens": check.lens,
        "channel": entry.channel,
        "file": entry.file,
        "result": check.verdict,
        "beads": stored.beads,
        "bead_diameter_um": stored.bead_diameter_um,
        "widths_from": stored.widths_from,
    }
    for test in TESTS:
        result = check.results.get(test, Result(limit=None, verdict=""))
        if test in (*FWHM_TESTS, CHROMATIC_SHIFT):
            row |= {f"{test}_um": result.measured_um, f"{test}_theory_um": result.theory_um}
        row[f"{test}_{'percent' if test == UNIFORMITY else 'ratio'}"] = result.value
        row |= {f"{test}_limit": result.limit, f"{test}_result": result.verdict}
    return {
        key: "" if value is None else inert(value) if isinstance(value, str) else f"{value:.6g}"
        for key, value in row.items()
    }

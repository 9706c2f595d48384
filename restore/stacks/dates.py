"""The time of a recording as files spell it, made into ISO 8601 text. A time without a zone is the instrument's own."""

import re
from datetime import UTC, datetime, timedelta

from restore.stacks.units import positive

# Each is a clock's zero. A Julian day begins at noon, and the year 4713 BC is beyond `datetime`.
WINDOWS_EPOCH, OLE_EPOCH = datetime(1601, 1, 1, tzinfo=UTC), datetime(1899, 12, 30)
_UNIX_EPOCH, _UNIX_JULIAN_DAY = datetime(1970, 1, 1, tzinfo=UTC), 2440587.5
# A clock that was never set gives its zero, such as the year 1, 1900 or 1970.
_YEARS = range(1985, 2200)


def date_in(text: object) -> str | None:
    """Read a date that begins with its year, since 03/07 may be in March or in July."""
    compact = re.sub(r" +(?=[-+][0-9:]+$)", "", str(text).strip(" '\""))
    try:
        moment = datetime.fromisoformat(compact)
    except ValueError:
        return None
    written = _written(moment)
    return written if re.search(r"[T ]", compact) else written and written[:10]


def date_after(epoch: datetime, days: object) -> str | None:
    try:
        return _written(epoch + timedelta(days=positive(days) or 0))
    except OverflowError:
        return None


def julian_date(day: object) -> str | None:
    return date_after(_UNIX_EPOCH, max((positive(day) or 0) - _UNIX_JULIAN_DAY, 0))


def shown(date: str) -> str:
    """Give the date as people write it, to the minute."""
    moment = datetime.fromisoformat(date)
    return f"{moment:%Y-%m-%d %H:%M %Z}".strip() if "T" in date else date


def _written(moment: datetime) -> str | None:
    return moment.isoformat(timespec="seconds") if moment.year in _YEARS else None

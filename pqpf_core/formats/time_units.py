"""The `units` and the `calendar` of a NetCDF time. A spelling that UDUNITS and xarray read differently is refused."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

from pqpf_core.times import DAY, HOUR

SECOND, MINUTE = timedelta(seconds=1), timedelta(minutes=1)

_SECONDS_IN = {
    **dict.fromkeys(("ns", "nanosecond", "nanoseconds"), 1e-9),
    **dict.fromkeys(("us", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("ms", "msec", "msecs", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), HOUR / SECOND),
    **dict.fromkeys(("d", "day", "days"), DAY / SECOND),
}
_SINCE = re.compile(r"\s+(?:since|after|from|ref)\s+|\s*@\s*", re.IGNORECASE)
_DATE = r"(?P<year>\d{1,4})[-/](?P<month>\d\d?)(?:[-/](?P<day>\d\d?))?|(?P<packed_date>\d{8})"
_CLOCK = r"(?P<hour>\d\d?)(?::(?P<minute>\d\d?)(?::(?P<second>\d\d?(?:\.\d*)?))?)?|(?P<packed_clock>\d{4}|\d{6})"
_OFFSET = r"(?P<sign>[+-])(?P<zone_hours>\d\d?)(?::?(?P<zone_minutes>\d\d))?"
_NOTHING_MORE = r"(?!\d)(?:[\s,:.()+0-]|Z|UTC|GMT)*"
"""However it is read, this changes no time: UTC's names, and zeros in any punctuation."""

_REFERENCE = re.compile(
    rf"(?:{_DATE})(?:(?:T|_|,?\s+)(?:{_CLOCK})(?:\s*{_OFFSET})?)?{_NOTHING_MORE}", re.IGNORECASE | re.ASCII
)
_LARGEST_OFFSET = 14 * HOUR


def seconds_in(unit: str) -> float | None:
    """None for what is no unit of time. Months and years are none, since their lengths vary."""
    return _SECONDS_IN.get(unit.strip().lower())


def has_reference_time(units: str) -> bool:
    return _SINCE.search(units) is not None


@dataclass(frozen=True)
class TimeUnits:
    seconds: float
    """In one unit."""
    reference: Any
    """A date of `cftime`, in UTC and in the file's calendar."""

    @classmethod
    def parse(cls, variable: str, units: str, calendar: str) -> "TimeUnits":
        """Raises a `ValueError` that names the attribute."""
        import cftime

        unit, *since = _SINCE.split(units.strip(), maxsplit=1)
        seconds, found = seconds_in(unit), _REFERENCE.fullmatch("".join(since))
        advice = 'write them as in "hours since 2024-06-01 00:00:00 +00:00"'
        if seconds is None or found is None or abs(_offset(found)) > _LARGEST_OFFSET:
            raise ValueError(f"{variable}:units, {units!r}, do not give one certain time; {advice}")
        try:
            midnight = cftime.datetime(*_date(found), calendar=calendar.strip().lower() or "standard")
            return cls(seconds, midnight + _time_of_day(found) - _offset(found))
        except ValueError as error:
            attributes = f"{variable}:units, {units!r}, and {variable}:calendar, {calendar!r}"
            raise ValueError(f"{attributes}, give no date ({error})") from None

    def time(self, variable: str, number: float) -> datetime:
        """The date that the file's calendar gives, which must also be a real one."""
        date = self.reference + number * self.seconds * SECOND
        try:
            parts = date.year, date.month, date.day, date.hour, date.minute, date.second, date.microsecond
            return datetime(*parts, tzinfo=UTC)
        except ValueError:
            raise ValueError(f"{variable}:calendar, {date.calendar!r}, gives {date}, which is no real date") from None


def _date(found: re.Match[str]) -> tuple[int, int, int]:
    if packed := found["packed_date"]:
        return int(packed[:4]), int(packed[4:6]), int(packed[6:])
    if len(found["year"]) == 2 and int(found["year"]) > 1:
        raise ValueError("two digits may be a day or a year")
    return int(found["year"]), int(found["month"]), int(found["day"] or 1)


def _time_of_day(found: re.Match[str]) -> timedelta:
    packed = found["packed_clock"]
    parts = (packed[:2], packed[2:4], packed[4:]) if packed else found.group("hour", "minute", "second")
    hour, minute, second = (float(part or 0) for part in parts)
    if hour >= 24 or minute >= 60 or second > 60:
        raise ValueError("there is no such time of day")
    return timedelta(hours=hour, minutes=minute, seconds=second)


def _offset(found: re.Match[str]) -> timedelta:
    offset = int(found["zone_hours"] or 0) * HOUR + int(found["zone_minutes"] or 0) * MINUTE
    return -offset if found["sign"] == "-" else offset

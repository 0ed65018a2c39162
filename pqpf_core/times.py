"""UTC times, and the one way in which they are written."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

MINUTE = timedelta(minutes=1)
HOUR = timedelta(hours=1)
DAY = timedelta(days=1)
MAX_LEAD_HOURS = 120
ALL_LEADS = range(1, MAX_LEAD_HOURS + 1)
"""Those that a site can ask for."""

USUAL_LEAD_HOURS = 48
"""The paper's longest. Every site publishes this far, and further only where its `run_lengths` say so."""
USUAL_LEADS = range(1, USUAL_LEAD_HOURS + 1)

MAX_CALIBRATION_DAYS = 366


def utc_now() -> datetime:
    return datetime.now(UTC)


def as_utc(time: datetime) -> datetime:
    """Convert to UTC, taking a time without a zone to be UTC already."""
    return time.replace(tzinfo=UTC) if time.tzinfo is None else time.astimezone(UTC)


def format_time(time: datetime) -> str:
    return f"{time:%Y-%m-%dT%H:%M}Z"


def floor_hour(time: datetime) -> datetime:
    return time.replace(minute=0, second=0, microsecond=0)


def hours_since_1970(time: datetime) -> int:
    return (time - datetime(1970, 1, 1, tzinfo=UTC)) // HOUR


def month_of(time: datetime) -> datetime:
    """When the month of this time starts."""
    return floor_hour(time).replace(day=1, hour=0)


def next_month(time: datetime) -> datetime:
    return month_of(month_of(time) + 32 * DAY)


def hours_between(first: datetime, last: datetime, *, every: int = 1) -> list[datetime]:
    """The whole hours from `first` to `last`, both included, that are a multiple of `every` past 00Z."""
    start = floor_hour(first)
    hours = (start + n * HOUR for n in range((last - start) // HOUR + 1))
    return [hour for hour in hours if hour >= first and hour.hour % every == 0]


def hours_up_to(last: datetime, count: int) -> list[datetime]:
    return hours_between(last - (count - 1) * HOUR, last)


def weeks(first: datetime, last: datetime) -> Iterator[tuple[datetime, datetime]]:
    """A period in pieces that are quick to list; each includes both its ends."""
    while first <= last:
        yield first, min(first + 7 * DAY - HOUR, last)
        first += 7 * DAY


def describe_run(init_time: datetime, valid_time: datetime) -> str:
    return f"run {format_time(init_time)} {(valid_time - init_time) / HOUR:+g} h"

"""Which hours are asked for, and which products give them."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

from pqpf_core.errors import ConfigError, MissingHoursError
from pqpf_core.products.places.notation import Notation
from pqpf_core.products.reading.timeline import Timeline
from pqpf_core.times import HOUR, MAX_LEAD_HOURS, as_utc, floor_hour, format_time, hours_between

LONGEST_WINDOW_HOURS = 2 * MAX_LEAD_HOURS


def parse_time(text: str | None, notation: Notation, what: str) -> datetime | None:
    """In the notation's zone, unless it has an offset."""
    if text is None:
        return None
    # In a URL, the plus of an offset turns into a space.
    written = re.sub(r"(T\d\d[\d:]*) (\d\d:?\d\d)$", r"\1+\2", text.strip())
    try:
        time = datetime.fromisoformat(written)
    except ValueError:
        time = None
    if time is None or len(written) <= len("2025-06-01") or not 1900 < time.year < 9000:
        raise ConfigError(f"{what} must be a time such as 2025-06-01T15 or 2025-06-01T15:00-06:00, not {text!r}")
    if time.tzinfo is None:
        time = time.replace(tzinfo=notation.timezone or UTC)
        if time.utcoffset() != time.replace(fold=1).utcoffset():
            raise ConfigError(f"{what}: the clocks change at {text} in {notation.timezone}; add its offset from UTC")
    return as_utc(time)


@contextmanager
def in_local_time(notation: Notation) -> Iterator[None]:
    """Names any missing hours in the zone in which they were asked for."""
    try:
        yield
    except MissingHoursError as error:
        raise MissingHoursError(notation.in_local_time(str(error))) from None


def hours_asked(timeline: Timeline, start: datetime | None, end: datetime | None) -> list[datetime]:
    """The ends of the hours that end after `start` and up to `end`. By default, from the first product to the last."""
    timeline.refuse_if_empty()
    first = floor_hour(as_utc(start)) + HOUR if start else timeline.leads[0].key.valid_time
    last = as_utc(end) if end else timeline.leads[-1].key.valid_time
    if last < first:
        raise ConfigError(f"no hour ends after {format_time(first - HOUR)} and up to {format_time(last)}")
    if last - first >= timedelta(hours=LONGEST_WINDOW_HOURS):
        raise ConfigError(f"a window has at most {LONGEST_WINDOW_HOURS} hours")
    return hours_between(first, last)


def describe_missing(timeline: Timeline, missing: Sequence[datetime]) -> str:
    source = "The current forecast" if timeline.is_current else f"Run {format_time(timeline.init_time)}"
    more = f" and {len(missing) - 1} more" if missing[1:] else ""
    first, last = (format_time(timeline.leads[index].key.valid_time) for index in (0, -1))
    span = f"Its hours are from that ending {first} to that ending {last}."
    return f"{source} lacks the hour ending {format_time(missing[0])}{more}. {span}"

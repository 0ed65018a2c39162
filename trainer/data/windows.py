"""Which days a month's training draws on, and what each is used for."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import date, datetime

from pqpf_core.models.card import Days
from pqpf_core.times import DAY
from pqpf_core.windows import ForecastKey

WINDOW_DAYS = 60
_WINDOW_STARTS = (60, 365, 425, 730)
"""Days before the month: the weeks just past, the coming season a year ago, the last one, and two years ago."""

HISTORY = max(_WINDOW_STARTS) * DAY
_TEST_SHARE, _FEWEST_TEST_DAYS, MOST_TEST_DAYS = 0.15, 2, 14
_VALIDATION_EVERY = 6


@dataclass(frozen=True)
class Window:
    """Valid times from `start` up to, but not including, `end`."""

    start: datetime
    end: datetime

    def __contains__(self, valid_time: datetime) -> bool:
        return self.start <= valid_time < self.end


def windows(month: datetime) -> list[Window]:
    """For the month that starts at this time, newest first."""
    return [Window(month - days * DAY, month - (days - WINDOW_DAYS) * DAY) for days in _WINDOW_STARTS]


def split_days(days: Collection[date]) -> Days:
    """The newest days test, since no earlier model can have seen them; every sixth of the others validates."""
    ordered = sorted(set(days))
    held_out = min(max(round(_TEST_SHARE * len(ordered)), _FEWEST_TEST_DAYS), MOST_TEST_DAYS)
    rest, test = ordered[:-held_out], ordered[-held_out:]
    validation = sorted(rest[-2::-_VALIDATION_EVERY])
    return Days(training=tuple(sorted({*rest} - {*validation})), validation=tuple(validation), test=tuple(test))


def on_days(keys: Iterable[ForecastKey], days: Collection[date]) -> list[ForecastKey]:
    wanted = set(days)
    return [key for key in keys if key.valid_time.date() in wanted]

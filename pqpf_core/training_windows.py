"""Which days a month's training draws on."""

from dataclasses import dataclass
from datetime import datetime

from pqpf_core.times import DAY

WINDOW_DAYS = 60
_WINDOW_STARTS = (60, 365, 425, 730)
"""Days before the month: the weeks just past, the coming season a year ago, the last one, and two years ago."""

HISTORY = max(_WINDOW_STARTS) * DAY


@dataclass(frozen=True)
class TrainingWindow:
    """Valid times from `start` up to, but not including, `end`."""

    start: datetime
    end: datetime

    def __contains__(self, valid_time: datetime) -> bool:
        return self.start <= valid_time < self.end


def training_windows(month: datetime) -> list[TrainingWindow]:
    """For the month that starts at this time, newest first."""
    return [TrainingWindow(month - days * DAY, month - (days - WINDOW_DAYS) * DAY) for days in _WINDOW_STARTS]

"""The one rule by which everything that waits on the wall clock survives a jump of it."""

from dataclasses import dataclass
from datetime import datetime, timedelta


@dataclass(frozen=True)
class Wait:
    """It is over once the clock is `length` away from its start, in either direction.

    So a clock that is set back a little cuts no wait short, and one that is set back far leaves nothing waiting for
    the wrong time to come round. Unlike monotonic time, this also holds for a start that was stored before a restart.
    """

    since: datetime
    length: timedelta

    @property
    def ends_at(self) -> datetime:
        """For showing and for sleeping. Only `is_over` decides."""
        return self.since + self.length

    def is_over(self, now: datetime) -> bool:
        return abs(now - self.since) >= self.length

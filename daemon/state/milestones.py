"""When things last happened, as times from which a limit can be counted even if the clock has gone back."""

from collections.abc import Callable
from datetime import datetime

from daemon.state.facts import Milestone
from daemon.state.ledger import Ledger


class Milestones:
    """A time in the future would keep a limit from ever being reached, so it counts from when it was noticed.

    The ledger keeps the time as it is, since it may be the clock of today that is wrong.
    """

    def __init__(self, ledger: Ledger, clock: Callable[[], datetime]) -> None:
        self._ledger, self._clock = ledger, clock
        self._noticed_at: dict[datetime, datetime] = {}

    def time_of(self, milestone: Milestone) -> datetime:
        """What has never happened counts from when the service began to watch for it."""
        reached = self._ledger.facts.milestone(milestone)
        return self.in_the_past(reached) if reached else self.watching_since()

    def watching_since(self) -> datetime:
        """The first start, or else the last takeover by this service from another."""
        began = self._ledger.facts.milestone("takeover") or self._ledger.facts.milestone("first start")
        return self.in_the_past(began) if began else self._clock()

    def in_the_past(self, time: datetime) -> datetime:
        if time <= (now := self._clock()):
            return time
        self._noticed_at[time] = min(self._noticed_at.get(time, now), now)
        return self._noticed_at[time]

"""The hours that a product covers. Totals end at the same times of day in every run, so that runs can be compared."""

from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from pqpf_core.times import HOUR

TOTAL_LENGTHS = (3, 6, 12, 24)
LONGEST_STRIDE_HOURS = 6
"""Longer totals overlap, so that one ends every six hours."""


class Window(NamedTuple):
    lead_hours: int
    """At which it ends."""
    period_hours: int = 1

    @property
    def leads(self) -> range:
        return range(self.lead_hours - self.period_hours + 1, self.lead_hours + 1)

    @property
    def is_total(self) -> bool:
        return self.period_hours > 1

    def lies_inside(self, longer: "Window") -> bool:
        return self != longer and self.leads[0] in longer.leads and self.lead_hours in longer.leads

    def __str__(self) -> str:
        if not self.is_total:
            return f"+{self.lead_hours} h"
        return f"the {self.period_hours} h total to +{self.lead_hours} h"


class ForecastKey(NamedTuple):
    """One window of one run. It names a forecast amount, and the product that is made of it."""

    init_time: datetime
    lead_hours: int
    period_hours: int = 1

    @property
    def window(self) -> Window:
        return Window(self.lead_hours, self.period_hours)

    @property
    def valid_time(self) -> datetime:
        return self.init_time + self.lead_hours * HOUR

    @property
    def hours(self) -> tuple["ForecastKey", ...]:
        """In order. An hour has only itself."""
        return tuple(ForecastKey(self.init_time, lead) for lead in self.window.leads)

    def block(self, block_hours: int) -> tuple["ForecastKey", ...]:
        """The hours of the block that an hour lies in. A total stands alone."""
        if self.window.is_total:
            return (self,)
        hours_left = -self.valid_time.hour % block_hours
        return ForecastKey(self.init_time, self.lead_hours + hours_left, block_hours).hours

    def for_the_log(self) -> dict[str, object]:
        of_total = {"hours": self.period_hours} if self.window.is_total else {}
        return {"run": self.init_time, "lead": self.lead_hours, **of_total}


def windows_of_run(init_time: datetime, last_lead: int, lengths: Iterable[int]) -> list[Window]:
    """The shorter first. A length of 1 gives the hours."""
    return [
        Window(lead, length)
        for length in sorted(lengths)
        for lead in range(length, last_lead + 1)
        if (init_time.hour + lead) % min(length, LONGEST_STRIDE_HOURS) == 0
    ]


def block_hours(lengths: Iterable[int]) -> int:
    """Totals of these lengths all consist of whole blocks of so many hours."""
    return min([*lengths, LONGEST_STRIDE_HOURS])


def describe_period(period_hours: int) -> str:
    return "hour" if period_hours == 1 else f"{period_hours} hours"


def describe_leads(leads: list[int]) -> str:
    """[1, 2, 3, 7] as "+1-3, +7"."""
    starts = [lead for lead in leads if lead - 1 not in leads]
    ends = [lead for lead in leads if lead + 1 not in leads]
    return ", ".join(f"+{a}" if a == b else f"+{a}-{b}" for a, b in zip(starts, ends, strict=True))


def period_suffix(period_hours: int) -> str:
    """What a total's files have before their ending."""
    return "" if period_hours == 1 else f".acc{period_hours:02}h"

"""The hours that a product covers. Totals end at the same times of day in every run, so that runs can be compared."""

from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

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

    def lies_inside(self, longer: "Window") -> bool:
        return self != longer and self.leads[0] in longer.leads and self.lead_hours in longer.leads

    def __str__(self) -> str:
        if self.period_hours == 1:
            return f"+{self.lead_hours} h"
        return f"the {self.period_hours} h total to +{self.lead_hours} h"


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


def period_suffix(period_hours: int) -> str:
    """What a total's files have before their ending."""
    return "" if period_hours == 1 else f".acc{period_hours:02}h"

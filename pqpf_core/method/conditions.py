"""What one network for all leads is told besides the maps: the lead and the season."""

import math
from dataclasses import dataclass

from pqpf_core.times import USUAL_LEAD_HOURS

CONDITIONS = 4

_SEASON_SCALE = 0.25
"""Four windows show few seasons, each through one year's weather, so the season is given a small voice."""


@dataclass(frozen=True)
class Condition:
    lead_hours: int
    month: int
    """Of the run, so that all its leads share one season."""

    def encoded(self) -> list[float]:
        """The lead plainly and by its root, since errors grow fastest early on, and the month on a circle."""
        lead, angle = self.lead_hours / USUAL_LEAD_HOURS, 2 * math.pi * self.month / 12
        return [4 * lead - 2, 4 * lead**0.5 - 2.7, _SEASON_SCALE * math.sin(angle), _SEASON_SCALE * math.cos(angle)]


@dataclass(frozen=True)
class TrainedConditions:
    leads: tuple[int, ...]
    months: tuple[int, ...]

    def __post_init__(self) -> None:
        if not (self.leads and self.months):
            raise ValueError("a conditioned network must say which leads and months it was trained on")

    def nearest(self, wanted: Condition) -> Condition:
        """Between trained leads the network interpolates, but it is never asked to extrapolate."""
        month = min(self.months, key=lambda month: min((month - wanted.month) % 12, (wanted.month - month) % 12))
        return Condition(min(max(wanted.lead_hours, min(self.leads)), max(self.leads)), month)

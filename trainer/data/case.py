"""One forecast hour with what was then observed."""

from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from pqpf_core.arrays import Floats
from pqpf_core.times import HOUR


class CaseKey(NamedTuple):
    init_time: datetime
    lead_hours: int

    @property
    def valid_time(self) -> datetime:
        return self.init_time + self.lead_hours * HOUR


@dataclass(frozen=True, eq=False)
class Case:
    """(y, x) arrays on the forecast grid, NaN where missing or not to be trusted."""

    init_time: datetime
    lead_hours: int
    precipitation_mm: Floats
    humidity_percent: Floats
    observed_mm: Floats

    @property
    def valid_time(self) -> datetime:
        return self.init_time + self.lead_hours * HOUR

"""A map that has been found in a file but not yet read, whatever the file's format."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

import numpy as np

from pqpf_core.errors import InputError
from pqpf_core.field import Field
from pqpf_core.formats.selectors import Accumulation
from pqpf_core.times import HOUR, describe_run


@dataclass(frozen=True)
class Period:
    """What a file says about the time that a map's values stand for."""

    length: timedelta | None = None
    """Up to the valid time. None if the file does not say, and zero for what is known to be an instant."""
    is_total: bool = False
    is_running: bool = False
    """A model's own counter, which need not be zero when a run starts."""

    def __str__(self) -> str:
        if self.length is None:
            return "values for an instant, or for a period that is not stated"
        if not (self.length or self.is_total):
            return "values for an instant, such as a rate"
        hours = f"{self.length / HOUR:g} hours" if self.length != HOUR else "1 hour"
        return f"a total over {hours}" if self.is_total else f"a mean or other statistic over {hours}"

    def declared(self, accumulation: Accumulation | None, lead: timedelta) -> "Period":
        """With what the configuration adds. That never overrules a length that the file states."""
        length = {"hour": HOUR, "run": lead, None: None}[accumulation]
        if length is None or self.length not in (None, length):
            return self
        return Period(length, is_total=True, is_running=self.is_running or accumulation == "run")


@dataclass(frozen=True)
class StoredMap(ABC):
    name: str
    """Of the file."""
    init_time: datetime
    valid_time: datetime
    period: Period
    notes: tuple[str, ...] = field(default=(), kw_only=True)
    """Faults elsewhere in the file, which the decoded field will mention."""

    @property
    def accumulation(self) -> timedelta | None:
        """How long before `valid_time` the total started; None if it is not a total."""
        return self.period.length if self.period.is_total else None

    @abstractmethod
    def decode(self) -> Field: ...


@dataclass(frozen=True)
class SummedMap(StoredMap):
    parts: tuple[tuple[StoredMap, ...], ...]
    """For each part, the maps that claim to be it."""

    def decode(self) -> Field:
        total, *others = map(decode_one, self.parts)
        for other in others:
            if not other.grid.matches(total.grid):
                raise InputError(self.name, f"has the parts of a sum on two grids: {total.grid} and {other.grid}")
            total = replace(total, values=total.values + other.values, precision=total.precision + other.precision)
        return total


def add_up(parts: Sequence[Sequence[StoredMap]]) -> list[StoredMap]:
    """One map for each time and period at which every part is there."""
    if len(parts) == 1:
        return list(parts[0])
    by_time: dict[tuple[datetime, datetime, Period], list[list[StoredMap]]] = defaultdict(lambda: [[] for _ in parts])
    for number, maps in enumerate(parts):
        for each in maps:
            by_time[each.init_time, each.valid_time, each.period][number].append(each)
    return [
        SummedMap(found[0][0].name, *times, tuple(map(tuple, found))) for times, found in by_time.items() if all(found)
    ]


def decode_one(maps: Sequence[StoredMap]) -> Field:
    """Decode maps that claim to be the same field. Producers do repeat one; they must agree."""
    first, *repeats = (each.decode() for each in dict.fromkeys(maps))
    for other in repeats:
        slack = first.precision + other.precision
        if not (first.grid.matches(other.grid) and np.allclose(first.values, other.values, atol=slack, equal_nan=True)):
            run = describe_run(first.init_time, first.valid_time)
            raise InputError(first.source, f"holds {len(maps)} different fields for {run}; keep one")
        first = replace(first, precision=max(first.precision, other.precision))
    return first

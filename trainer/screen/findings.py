"""What the screen has found, and how that is told."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from enum import StrEnum
from itertools import groupby

import numpy as np

from pqpf_core.arrays import Mask
from pqpf_core.hours.observed import Observation
from pqpf_core.windows import ForecastKey
from trainer.screen.blocks import block_numbers
from trainer.screen.sketch import Sketch

_MOST_SPANS = 4


class Fault(StrEnum):
    """An hour that has several is listed under the first. The values are stored."""

    DRY_RADAR = "dry radar"
    STUCK_RADAR = "stuck radar"
    DRY_MODEL = "dry model"
    UNRELATED = "unrelated"
    BLANK_RADAR = "blank radar"
    """Only the blank part is left out."""

    @property
    def description(self) -> str:
        return {
            Fault.DRY_RADAR: "the observations are all dry under widely forecast rain",
            Fault.STUCK_RADAR: "the observations repeat another hour",
            Fault.DRY_MODEL: "the model is all dry while it rains",
            Fault.UNRELATED: "the forecasts and the observations look unrelated",
            Fault.BLANK_RADAR: "part of the observations is blank under widely forecast rain",
        }[self]


@dataclass(frozen=True, eq=False)
class Flaws:
    """All that is wrong with one observed hour or total."""

    faults: frozenset[Fault]
    blank: Mask
    """Of its blocks."""

    def fault_of(self, sketch: Sketch) -> Fault | None:
        """A dry model spoils only those of the window's forecasts that are dry."""
        faults = self.faults if sketch.forecast.is_all_dry else self.faults - {Fault.DRY_MODEL}
        return next((fault for fault in Fault if fault in faults), None)


@dataclass(frozen=True)
class Findings:
    faults: Mapping[ForecastKey, Fault] = field(default_factory=dict)
    blank: Mapping[ForecastKey, Mask] = field(default_factory=dict)
    """The blocks to leave out, for each whose fault is `BLANK_RADAR`."""
    problems: tuple[str, ...] = ()
    """The faults that have not ended. The text before the colon stays the same while one lasts."""

    def keeps(self, key: ForecastKey) -> bool:
        """At least in part."""
        return self.faults.get(key) in (None, Fault.BLANK_RADAR)

    def blank_blocks(self, key: ForecastKey) -> int:
        return int(self.blank[key].sum()) if key in self.blank else 0

    def listing(self) -> list[str]:
        return list_left_out((key.valid_time, fault) for key, fault in self.faults.items())


def blank_points(blank: Mask, shape: tuple[int, int]) -> Mask:
    return blank[np.ix_(*map(block_numbers, shape, blank.shape))]


def without_blank(observation: Observation, blank: Mask | None) -> Observation:
    if blank is None:
        return observation
    amounts = observation.amounts
    values = np.where(blank_points(blank, amounts.grid.shape), np.float32("nan"), amounts.values)
    return replace(observation, amounts=replace(amounts, values=values))


def list_left_out(faults: Iterable[tuple[datetime, Fault]]) -> list[str]:
    """A line for each kind of fault, from the valid times that have it."""
    times = defaultdict(set)
    for valid_time, fault in faults:
        times[fault].add(valid_time)
    lines = []
    for fault in filter(times.__contains__, Fault):
        spans = list(_spans(time.date() for time in times[fault]))
        days = ", ".join(spans[-_MOST_SPANS:]) + (" and earlier" if len(spans) > _MOST_SPANS else "")
        lines.append(f"left out on {days}: {fault.description}")
    return lines


def with_listing(reason: str, lines: Iterable[str]) -> str:
    return ". ".join([reason, *(line[0].upper() + line[1:] for line in lines)])


def _spans(days: Iterable[date]) -> Iterator[str]:
    for _, numbered in groupby(enumerate(sorted(set(days))), lambda each: each[1].toordinal() - each[0]):
        first, *later = (day for _, day in numbered)
        yield f"{first} to {later[-1]}" if later else str(first)

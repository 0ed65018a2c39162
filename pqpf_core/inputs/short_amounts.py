"""Amounts of 5 to 30 minutes, which add up to an hour if all of them are in one file."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from pqpf_core.errors import InputError
from pqpf_core.field import Field
from pqpf_core.formats.stored import Period, StoredMap, decode_one
from pqpf_core.inputs.impossible import without_impossible
from pqpf_core.times import HOUR, floor_hour

SHORTEST, LONGEST = HOUR / 12, HOUR / 2


@dataclass(frozen=True)
class _HourOfParts(StoredMap):
    parts: tuple[tuple[StoredMap, ...], ...]
    """For each part of the hour, the maps that claim to be it."""

    def decode(self) -> Field:
        """A point that one part lacks is missing, and a code for that is never added as an amount."""
        last, *others = map(without_impossible, map(decode_one, self.parts))
        total_mm = last.values.astype(np.float64)
        for part in others:
            if not part.grid.matches(last.grid):
                raise InputError(self.name, f"has the parts of an hour on two grids: {part.grid} and {last.grid}")
            total_mm += part.values
        notes = tuple(dict.fromkeys(note for part in (last, *others) for note in part.notes))
        return replace(last, values=total_mm.astype(np.float32), notes=notes)


def hours_from_parts(maps: Sequence[StoredMap]) -> list[StoredMap]:
    """A map for each hour of the clock that these fill without a gap, unless they have that hour whole."""
    by_end: dict[datetime, dict[timedelta, list[StoredMap]]] = defaultdict(lambda: defaultdict(list))
    for each in maps:
        if each.accumulation and SHORTEST <= each.accumulation <= LONGEST:
            by_end[each.valid_time][each.accumulation].append(each)

    def parts_between(start: datetime, end: datetime) -> list[tuple[StoredMap, ...]] | None:
        if end == start:
            return []
        for length, claims in sorted(by_end.get(end, {}).items(), reverse=True):
            if end - length >= start and (earlier := parts_between(start, end - length)) is not None:
                return [tuple(claims), *earlier]
        return None

    has_whole_hour = {each.valid_time for each in maps if each.accumulation == HOUR}
    hours: list[StoredMap] = []
    for end in by_end:
        if end == floor_hour(end) and end not in has_whole_hour and (parts := parts_between(end - HOUR, end)):
            last = parts[0][0]
            hours.append(_HourOfParts(last.name, last.init_time, end, Period(HOUR, is_total=True), tuple(parts)))
    return hours

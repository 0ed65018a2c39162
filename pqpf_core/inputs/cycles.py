"""Which humidity cycle and steps serve an hour: one rule for the service, replay and training."""

from collections.abc import Collection, Mapping
from datetime import datetime, timedelta
from typing import TypeVar

from pqpf_core.times import HOUR

MAX_CYCLE_AGE = 18 * HOUR
MAX_STEP_GAP = 6 * HOUR
"""Humidity is not interpolated across a longer gap; an older cycle serves better."""

T = TypeVar("T")


def surrounding(times: Collection[datetime], valid_time: datetime) -> list[datetime]:
    """The step at `valid_time`, else the two that enclose it closely enough, else none."""
    if valid_time in times:
        return [valid_time]
    before = max((time for time in times if time < valid_time), default=None)
    after = min((time for time in times if time > valid_time), default=None)
    return [before, after] if before and after and after - before <= MAX_STEP_GAP else []


def humidity_candidates(
    cycles: Mapping[datetime, Mapping[datetime | None, T]], init_time: datetime, valid_time: datetime, delay: timedelta
) -> list[tuple[T, ...]]:
    """The files that can give humidity for an hour of a run, best first.

    `cycles` has each cycle's files by valid time, and a file of all its steps under None. Only
    reading such a file shows whether it reaches the hour, so the next cycle is then offered too.
    """
    candidates: list[tuple[T, ...]] = []
    for cycle in sorted(cycles, reverse=True):
        if init_time - MAX_CYCLE_AGE <= cycle <= init_time - delay:
            files = cycles[cycle]
            if valid_time in files:
                return [*candidates, (files[valid_time],)]
            if steps := surrounding([time for time in files if time], valid_time):
                return [*candidates, tuple(files[time] for time in steps)]
            if None in files:
                candidates.append((files[None],))
    return candidates

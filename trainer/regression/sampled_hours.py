"""Which hours and leads of each recent day a calibration draws from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import partial

import numpy as np

from pqpf_core.errors import GapError, InputError
from pqpf_core.hours.source import Hours
from pqpf_core.times import DAY, HOUR, hours_between
from pqpf_core.windows import ForecastKey
from trainer.data.side_by_side import side_by_side
from trainer.regression.draws import Draw, Draws
from trainer.regression.samples import POINTS_PER_DAY

LONG_RUNS_EVERY = 6
"""The long runs of GRAF and HRRR, which alone reach every lead. Other runs are listed only for a day without these."""

_LEADS_PER_HOUR = 3
_FEWEST_HOURS, _MOST_HOURS = 2, 24
_OBSERVATION_BYTES_PER_DAY = 2**20
"""Sets a day's number of hours between those two: few where the radar's files are large, as MRMS's are.

A small radar sees few storms, and needs every hour: on eleven real days of one, a fit on 8 hours a day was refused.
"""

_OBSERVATIONS_DUE = 6 * HOUR
"""Until then an absent observation is waited for, and afterwards another hour of the day takes its place."""

_HOUR_ORDER = (0, 12, 6, 18, 3, 15, 9, 21, 1, 13, 7, 19, 4, 16, 10, 22, 2, 14, 8, 20, 5, 17, 11, 23)
"""However many are taken from its start, they spread over the day."""

_DAILY_SHIFT_HOURS = 5
"""Shares no factor with 24, so that every hour of the day comes first in turn."""


@dataclass
class SampledDay:
    draws: list[Draw] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)


def sample_hours(
    hours: Hours, midnights: Sequence[datetime], now: datetime, on_progress: Callable[[float], None] = lambda _: None
) -> list[SampledDay]:
    """Only hours that are new, or whose files have changed, are downloaded."""
    found = []
    for day in side_by_side(partial(_sample_day, hours, Draws(hours), now), midnights):
        found.append(day)
        on_progress(len(found) / len(midnights))
    return found


def forecasts_of_day(hours: Hours, midnight: datetime) -> dict[datetime, list[ForecastKey]]:
    """By valid hour; shortest lead first."""
    feed = hours.config.precipitation
    first, last = midnight - feed.longest_lead * HOUR, midnight + DAY - HOUR
    found: dict[datetime, list[ForecastKey]] = {}
    for every in (LONG_RUNS_EVERY, feed.run_every):
        hours.catalogue.runs(first, last, every=every)
        for valid_time in hours_between(midnight, last):
            runs = reversed(hours_between(valid_time - feed.longest_lead * HOUR, valid_time - HOUR, every=every))
            keys = (ForecastKey(run, (valid_time - run) // HOUR) for run in runs)
            published = (key for key in keys if key.lead_hours in feed.published_leads(key.init_time))
            if there := list(filter(hours.forecasts.has, published)):
                found[valid_time] = there
        if found:
            break
    return found


def _sample_day(hours: Hours, draws: Draws, now: datetime, midnight: datetime) -> SampledDay:
    day, forecasts, in_order = SampledDay(), forecasts_of_day(hours, midnight), _hours_in_order(midnight)
    stored = {hour: drawn for hour in in_order if (drawn := draws.stored(hour))}
    # Stored hours go first: they cost nothing, and their files may be gone.
    candidates = [*stored, *(hour for hour in in_order if hour in forecasts and hour not in stored)]
    wanted, taken, unusable = _FEWEST_HOURS, 0, 0
    for hour in candidates:
        if hour not in stored and max(taken, unusable) >= wanted:
            break
        files = hours.observations.files(hour) if hour <= now else [None]
        if None in files and hour not in stored and hour > now - _OBSERVATIONS_DUE:
            taken += 1
            continue
        if taken == 0 and (size := sum(file.size for file in files if file)):
            wanted = int(np.clip(_OBSERVATION_BYTES_PER_DAY // size, _FEWEST_HOURS, _MOST_HOURS))
        drawn, keys = stored.get(hour), forecasts.get(hour, [])
        try:
            if drawn is None or _could_be_better(draws, drawn, keys, is_listed=None not in files):
                drawn = _draw_hour(hours, draws, keys, POINTS_PER_DAY // min(wanted, len(candidates)), day.gaps)
        except (GapError, InputError) as error:
            day.gaps.append(str(error))
            # Looking for an absent file is cheap, but a feed of bad ones must not be downloaded whole.
            unusable += None not in files
        if drawn is not None:
            day.draws.append(drawn)
            taken += 1
    if not candidates:
        day.gaps.append("no forecast for a whole day")
    return day


def _could_be_better(draws: Draws, drawn: Draw, keys: Sequence[ForecastKey], *, is_listed: bool) -> bool:
    """With more leads, with other thresholds, or with what an earlier release did not store."""
    if not draws.is_up_to_date(drawn) and is_listed and len(keys) >= len(drawn.forecasts):
        return True
    return len(drawn.forecasts) < _LEADS_PER_HOUR and draws.has_more_to_offer(drawn, keys)


def _draw_hour(hours: Hours, draws: Draws, keys: Sequence[ForecastKey], points: int, gaps: list[str]) -> Draw:
    if lack := hours.observations.lack(keys[0].valid_time):
        raise GapError(lack)
    readable = []
    for key in _spread_leads(keys):
        try:
            readable.append(hours.forecasts.get(key))
        except (GapError, InputError) as error:
            gaps.append(str(error))
    if not readable:
        raise GapError("no readable forecast")
    return draws.draw(readable, points, keys)


def _hours_in_order(midnight: datetime) -> list[datetime]:
    shift = _DAILY_SHIFT_HOURS * midnight.toordinal()
    return [midnight + timedelta(hours=(hour + shift) % 24) for hour in _HOUR_ORDER]


def _spread_leads(keys: Sequence[ForecastKey]) -> list[ForecastKey]:
    """One each from the short, the middle and the long leads. The short ones change fastest, so their part is small."""
    if len(keys) <= _LEADS_PER_HOUR:
        return list(keys)
    random = np.random.default_rng(abs(int(keys[0].valid_time.timestamp())))
    short, middle = max(len(keys) // 8, 1), len(keys) // 2
    return [keys[int(random.integers(*part))] for part in ((0, short), (short, middle), (middle, len(keys)))]

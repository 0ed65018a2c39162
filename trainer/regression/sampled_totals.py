"""Which totals of each recent day a calibration draws from. They need all its hours, so only a few days are new."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial

from pqpf_core.errors import GapError, InputError
from pqpf_core.hours.source import Hours
from pqpf_core.times import DAY, HOUR, hours_up_to
from pqpf_core.windows import ForecastKey, windows_of_run
from trainer.data.side_by_side import side_by_side
from trainer.regression.draws import Draws
from trainer.regression.sampled_hours import LONG_RUNS_EVERY, SampledDay, forecasts_of_day
from trainer.regression.samples import POINTS_PER_DAY

_LAST_HOUR = 18 * HOUR
"""A day's totals are those within the 24 hours up to this time of it."""

_RUNS_PER_TOTAL = 2

_NEW_OBSERVATION_BYTES, _FEWEST_NEW_DAYS = 150 * 2**20, 3
"""What one calibration reads. That is a few days of MRMS, and all days of a small radar."""


@dataclass
class _Day:
    sampled: dict[int, SampledDay] = field(default_factory=lambda: defaultdict(SampledDay))
    """By length."""
    due: list[tuple[list[ForecastKey], int]] = field(default_factory=list)
    """For each total that is new, has changed or is out of date: its forecasts, and how many points to draw."""
    observed_bytes: dict[str, int] = field(default_factory=dict)
    """Of the files that those need, by key."""


def sample_totals(
    hours: Hours, midnights: Sequence[datetime], now: datetime, on_progress: Callable[[float], None] = lambda _: None
) -> dict[int, list[SampledDay]]:
    """By length. The newest day must come first."""
    draws, days, to_read, bytes_to_read = Draws(hours), [], list[_Day](), 0
    for day in side_by_side(partial(_survey, hours, draws, now), midnights):
        days.append(day)
        size = sum(day.observed_bytes.values())
        if day.due and (bytes_to_read + size <= _NEW_OBSERVATION_BYTES or len(to_read) < _FEWEST_NEW_DAYS):
            to_read.append(day)
            bytes_to_read += size
    for done, _ in enumerate(side_by_side(partial(_draw_what_is_due, hours, draws), to_read), 1):
        on_progress(done / len(to_read))
    return {length: [day.sampled[length] for day in days] for length in hours.config.products.totals}


def _survey(hours: Hours, draws: Draws, now: datetime, midnight: datetime) -> _Day:
    day, start = _Day(), midnight + _LAST_HOUR - DAY
    if start + DAY > now:
        return day
    forecasts = forecasts_of_day(hours, midnight - DAY) | forecasts_of_day(hours, midnight)
    longest = hours.config.precipitation.longest_lead
    for length in hours.config.products.totals:
        ends, sampled = [start + w.lead_hours * HOUR for w in windows_of_run(start, 24, [length])], day.sampled[length]
        for end in ends:
            runs_of_hours = ({key.init_time for key in forecasts.get(hour, ())} for hour in hours_up_to(end, length))
            runs, stored = _chosen_runs(set.intersection(*runs_of_hours), start, longest), draws.stored(end, length)
            if stored:
                sampled.draws.append(stored)
                if draws.is_up_to_date(stored) or not runs or hours.observations.lack(end, length):
                    continue
            if not runs:
                sampled.gaps.append(f"no run with all {length} hours")
            elif hours.observations.lack(end, length):
                sampled.gaps.append("an hour without an observation")
            else:
                keys = [ForecastKey(run, (end - run) // HOUR, length) for run in runs]
                day.due.append((keys, POINTS_PER_DAY // len(ends)))
                day.observed_bytes |= {file.key: file.size for file in hours.observations.files(end, length) if file}
    return day


def _draw_what_is_due(hours: Hours, draws: Draws, day: _Day) -> None:
    for keys, points in day.due:
        sampled = day.sampled[keys[0].period_hours]
        try:
            drawn = draws.draw([hours.forecasts.get(key) for key in keys], points)
        except (GapError, InputError) as error:
            sampled.gaps.append(str(error))
        else:
            sampled.draws = [*(each for each in sampled.draws if each.valid_time != drawn.valid_time), drawn]


def _chosen_runs(runs: set[datetime], start: datetime, longest_lead: int) -> list[datetime]:
    """The newest that began before the day, and an older one that changes daily, so that all leads get their turn."""
    earlier = sorted((run for run in runs if run <= start), reverse=True)
    if len(earlier) > _RUNS_PER_TOTAL:
        reaching_the_days_end = (longest_lead - 24) // LONG_RUNS_EVERY
        return [earlier[0], earlier[1 + start.toordinal() % min(len(earlier) - 1, reaching_the_days_end)]]
    return [*earlier, *sorted(run for run in runs if run > start)][:_RUNS_PER_TOTAL]

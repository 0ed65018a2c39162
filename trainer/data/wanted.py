"""Which cases a training wants, and which of them are there, found from listings alone."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial

import numpy as np

from pqpf_core.hours.source import Hours
from pqpf_core.times import HOUR, hours_between, weeks
from pqpf_core.training_windows import TrainingWindow
from pqpf_core.windows import ForecastKey
from trainer.data.mounts import FeedFolders
from trainer.data.side_by_side import side_by_side


@dataclass(frozen=True)
class WantedHour:
    """The cases that share one observation, newest run first."""

    window: TrainingWindow
    valid_time: datetime
    wanted: Sequence[ForecastKey]
    stored: Sequence[ForecastKey] = ()
    new: Sequence[ForecastKey] = ()
    """These and the `stored` ones have their forecast, their humidity and their observation."""
    is_observation_new: bool = False

    @property
    def found(self) -> list[ForecastKey]:
        return [*self.stored, *self.new]


def wanted_hours(
    hours: Hours,
    windows: Sequence[TrainingWindow],
    leads: Collection[int],
    *,
    leads_per_run: int | None = None,
    outage_wait: timedelta = timedelta(),
    on_progress: Callable[[float], None] = lambda _: None,
) -> list[WantedHour]:
    """Window by window, and the newest hour first."""
    every, folders = hours.config.training.run_every, FeedFolders(hours.config)

    def list_week(week: tuple[datetime, datetime]) -> list[ForecastKey]:
        hours.catalogue.runs(*week, every=every)
        runs = hours_between(*week, every=every)
        return [key for run in runs for key in _wanted_of_run(hours, run, leads, leads_per_run)]

    found: list[WantedHour] = []
    for number, window in enumerate(windows):
        by_hour = defaultdict(list)
        for keys in side_by_side(list_week, weeks(window.start - max(leads) * HOUR, window.end), outage_wait):
            for key in keys:
                by_hour[key.valid_time].append(key)
        wanted = [
            WantedHour(window, hour, sorted(by_hour[hour], reverse=True))
            for hour in sorted(by_hour, reverse=True)
            if hour in window
        ]
        for done, hour in enumerate(side_by_side(partial(_with_stock, hours, folders), wanted, outage_wait), 1):
            found.append(hour)
            on_progress((number + done / len(wanted)) / len(windows))
    return found


def _wanted_of_run(
    hours: Hours, init_time: datetime, leads: Collection[int], count: int | None
) -> Iterator[ForecastKey]:
    """The run's leads in a random order of its own, until `count` of them have been found."""
    run, found = hours.catalogue.run(init_time), 0
    random = np.random.default_rng([hours.config.training.seed, abs(int(init_time.timestamp()))])
    for lead in filter(run.expects, random.permutation(sorted(set(leads))).tolist()):
        yield (key := ForecastKey(init_time, lead))
        found += hours.forecasts.has(key)
        if found == count:
            return


def _with_stock(hours: Hours, folders: FeedFolders, hour: WantedHour) -> WantedHour:
    with folders.noticing_outage():
        stored = [key for key in hour.wanted if hours.cases.stored(key)]
        new = [key for key in hour.wanted if key not in stored and hours.cases.is_listed(key)]
        if not (stored or new):
            return hour
        is_new = not hours.observations.stored.paths(hour.valid_time)
        if is_new and hours.observations.lack(hour.valid_time):
            return hour
        return WantedHour(hour.window, hour.valid_time, hour.wanted, stored, new, is_new)

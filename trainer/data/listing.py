"""Which cases a training wants, and what the archive lists for them."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from pqpf_core.times import HOUR, hours_between
from pqpf_core.windows import ForecastKey
from trainer.data.archive import Archive, ArchivedRun, weeks
from trainer.data.case_files import CaseFiles
from trainer.data.side_by_side import side_by_side
from trainer.data.windows import Window


class ListedCase(NamedTuple):
    key: ForecastKey
    run: ArchivedRun
    """Without files, if the archive lacks the run."""


@dataclass(frozen=True)
class ListedHour:
    """The cases that share one observation, newest run first."""

    window: Window
    valid_time: datetime
    cases: Sequence[ListedCase]


def list_hours(
    archive: Archive,
    windows: Sequence[Window],
    leads: Collection[int],
    *,
    leads_per_run: int | None = None,
    outage_wait: timedelta = timedelta(),
    on_progress: Callable[[float], None] = lambda _: None,
) -> list[ListedHour]:
    """Every case that is wanted, whether or not it is there; window by window, and the newest hour first."""
    every = archive.site.config.training.run_every
    pieces = [(window, *week) for window in windows for week in weeks(window.start - max(leads) * HOUR, window.end)]

    def list_week(piece: tuple[Window, datetime, datetime]) -> list[ListedCase]:
        window, first, last = piece
        listed = {run.init_time: run for run in archive.runs(first, last, every=every)}
        runs = [listed.get(init) or ArchivedRun(init, {}, {}) for init in hours_between(first, last, every=every)]
        cases = [ListedCase(key, run) for run in runs for key in _wanted(archive, run, leads, leads_per_run)]
        return [case for case in cases if case.key.valid_time in window]

    by_hour: dict[datetime, list[ListedCase]] = defaultdict(list)
    for done, cases in enumerate(side_by_side(list_week, pieces, outage_wait), 1):
        for case in cases:
            by_hour[case.key.valid_time].append(case)
        on_progress(done / len(pieces))
    return [
        ListedHour(window, hour, sorted(by_hour[hour], key=lambda case: case.key.lead_hours))
        for window in windows
        for hour in sorted(by_hour, reverse=True)
        if hour in window
    ]


def _wanted(archive: Archive, run: ArchivedRun, leads: Collection[int], count: int | None) -> Iterator[ForecastKey]:
    """The run's leads in a random order of its own, until `count` of them have been found."""
    config, found = archive.site.config, 0
    stored = CaseFiles.cached(config.state, config.domain.bounds), CaseFiles.kept(config.state, config.domain.bounds)
    random = np.random.default_rng([config.training.seed, abs(int(run.init_time.timestamp()))])
    for lead in random.permutation(sorted(set(leads))).tolist():
        key = ForecastKey(run.init_time, lead)
        if run.file(lead) or lead <= config.precipitation.last_lead(run.init_time):
            yield key
            found += bool(run.file(lead)) or any(files.path(key).exists() for files in stored)
            if found == count:
                return

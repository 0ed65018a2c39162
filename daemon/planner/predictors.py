"""Which files an hour's predictors have, and which of them are worth a short wait."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import datetime

from daemon.planner.decisions import Policy
from daemon.runtime.waits import Wait
from daemon.state.records import Delivery, PredictorInput
from pqpf_core.config.feeds import DeclaredPredictor
from pqpf_core.hours.predictors import absence
from pqpf_core.products.manifest import NO_SUCH_HOUR
from pqpf_core.times import HOUR
from pqpf_core.windows import ForecastKey

Files = Mapping[datetime | None, Delivery]
"""Those of one run or humidity cycle, by valid time."""

Runs = Mapping[datetime, Files]


@dataclass
class HourPredictors:
    found: list[PredictorInput] = field(default_factory=list)
    lacks: dict[str, str] = field(default_factory=dict)
    """Why, by name."""
    late: list[DeclaredPredictor] = field(default_factory=list)
    out_of_reach: list[DeclaredPredictor] = field(default_factory=list)
    settle_at: list[datetime] = field(default_factory=list)
    """For files that have only just changed, and count as late until then."""

    def newest_serial(self, definitions: Collection[str]) -> int:
        """The lead before counts too, since the hour may be a difference of running totals."""
        counted = (each for each in self.found if each.declared.definition in definitions)
        return max((file.serial for each in counted for file in each.files[:2]), default=0)


def predictors_of(
    hour: ForecastKey, feeds: Mapping[str, Runs], errors: Mapping[str, str], policy: Policy, now: datetime
) -> HourPredictors:
    """`errors` say by name which are out of reach."""
    of_hour = HourPredictors()
    for declared, feed, source_hour in policy.predictors:
        if (source := source_hour(hour)) is None:
            of_hour.lacks[declared.name] = NO_SUCH_HOUR
            continue
        files = _files_for(source, feeds.get(feed, {}).get(source.init_time, {}))
        settling = [wait for file in files[:2] if not (wait := Wait(file.seen_at, policy.settle)).is_over(now)]
        of_hour.settle_at += [wait.ends_at for wait in settling]
        if declared.name in errors:
            of_hour.lacks[declared.name] = errors[declared.name]
            of_hour.out_of_reach.append(declared)
        elif not files or settling:
            of_hour.lacks[declared.name] = absence(source)
            of_hour.late.append(declared)
        elif files[0].problem and not files[0].is_whole_run:
            of_hour.lacks[declared.name] = files[0].problem
        else:
            of_hour.found.append(PredictorInput(declared, source, files))
    return of_hour


def files_before(hour: ForecastKey, files: Files) -> tuple[Delivery, ...]:
    """Of the same run, the nearest first."""
    times = (hour.init_time + lead * HOUR for lead in reversed(range(hour.lead_hours)))
    return tuple(files[time] for time in times if time in files)


def _files_for(source: ForecastKey, files: Files) -> tuple[Delivery, ...]:
    if source.valid_time in files:
        return files[source.valid_time], *files_before(source, files)
    return (files[None],) if None in files else ()

"""What to do next, and why everything else waits: a pure function of the ledger and the time."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from daemon.planner.decisions import Decision, Policy, State
from daemon.planner.hours import HoursPlanner
from daemon.planner.predictors import Runs
from daemon.planner.totals import TotalsPlanner
from daemon.runtime.waits import Wait
from daemon.state.records import AnyJob, AvailableModels, Delivery, Feed, LeadHistory, Snapshot
from pqpf_core.windows import ForecastKey

__all__ = ["Decision", "Plan", "Policy", "State", "plan"]


@dataclass(frozen=True)
class Plan:
    decisions: Mapping[ForecastKey, Decision]
    """For the hours."""
    jobs: list[AnyJob]
    """Most urgent first."""
    overdue: list[Delivery]
    """Files that stopped growing before they were whole, and are now to be reported."""
    wake_at: datetime | None
    totals: Mapping[ForecastKey, Decision] = field(default_factory=dict)

    @property
    def failures(self) -> list[str]:
        """Why each hour or total that has failed did so."""
        decisions = *self.decisions.values(), *self.totals.values()
        return [decision.reason or "" for decision in decisions if decision.state is State.FAILED]


def plan(snapshot: Snapshot, models: AvailableModels, policy: Policy, now: datetime) -> Plan:
    feeds = _by_feed(file for file in snapshot.deliveries if file.feed != Feed.HUMIDITY or file.problem is None)
    runs, cycles = feeds.get(Feed.PRECIPITATION, {}), feeds.get(Feed.HUMIDITY, {})
    arrived = [run for run in runs if snapshot.first_run is None or run >= snapshot.first_run]
    hours: dict[ForecastKey, Decision] = {}
    totals: dict[ForecastKey, Decision] = {}
    # A run whose files have been cleared away may still have totals to make.
    for init_time in dict.fromkeys([*arrived, *(product.init_time for product in snapshot.leads)]):
        files = runs.get(init_time, {})
        hours |= (of_run := HoursPlanner(init_time, files, cycles, feeds, snapshot, models, policy, now).decisions())
        totals |= TotalsPlanner(init_time, files, snapshot, models, policy, now).decisions(of_run)

    decisions = *hours.values(), *totals.values()
    jobs = [decision.job for decision in decisions if decision.job]
    growing_files = [file for file in snapshot.deliveries if file.problem and not file.rejected]
    patience = {file: Wait(file.seen_at, policy.patience) for file in growing_files}
    wake_times = [wait.ends_at for wait in patience.values() if not wait.is_over(now)]
    wake_times += [decision.until for decision in decisions if decision.until]
    return Plan(
        hours,
        jobs=sorted(jobs, key=lambda job: _priority(job, snapshot.leads.get(job.product, LeadHistory()), now)),
        overdue=[file for file, wait in patience.items() if wait.is_over(now)],
        wake_at=min(wake_times, default=None),
        totals=totals,
    )


def _by_feed(deliveries: Iterable[Delivery]) -> Mapping[str, Runs]:
    feeds: dict[str, dict[datetime, dict[datetime | None, Delivery]]] = {}
    for delivery in deliveries:
        if delivery.times.init:
            feeds.setdefault(delivery.feed, {}).setdefault(delivery.times.init, {})[delivery.times.valid] = delivery
    return feeds


def _priority(job: AnyJob, history: LeadHistory, now: datetime) -> tuple[int, bool, float, timedelta, int]:
    """Lowest first: the shortest period, first products before replacements, the newest run, the shortest lead.

    Jobs that met an outage go behind the others and take turns, or two slow ones could hold the worker for good.
    A place that lies in the future was given by a clock that was ahead, and would never come up.
    """
    is_replacement = history.made_from is not None
    failure = history.failure_with(job.basis)
    retry_at = failure.retry_at if failure and failure.attempts == 0 else None
    place_after_outage = retry_at.timestamp() if retry_at and retry_at <= now else 0
    return job.period_hours, is_replacement, place_after_outage, now - job.init_time, job.lead_hours

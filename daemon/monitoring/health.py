"""The service's health at one moment, as a value that other threads can read."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from daemon.problems import Problem
from pqpf_core.forecast import Method
from trainer.running_scores.last_round import RollingScore


@dataclass(frozen=True)
class Health:
    problems: Sequence[Problem]
    standby_for: str | None = None
    """The active writer, while this service waits for it."""
    free_bytes: int | None = None
    gauges: "Gauges | None" = None
    """A standby has none, so that no alert fires because it publishes nothing."""


@dataclass(frozen=True)
class Gauges:
    """What has never happened counts from the service's first start, so that its alert can fire."""

    arrived_at: Mapping[str, datetime]
    """By feed."""
    run_intervals: Mapping[str, timedelta]
    """By feed, as configured."""
    published_at: datetime
    complete_run: datetime
    waiting_since: datetime | None
    backlog: Mapping[str, int]
    """Leads by state."""
    model_data_end: datetime | None
    calibrated_until: datetime | None
    """The end of the serving calibration's data."""
    scoring: "ScoringGauges | None" = None


@dataclass(frozen=True)
class ScoringGauges:
    newest_hour: datetime
    scores: Sequence[RollingScore]
    losing: Collection[Method]
    benched: Collection[Method]

"""The one list of problems, which `pqpf status`, `/health`, the metrics and the viewer all give."""

import json
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Self, TypeAlias

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, computed_field

from daemon.state.ledger import Ledger
from daemon.state.serving import ServingModels
from pqpf_core.config.schema import Config
from pqpf_core.storage.documents import Document, Format
from pqpf_core.times import HOUR, format_time
from trainer.attempts import last_calibration
from trainer.running_scores.last_round import skill_problems

STALLED_SECONDS = 60.0
"""The loop turns every second, and waits at most 30 s for a locked ledger."""

STARTING = "the service is starting: it has not yet looked at every feed"
NO_FRESH_OBSERVATIONS = "no fresh observations"


class Problem(BaseModel):
    model_config = ConfigDict(frozen=True)

    text: str
    since: AwareDatetime

    @computed_field  # type: ignore[prop-decorator]
    @property
    def name(self) -> str:
        """It stays the same while the problem lasts. The cause, after the colon, may change."""
        return self.text.partition(": ")[0]


Report: TypeAlias = Problem | str | None
"""What a part of the service says of itself. Most know only the text, and None is no problem."""


@dataclass(frozen=True)
class Freshness:
    """Of one feed."""

    arrived_at: datetime
    """When its newest usable file came; for observations, that file's hour."""
    problems: Sequence[Report]


class HealthRecord(Document):
    """What the service leaves in the ledger, for `pqpf status` and for its own next start."""

    FORMAT = Format("health", indent=None, ending=b"")

    reported: tuple[str, ...] = ()
    """The problems that only the service can know of."""
    starts: dict[str, AwareDatetime] = Field(default_factory=dict)
    """By name."""
    standby_for: str | None = None
    ran_once_at: AwareDatetime | None = None
    """For a site that `pqpf run --once` keeps up, where no service is expected to be running."""

    @classmethod
    def in_ledger(cls, ledger: Ledger) -> Self | None:
        return ledger.facts.document(cls)

    def save(self, ledger: Ledger) -> None:
        ledger.facts.note("health", self.encode().decode())


def list_problems(
    config: Config,
    serving: ServingModels,
    reported: Iterable[Report],
    starts: Mapping[str, datetime],
    now: datetime,
    *,
    is_standby: bool,
) -> list[Problem]:
    """Those that the state folder shows to anyone, and then the reported ones. Each keeps its known start."""
    faults = serving.fault, serving.calibration_fault, serving.scores_fault
    fit = last_calibration(config.state) if config.calibrates_itself else None
    # A standby scores nothing, so what it once found could never be put right.
    lost_skill = [] if is_standby else skill_problems(serving.standing, serving.steps, fit)
    problems: dict[str, Problem] = {}
    for report in filter(None, [config.disk.shortage(), *(fault.problem for fault in faults), *lost_skill, *reported]):
        problem = report if isinstance(report, Problem) else Problem(text=report, since=now)
        # A start in the future comes of a clock that was wrong, and would hold back the problem's alert.
        since = min(problem.since, starts.get(problem.name, now), now)
        problems[problem.text] = Problem(text=problem.text, since=since)
    return list(problems.values())


def hung_service(quiet_seconds: float, now: datetime) -> Problem:
    text = f"the service is hung: its loop has not reported for {quiet_seconds:.0f} s"
    return Problem(text=text, since=now - timedelta(seconds=quiet_seconds))


def precipitation_limit(config: Config) -> timedelta:
    """The longest that a sound site goes without a new file."""
    return (config.precipitation.run_every + 1) * HOUR


def beat(config: Config) -> None:
    """Show other processes that the loop turns. A file's time can be set even on a full disk."""
    with suppress(OSError):
        config.paths.service_lock.touch()


def reports_of_service(config: Config, ledger: Ledger, now: datetime, *, is_running: bool) -> list[Report]:
    """For another process: what the service last reported, and whether it is still there to report."""
    record, quiet_seconds = HealthRecord.in_ledger(ledger), _seconds_since_beat(config)
    stopped = Problem(text="the service is not running", since=now - timedelta(seconds=quiet_seconds))
    if record is None:
        # An earlier release has no beat, and recorded its problems only when it ran as a service.
        recorded = json.loads(ledger.facts.text("problems") or "null")
        if is_running:
            return list(recorded or ())
        has_only_run_once = ledger.facts.milestone("first start") and recorded is None
        return [] if has_only_run_once else [stopped]
    if record.ran_once_at:
        limit = precipitation_limit(config)
        text = f"`pqpf run --once` is overdue: it last ran at {format_time(record.ran_once_at)}"
        is_overdue = abs(now - record.ran_once_at) > limit
        return [Problem(text=text, since=record.ran_once_at + limit) if is_overdue else None, *record.reported]
    if not is_running:
        return [stopped]
    return [*record.reported, hung_service(quiet_seconds, now) if quiet_seconds > STALLED_SECONDS else None]


def _seconds_since_beat(config: Config) -> float:
    """A loop that turns beats again right after the clock has jumped, so a beat in the future is an old one too."""
    try:
        return abs(time.time() - config.paths.service_lock.stat().st_mtime)
    except OSError:
        return 0.0

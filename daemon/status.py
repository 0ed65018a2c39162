"""What the service has done lately and why anything waits, read without disturbing it."""

from collections import defaultdict
from contextlib import closing
from datetime import datetime
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel
from rich.filesize import decimal

from daemon.monitoring.pulse import recorded_problems
from daemon.service.catalogue import Catalogue
from daemon.service.ledger import Ledger, Window
from daemon.service.loop import LOCK_NAME
from daemon.service.planner import Policy, State, Verdict, plan
from daemon.watching.observations import newest_observation
from pqpf_core.config.schema import Config
from pqpf_core.forecast import Method
from pqpf_core.products.manifest import LeadRecord
from pqpf_core.storage.locks import is_held
from pqpf_core.times import DAY, format_time
from trainer import attempts
from trainer.attempts import Attempt, CalibrationAttempt

AnyAttempt = TypeVar("AnyAttempt", Attempt, CalibrationAttempt)

_MARKS = {
    "network": "N",
    "regression": "c",
    "reference": "r",
    "queued": "q",
    "waiting": "w",
    "rejected": "x",
    "failed": "F",
    "absent": ".",
}


class LeadStatus(BaseModel):
    lead_hours: int
    state: str
    """`published`, `queued`, `waiting`, `rejected`, `failed` or `absent`."""
    method: Method | None = None
    """Of the product that is out now, even while a newer one is on its way."""
    model: str | None = None
    calibration: str | None = None
    reason: str | None = None


class RunStatus(BaseModel):
    init_time: datetime
    complete: bool
    leads: list[LeadStatus]


class Status(BaseModel):
    format_version: int = 1
    running: bool
    model: str | None
    model_error: str | None = None
    model_data_end: datetime | None = None
    newest_observation: datetime | None = None
    """The newest that the running service has seen."""
    observations_have_stopped: bool = False
    training: Attempt | None
    """The latest; `started` while it runs."""
    calibration: str | None = None
    """The one that serves."""
    calibration_error: str | None = None
    calibrating: CalibrationAttempt | None = None
    """The latest try; `started` while it runs."""
    runs: list[RunStatus]
    bad_inputs: list[str]
    problems: list[str] = []
    """The running service's lasting faults, and a disk that is full or nearly so."""
    free_bytes: int | None = None
    """On the state's disk."""


def read_status(config: Config, now: datetime, count: int) -> Status:
    catalogue = Catalogue(config, strict=False)
    runs = []
    bad_inputs: dict[int, str] = {}
    is_running = is_held(config.state / LOCK_NAME)
    with closing(Ledger(config.state, read_only=True)) as ledger:
        problems = recorded_problems(ledger) if is_running else []
        observed = newest_observation(ledger)
        expected_since = observed or ledger.milestone("first start") or now
        for init in ledger.recent_runs(count):
            snapshot = ledger.snapshot(Window(init, init))
            verdicts = plan(snapshot, catalogue.models(snapshot), Policy.of(config), now).verdicts
            published = {record.lead_hours: record for record in ledger.published(init)}
            expected = range(1, config.precipitation.last_lead(init) + 1)
            is_live = init >= now - config.service.lookback
            leads = [
                _lead_status(lead, verdicts.get((init, lead)), published.get(lead), is_live)
                for lead in sorted({*expected, *published, *(lead for _, lead in verdicts)})
            ]
            runs.append(RunStatus(init_time=init, complete=set(expected) <= set(published), leads=leads))
            bad_inputs |= {d.serial: d.problem for d in snapshot.deliveries if d.rejected and d.problem}
    return Status(
        running=is_running,
        model=catalogue.current and catalogue.current.name,
        model_error=catalogue.error,
        model_data_end=catalogue.data_end(),
        newest_observation=observed,
        observations_have_stopped=bool(is_running and config.observations and now - expected_since > DAY),
        training=_unless_interrupted(
            attempts.last_attempt(config.state), config.state / attempts.LOCK_NAME, "training"
        ),
        calibration=catalogue.calibration and catalogue.calibration.name,
        calibration_error=catalogue.calibration_trouble.error,
        calibrating=_unless_interrupted(
            attempts.last_calibration(config.state), config.state / attempts.CALIBRATION_LOCK_NAME, "calibrating"
        ),
        runs=runs,
        bad_inputs=list(bad_inputs.values()),
        problems=_with_shortage(problems, config.disk.shortage()),
        free_bytes=config.disk.free_bytes(),
    )


def _with_shortage(problems: list[str], shortage: str | None) -> list[str]:
    """A service may be unable to record that its disk is full, so the disk itself is asked too."""
    return [shortage, *(problem for problem in problems if shortage not in problem)] if shortage else problems


def _unless_interrupted(attempt: AnyAttempt | None, lock: Path, doing: str) -> AnyAttempt | None:
    """An attempt that says it has started, but does not hold its lock, has failed."""
    if attempt and attempt.outcome == "started" and not is_held(lock):
        return attempt.model_copy(update={"outcome": "failed", "reason": f"it was interrupted; {doing} again resumes"})
    return attempt


def _lead_status(lead: int, verdict: Verdict | None, record: LeadRecord | None, is_live: bool) -> LeadStatus:
    is_pending = verdict is not None and verdict.state in (State.READY, State.WAITING)
    if verdict is None or verdict.state is State.DONE or (is_pending and not is_live and record):
        state, reason = ("published", record.reason) if record else ("absent", None)
    elif is_pending and not is_live:
        state, reason = "absent", "older than service.lookback; `pqpf replay` makes it"
    else:
        state, reason = "queued" if verdict.state is State.READY else verdict.state.value, verdict.reason
    return lead_status(lead, state, reason, record)


def lead_status(lead: int, state: str, reason: str | None, record: LeadRecord | None) -> LeadStatus:
    """`record` is that of the product that is out."""
    return LeadStatus(
        lead_hours=lead,
        state=state,
        method=record and record.method,
        model=record.weights.model if record and record.weights else None,
        calibration=record.calibration.name if record and record.calibration else None,
        reason=reason,
    )


def describe(status: Status) -> str:
    """A row of marks for each run, with the reasons beneath it."""
    stand_in = "the regression" if status.calibration else "the smoothed reference"
    lines = [
        f"service  {'running' if status.running else 'not running'}",
        f"model    {status.model_error or status.model or f'none, so products are {stand_in}'}",
    ]
    if status.model_data_end:
        lines[-1] += f", with data up to {status.model_data_end:%Y-%m-%d}"
    if (last := status.training) is not None:
        reason = f": {last.reason}" if last.reason else ""
        lines.append(f"training {last.version or last.month} {last.outcome} at {format_time(last.at)}{reason}")
    if status.calibration or status.calibration_error or status.calibrating:
        lines.append(f"calibration {status.calibration or 'none yet'}")
    if status.calibration_error:
        lines.append(f"    cannot be read: {status.calibration_error}")
    if (fit := status.calibrating) is not None:
        lines.append(f"    last fit {fit.outcome} at {format_time(fit.at)}{f': {fit.reason}' if fit.reason else ''}")
    if status.free_bytes is not None:
        lines.append(f"disk     {decimal(status.free_bytes)} free")
    if status.observations_have_stopped:
        since = f"since {format_time(status.newest_observation)}" if status.newest_observation else "yet"
        lines.append(f"warning  no observation has come {since}, so calibration and training cannot keep up")
    lines += [*(f"problem  {problem}" for problem in status.problems), ""]
    if not status.runs:
        return "\n".join([*lines, "No run has arrived yet."])
    lines.append(" " * 19 + "".join(f"+{lead:<6}" for lead in range(1, 48, 6)).rstrip())
    for run in status.runs:
        marks = {lead.lead_hours: _MARKS[lead.method or lead.state] for lead in run.leads}
        row = "".join(marks.get(lead, " ") + " " * (lead % 6 == 0) for lead in range(1, 49))
        lines.append(f"{format_time(run.init_time)}  {row}{'complete' if run.complete else ''}".rstrip())
        reasons = defaultdict(list)
        for lead in run.leads:
            if lead.reason:
                reasons[lead.method if lead.state == "published" else lead.state, lead.reason].append(lead.lead_hours)
        lines += [f"    {spans(leads)} h {state}: {reason}" for (state, reason), leads in reasons.items()]
    explained = {lead.reason for run in status.runs for lead in run.leads}
    lines += [f"bad input: {problem}" for problem in status.bad_inputs if problem not in explained]
    return "\n".join([*lines, "", "  ".join(f"{mark} {meaning}" for meaning, mark in _MARKS.items())])


def spans(leads: list[int]) -> str:
    """[1, 2, 3, 7] as "+1-3, +7"."""
    starts = [lead for lead in leads if lead - 1 not in leads]
    ends = [lead for lead in leads if lead + 1 not in leads]
    return ", ".join(f"+{a}" if a == b else f"+{a}-{b}" for a, b in zip(starts, ends, strict=True))

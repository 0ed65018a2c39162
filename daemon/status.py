"""What the service has done lately and why anything waits, read without disturbing it."""

from collections.abc import Iterable
from contextlib import closing
from datetime import datetime
from pathlib import Path
from typing import Self, TypeVar

from pydantic import BaseModel, Field

from daemon.planner import Decision, Plan, Policy, State, plan
from daemon.problems import NO_FRESH_OBSERVATIONS, HealthRecord, Problem, list_problems, reports_of_service
from daemon.state.feeds import RunRange
from daemon.state.ledger import Ledger
from daemon.state.serving import ServingModels
from daemon.state.watches import WatchStatus, watch_statuses
from pqpf_core.config.schema import Config
from pqpf_core.forecast import Method
from pqpf_core.products.manifest import LeadRecord
from pqpf_core.storage.locks import is_held
from pqpf_core.times import USUAL_LEAD_HOURS
from pqpf_core.windows import TOTAL_LENGTHS, Window, windows_of_run
from trainer import attempts
from trainer.attempts import Attempt, CalibrationAttempt
from trainer.running_scores.last_round import Standing
from trainer.running_scores.steps import Step

AnyAttempt = TypeVar("AnyAttempt", Attempt, CalibrationAttempt)
_SHOWN_STEPS = 3


class LeadStatus(BaseModel):
    lead_hours: int
    period_hours: int = Field(1, exclude_if=lambda hours: hours == 1)
    state: str
    """`published`, `queued`, `waiting`, `rejected`, `failed` or `absent`."""
    method: Method | None = None
    """Of the product that is out now, even while a newer one is on its way."""
    model: str | None = None
    calibration: str | None = None
    reason: str | None = None

    @property
    def window(self) -> Window:
        return Window(self.lead_hours, self.period_hours)


class RunStatus(BaseModel):
    init_time: datetime
    complete: bool
    leads: list[LeadStatus]
    totals: list[LeadStatus] = []

    @classmethod
    def of(cls, init_time: datetime, is_complete: bool, products: Iterable[LeadStatus]) -> Self:
        in_order = sorted(products, key=lambda each: (each.period_hours, each.lead_hours))
        hours = [each for each in in_order if not each.window.is_total]
        return cls(init_time=init_time, complete=is_complete, leads=hours, totals=in_order[len(hours) :])


def last_lead_to_show(runs: Iterable[RunStatus]) -> int:
    """In a table of these runs."""
    return max([USUAL_LEAD_HOURS, *(lead.lead_hours for run in runs for lead in run.leads)])


class Status(BaseModel):
    format_version: int = 1
    running: bool
    standby_for: str | None = None
    """The active writer, while the running service waits for it."""
    ran_once_at: datetime | None = None
    """If it is `pqpf run --once` that keeps the site up."""
    model: str | None
    model_error: str | None = None
    model_data_end: datetime | None = None
    newest_observation: datetime | None = None
    """The newest sound one that the service has seen."""
    observations_have_stopped: bool = False
    training: Attempt | None
    """The latest; `started` while it runs."""
    calibration: str | None = None
    """The one that serves."""
    total_calibrations: dict[int, str] = {}
    """By length."""
    unproven_mm: dict[str, tuple[float, ...]] = {}
    """The published thresholds that are unproven, by the name of a model or a calibration that serves."""
    calibration_error: str | None = None
    calibrating: CalibrationAttempt | None = None
    """The latest try; `started` while it runs."""
    scoring: Standing | None = None
    """What the last round of scoring found."""
    steps: list[Step] = []
    """The last few, oldest first."""
    watches: list[WatchStatus] = []
    runs: list[RunStatus]
    bad_inputs: list[str]
    problems: list[str] = []
    problem_details: list[Problem] = []
    """The same problems, each with its start."""
    free_bytes: int | None = None
    """On the state's disk."""


def read_status(config: Config, now: datetime, count: int) -> Status:
    serving = ServingModels(config, strict=False)
    runs = []
    bad_inputs: dict[int, str] = {}
    is_running = is_held(config.paths.service_lock)
    with closing(Ledger(config.state, read_only=True)) as ledger:
        record = HealthRecord.in_ledger(ledger) or HealthRecord()
        reported = reports_of_service(config, ledger, now, is_running=is_running)
        observed, watches = ledger.facts.newest_observation(), watch_statuses(config, ledger, now)
        for init in ledger.recent_runs(count):
            snapshot = ledger.snapshot(RunRange(init, init).with_predictors_of(config))
            planned = plan(snapshot, serving.models(snapshot), Policy.of(config), now)
            is_live = init >= now - config.service.lookback
            runs.append(_run_status(config, init, planned, ledger, is_live=is_live))
            bad_inputs |= {d.serial: d.problem for d in snapshot.deliveries if d.rejected and d.problem}
    standby_for = record.standby_for if is_running else None
    problems = list_problems(config, serving, reported, record.starts, now, is_standby=standby_for is not None)
    return Status(
        running=is_running,
        standby_for=standby_for,
        ran_once_at=record.ran_once_at,
        model=serving.current and serving.current.name,
        model_error=serving.error,
        model_data_end=serving.data_end(),
        newest_observation=observed,
        observations_have_stopped=any(problem.name == NO_FRESH_OBSERVATIONS for problem in problems),
        training=_unless_interrupted(attempts.last_attempt(config.state), config.paths.training_lock, "training"),
        calibration=serving.calibration and serving.calibration.name,
        total_calibrations={
            period: file.name for period, file in serving.calibrations.items() if period in TOTAL_LENGTHS
        },
        unproven_mm=_unproven(config, serving),
        calibration_error=serving.calibration_fault.error,
        calibrating=_unless_interrupted(
            attempts.last_calibration(config.state), config.paths.calibration_lock, "calibrating"
        ),
        scoring=serving.standing,
        steps=list(serving.steps.all[-_SHOWN_STEPS:]),
        watches=watches,
        runs=runs,
        bad_inputs=list(bad_inputs.values()),
        problems=[problem.text for problem in problems],
        problem_details=problems,
        free_bytes=config.disk.free_bytes(),
    )


def _unproven(config: Config, serving: ServingModels) -> dict[str, tuple[float, ...]]:
    found = {
        file.name: file.calibration.unproven(config.products.thresholds_for(period))
        for period, file in serving.calibrations.items()
    }
    if model := serving.current:
        of_each_lead = (about.unproven(config.products.thresholds) for about in model.files.values())
        found[model.name] = max(of_each_lead, key=len)
    return {name: thresholds for name, thresholds in found.items() if thresholds}


def _run_status(config: Config, init: datetime, planned: Plan, ledger: Ledger, *, is_live: bool) -> RunStatus:
    published = {record.window: record for record in ledger.published(init)}
    withdrawn = {Window(total.lead_hours, total.period_hours): total.reason for total in ledger.withdrawn(init)}
    decisions = {product.window: decision for product, decision in {**planned.decisions, **planned.totals}.items()}
    expected = windows_of_run(init, config.precipitation.last_lead(init), [1, *config.products.totals])
    windows = {*expected, *published, *withdrawn, *(hour.window for hour in planned.decisions)}
    leads = [_lead_status(each, decisions.get(each), published.get(each), is_live) for each in windows]
    for lead in leads:
        if lead.window in withdrawn:
            lead.reason = f"withdrawn: {withdrawn[lead.window]}"
    is_complete = all(window in published for window in expected if not window.is_total)
    return RunStatus.of(init, is_complete, leads)


def _unless_interrupted(attempt: AnyAttempt | None, lock: Path, doing: str) -> AnyAttempt | None:
    """An attempt that says it has started, but does not hold its lock, has failed."""
    if attempt and attempt.outcome == "started" and not is_held(lock):
        return attempt.model_copy(update={"outcome": "failed", "reason": f"it was interrupted; {doing} again resumes"})
    return attempt


def _lead_status(window: Window, decision: Decision | None, record: LeadRecord | None, is_live: bool) -> LeadStatus:
    is_pending = decision is not None and decision.state in (State.READY, State.WAITING)
    if decision is None or decision.state is State.DONE or (is_pending and not is_live and record):
        state, reason = ("published", record.shortfall) if record else ("absent", None)
    elif is_pending and not is_live:
        state, reason = "absent", "older than service.lookback; `pqpf replay` makes it"
    else:
        state, reason = "queued" if decision.state is State.READY else decision.state.value, decision.reason
    return lead_status(window, state, reason, record)


def lead_status(window: Window, state: str, reason: str | None, record: LeadRecord | None) -> LeadStatus:
    """`record` is that of the product that is out."""
    return LeadStatus(
        lead_hours=window.lead_hours,
        period_hours=window.period_hours,
        state=state,
        method=record and record.method,
        model=record.weights.model if record and record.weights else None,
        calibration=record.calibration.name if record and record.calibration else None,
        reason=reason,
    )

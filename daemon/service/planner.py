"""What to do next, and why everything else waits: a pure function of the ledger and the time."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from enum import StrEnum

from daemon.service.records import Basis, Delivery, Failure, Feed, Job, LeadHistory, Snapshot
from pqpf_core.config.schema import Config
from pqpf_core.forecast import Method
from pqpf_core.inputs.cycles import humidity_candidates
from pqpf_core.times import DAY, HOUR, MAX_LEAD_HOURS, format_time

Files = Mapping[datetime | None, Delivery]


@dataclass(frozen=True)
class Policy:
    settle: timedelta
    patience: timedelta
    humidity_wait: timedelta
    humidity_delay: timedelta
    attempts: int
    keeps: Callable[[datetime, int], bool] | None = None
    """Whether the inputs of a run and lead are kept for training, which needs humidity even without weights."""
    respite: timedelta | None = None
    """How long after its last attempt a failed lead gets another. The pause doubles each time."""

    @classmethod
    def of(cls, config: Config) -> "Policy":
        service, humidity = config.service, config.humidity
        wait, delay = (humidity.wait, humidity.delay) if humidity else (timedelta(), timedelta())
        keeps = config.training.uses if config.training.keep_inputs else None
        return cls(service.settle, service.patience, wait, delay, service.attempts, keeps, 60 * service.retry_delay)

    def without_waiting(self) -> "Policy":
        """For working off what is there, when nothing more is expected."""
        return replace(self, settle=timedelta(), patience=timedelta(), humidity_wait=timedelta(), respite=None)


@dataclass(frozen=True)
class Models:
    """The model and the calibration for new runs, and those that a run already begun can go on with."""

    current: str | None = None
    available: Collection[str] = ()
    current_calibration: str | None = None
    available_calibrations: Collection[str] = ()


class State(StrEnum):
    DONE = "done"
    READY = "ready"
    WAITING = "waiting"
    REJECTED = "rejected"
    FAILED = "failed"


@dataclass(frozen=True)
class Verdict:
    state: State
    reason: str | None = None
    job: Job | None = None
    until: datetime | None = None
    """When time alone changes this verdict."""


@dataclass(frozen=True)
class Plan:
    verdicts: Mapping[tuple[datetime, int], Verdict]
    jobs: list[Job]
    """Most urgent first."""
    overdue: list[Delivery]
    """Files that stopped growing before they were whole, and are now to be reported."""
    wake_at: datetime | None


def plan(snapshot: Snapshot, models: Models, policy: Policy, now: datetime) -> Plan:
    runs: dict[datetime, dict[datetime | None, Delivery]] = {}
    cycles: dict[datetime, dict[datetime | None, Delivery]] = {}
    for delivery in snapshot.deliveries:
        if delivery.times.init and (delivery.feed is Feed.PRECIPITATION or delivery.problem is None):
            group = runs if delivery.feed is Feed.PRECIPITATION else cycles
            group.setdefault(delivery.times.init, {})[delivery.times.valid] = delivery

    verdicts = {}
    for init, files in runs.items():
        pinned = snapshot.run_models.get(init), snapshot.run_calibrations.get(init)
        run = _Run(init, files, cycles, snapshot.humidity_error, *pinned, models, policy, now)
        for lead in range(1, MAX_LEAD_HOURS + 1):
            if init + lead * HOUR in files:
                verdicts[init, lead] = run.judge(lead, snapshot.leads.get((init, lead), LeadHistory()))

    def urgency(job: Job) -> tuple[bool, float, timedelta, int]:
        history = snapshot.leads.get((job.init_time, job.lead_hours), LeadHistory())
        # First products go before replacements. Within each, jobs that met an outage take turns after the others,
        # or two slow ones could hold the worker for good.
        failure = history.failure
        turn = failure.retry_at.timestamp() if failure and failure.basis == job.basis and not failure.attempts else 0
        return history.made_from is not None, turn, now - job.init_time, job.lead_hours

    growing = {d: d.seen_at + policy.patience for d in snapshot.deliveries if d.problem and not d.rejected}
    alarms = [*growing.values(), *(verdict.until for verdict in verdicts.values())]
    return Plan(
        verdicts,
        sorted((verdict.job for verdict in verdicts.values() if verdict.job), key=urgency),
        [delivery for delivery, deadline in growing.items() if deadline <= now],
        min((alarm for alarm in alarms if alarm and alarm > now), default=None),
    )


@dataclass(frozen=True)
class _Run:
    init: datetime
    files: Files
    cycles: Mapping[datetime, Files]
    humidity_error: str | None
    pinned_model: str | None
    pinned_calibration: str | None
    models: Models
    policy: Policy
    now: datetime

    def judge(self, lead: int, history: LeadHistory) -> Verdict:
        precipitation = self.files[self.init + lead * HOUR]
        if history.is_staged:
            return Verdict(State.WAITING, "made, and waiting to be stored")
        if precipitation.rejected:
            return Verdict(State.REJECTED, precipitation.problem)
        if precipitation.problem:
            return Verdict(State.WAITING, f"the file may still be growing: {precipitation.problem}")

        previous = None
        if history.needs_previous == precipitation.serial:
            previous = self.files.get(self.init + (lead - 1) * HOUR)
        job = self._job(lead, precipitation, previous, history)
        if self._is_current(job, history):
            failure = history.failure
            stands_in = failure and failure.basis == job.basis and job.method.outranks(history.made_by or job.method)
            return self._rest(Verdict(State.DONE), job, failure if stands_in else None)
        if history.needs_previous == precipitation.serial and (previous is None or previous.problem):
            return Verdict(State.WAITING, f"needs +{lead - 1} h, to take the hour from a longer total")

        settled_at = max(delivery.seen_at for delivery in job.inputs) + self.policy.settle
        if self.policy.settle and self.now < settled_at:
            return Verdict(State.WAITING, "an input has only just changed", until=settled_at)
        given_up_at = precipitation.seen_at + self.policy.humidity_wait
        awaits_humidity = job.basis.model and not job.humidity and history.made_from is None
        if awaits_humidity and self.policy.humidity_wait and self.now < given_up_at:
            reason = f"needs humidity; the {job.method} goes out at {format_time(given_up_at)}"
            return Verdict(State.WAITING, reason, until=given_up_at)
        return self._after_failures(job, history)

    def _job(self, lead: int, precipitation: Delivery, previous: Delivery | None, history: LeadHistory) -> Job:
        # A run keeps the model and the calibration that it began with, so that versions never mix within it.
        model = self.pinned_model if self.pinned_model in self.models.available else self.models.current
        calibration = self.pinned_calibration
        if calibration not in self.models.available_calibrations:
            calibration = self.models.current_calibration
        valid = self.init + lead * HOUR
        candidates = []
        if model or (self.policy.keeps and self.policy.keeps(self.init, lead)):
            candidates = humidity_candidates(self.cycles, self.init, valid, self.policy.humidity_delay)
        if all(file.serial <= history.humidity_tried for files in candidates for file in files):
            candidates = []
        fallback = "no weights" if model is None else None if candidates else "no humidity"
        if candidates and self.humidity_error:
            candidates, fallback = [], fallback or f"no humidity: {self.humidity_error}"
        job = Job(self.init, lead, Basis(0, model), precipitation, previous, tuple(candidates), fallback)
        return replace(job, basis=Basis(max(delivery.serial for delivery in job.inputs), model, calibration))

    def _is_current(self, job: Job, history: LeadHistory) -> bool:
        """A new delivery or a new model outdates a product; an input that is cleared away does not.

        A new calibration outdates only the reference, or the daily one would have every product made twice.
        """
        if (made := history.made_from) is None:
            return False
        # It went out during an outage of the humidity, and no attempt at the network has failed since.
        has_failed = history.failure is not None and history.failure.basis == job.basis
        can_do_better = job.method is Method.NETWORK and history.made_by in (Method.REGRESSION, Method.REFERENCE)
        if can_do_better and not has_failed and made.model == job.basis.model:
            return False
        if history.made_by is Method.REFERENCE and job.basis.calibration not in (None, made.calibration):
            return False
        return job.basis.serial <= made.serial and made.model == (self.pinned_model or self.models.current)

    def _after_failures(self, job: Job, history: LeadHistory) -> Verdict:
        failure = history.failure
        if failure is None or failure.basis != job.basis:
            return Verdict(State.READY, job=job)
        # Once the attempts are spent, each lower rung gets one. After that the lead rests, and all take turns.
        ladder = [job, *_lower_rungs(job, failure)]
        turn = max(failure.attempts - self.policy.attempts + 1, 0)
        job = ladder[turn % len(ladder)]
        if turn >= len(ladder):
            return self._rest(Verdict(State.FAILED, failure.error), job, failure)
        if self.now < failure.retry_at:
            return Verdict(State.WAITING, f"will be tried again: {failure.error}", until=failure.retry_at)
        return Verdict(State.READY, job=job)

    def _rest(self, verdict: Verdict, job: Job, failure: Failure | None) -> Verdict:
        """The verdict stands until the respite is over, since what made the job fail may have passed."""
        if failure is None or self.policy.respite is None:
            return verdict
        doublings = min(max(failure.attempts - self.policy.attempts, 0), 10)
        until = failure.retry_at + min(self.policy.respite, DAY) * 2**doublings
        return replace(verdict, until=until) if self.now < until else Verdict(State.READY, job=job)


def _lower_rungs(job: Job, failure: Failure) -> list[Job]:
    """The same lead by each method below the job's own, best first."""
    rungs = []
    if job.method is Method.NETWORK:
        rungs.append(job := replace(job, humidity=(), fallback=f"the network failed: {failure.error}"))
    if job.method is Method.REGRESSION:
        rungs.append(replace(job, fallback=f"the regression failed: {failure.error}", skips_regression=True))
    return rungs

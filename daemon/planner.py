"""What to do next, and why everything else waits: a pure function of the ledger and the time."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from enum import StrEnum
from functools import cached_property

from daemon.state.records import AvailableModels, Basis, Delivery, Failure, Feed, Job, LeadHistory, ProductId, Snapshot
from pqpf_core.config.schema import Config
from pqpf_core.forecast import Method
from pqpf_core.inputs.cycles import humidity_candidates
from pqpf_core.times import ALL_LEADS, DAY, HOUR, format_time

Files = Mapping[datetime | None, Delivery]
"""Those of one run or humidity cycle, by valid time."""

_MOST_DOUBLINGS = 10


@dataclass(frozen=True)
class Policy:
    settle: timedelta
    patience: timedelta
    humidity_wait: timedelta
    humidity_delay: timedelta
    attempts: int
    keeps_inputs: Callable[[datetime, int], bool] | None = None
    """Whether the inputs of a run and lead are kept for training, which needs humidity even without weights."""
    retry_failed_after: timedelta | None = None
    """How long after its last attempt a failed lead gets another. The pause doubles each time."""

    @classmethod
    def of(cls, config: Config) -> "Policy":
        service, humidity = config.service, config.humidity
        return cls(
            settle=service.settle,
            patience=service.patience,
            humidity_wait=humidity.wait if humidity else timedelta(),
            humidity_delay=humidity.delay if humidity else timedelta(),
            attempts=service.attempts,
            keeps_inputs=config.training.uses if config.training.keep_inputs else None,
            retry_failed_after=60 * service.retry_delay,
        )

    def without_waiting(self) -> "Policy":
        """For processing what is there, when nothing more is expected."""
        none = timedelta()
        return replace(self, settle=none, patience=none, humidity_wait=none, retry_failed_after=None)


class State(StrEnum):
    DONE = "done"
    READY = "ready"
    WAITING = "waiting"
    REJECTED = "rejected"
    FAILED = "failed"


@dataclass(frozen=True)
class Decision:
    """What is to happen to one product."""

    state: State
    reason: str | None = None
    job: Job | None = None
    until: datetime | None = None
    """When time alone changes this decision."""


@dataclass(frozen=True)
class Plan:
    decisions: Mapping[ProductId, Decision]
    jobs: list[Job]
    """Most urgent first."""
    overdue: list[Delivery]
    """Files that stopped growing before they were whole, and are now to be reported."""
    wake_at: datetime | None


def plan(snapshot: Snapshot, models: AvailableModels, policy: Policy, now: datetime) -> Plan:
    runs = _by_run(file for file in snapshot.deliveries if file.feed is Feed.PRECIPITATION)
    cycles = _by_run(file for file in snapshot.deliveries if file.feed is Feed.HUMIDITY and file.problem is None)
    decisions: dict[ProductId, Decision] = {}
    for init_time, files in runs.items():
        run = _RunPlanner(init_time, files, cycles, snapshot, models, policy, now)
        decisions |= {product: decision for product in run.products() if (decision := run.decide(product))}

    jobs = [decision.job for decision in decisions.values() if decision.job]
    growing_files = [file for file in snapshot.deliveries if file.problem and not file.rejected]
    deadlines = {file: file.seen_at + policy.patience for file in growing_files}
    wake_times = [*deadlines.values(), *(decision.until for decision in decisions.values())]
    return Plan(
        decisions,
        jobs=sorted(jobs, key=lambda job: _priority(job, snapshot.leads.get(job.product, LeadHistory()), now)),
        overdue=[file for file, deadline in deadlines.items() if deadline <= now],
        wake_at=min((time for time in wake_times if time and time > now), default=None),
    )


def _by_run(deliveries: Iterable[Delivery]) -> Mapping[datetime, Files]:
    runs: dict[datetime, dict[datetime | None, Delivery]] = {}
    for delivery in deliveries:
        if delivery.times.init:
            runs.setdefault(delivery.times.init, {})[delivery.times.valid] = delivery
    return runs


def _priority(job: Job, history: LeadHistory, now: datetime) -> tuple[bool, float, timedelta, int]:
    """Lowest first: first products before replacements, then the newest run, then the shortest lead.

    Jobs that met an outage go behind the others and take turns, or two slow ones could hold the worker for good.
    """
    is_replacement = history.made_from is not None
    failure = history.failure_with(job.basis)
    place_after_outage = failure.retry_at.timestamp() if failure and failure.attempts == 0 else 0
    return is_replacement, place_after_outage, now - job.init_time, job.lead_hours


@dataclass(frozen=True)
class _RunPlanner:
    init_time: datetime
    files: Files
    humidity_cycles: Mapping[datetime, Files]
    snapshot: Snapshot
    models: AvailableModels
    policy: Policy
    now: datetime

    def products(self) -> list[ProductId]:
        """Those whose precipitation has arrived, or may have, in a file of the whole run."""
        possible = (ProductId(self.init_time, lead) for lead in ALL_LEADS)
        return [product for product in possible if product.valid_time in self.files or None in self.files]

    def decide(self, product: ProductId) -> Decision | None:
        """None for a lead that turns out not to have arrived."""
        history = self.snapshot.leads.get(product, LeadHistory())
        precipitation = self.files.get(product.valid_time) or self.files[None]
        if history.is_staged:
            return Decision(State.WAITING, "made, and waiting to be stored")
        needs_previous = history.needs_previous == precipitation.serial
        if precipitation.is_whole_run:
            # A fault in one part of such a file must not hold up the leads in its other parts.
            if needs_previous:
                return Decision(State.DONE) if history.made_from else _decision_on_bad_file(precipitation)
        elif bad_file := _decision_on_bad_file(precipitation):
            return bad_file

        previous = self.files.get(product.valid_time - HOUR) if needs_previous else None
        job = self._job(product, precipitation, previous, history)
        failure = history.failure_with(job.basis)
        if self._is_up_to_date(job, history):
            if failure and history.made_by and job.method.outranks(history.made_by):
                return self._until_late_retry(Decision(State.DONE), job, failure)
            return Decision(State.DONE)
        if needs_previous and (previous is None or previous.problem):
            return Decision(State.WAITING, f"needs +{product.lead_hours - 1} h, to take the hour from a longer total")
        if waiting := self._wait_for_inputs(job, history):
            return waiting
        return self._retry(job, failure) if failure else Decision(State.READY, job=job)

    def _job(self, product: ProductId, precipitation: Delivery, previous: Delivery | None, history: LeadHistory) -> Job:
        model, calibration = self._model_and_calibration()
        humidity = self._humidity(product, history) if model or self._keeps_inputs(product) else ()
        outage, fallback = self.snapshot.humidity_error, None
        if model is None:
            fallback = "no weights"
        elif not humidity:
            fallback = "no humidity"
        elif outage:
            fallback = f"no humidity: {outage}"
        if fallback and self._benched:
            fallback = self._reason_for_stepping_down(fallback)
        job = Job(*product, Basis(0, model, calibration), precipitation, previous, () if outage else humidity, fallback)
        newest_serial = max(delivery.serial for delivery in job.inputs)
        return replace(job, basis=replace(job.basis, serial=newest_serial))

    def _model_and_calibration(self) -> tuple[str | None, str | None]:
        """A run keeps those that it began with, so that versions never mix within it."""
        model = self.snapshot.run_models.get(self.init_time)
        calibration = self.snapshot.run_calibrations.get(self.init_time)
        if model not in self.models.available:
            model = self.models.current
        if calibration not in self.models.available_calibrations:
            calibration = self.models.current_calibration
        return (
            None if Method.NETWORK in self._benched else model,
            None if Method.REGRESSION in self._benched else calibration,
        )

    @cached_property
    def _benched(self) -> list[Method]:
        return list(self.models.steps.benched(self.init_time))

    def _reason_for_stepping_down(self, why_not_the_network: str) -> str:
        reasons = [f"the {method} is benched" for method in self._benched]
        if Method.NETWORK not in self._benched:
            reasons.append(why_not_the_network)
        return f"stepped down: {'; '.join(reasons)}"

    def _keeps_inputs(self, product: ProductId) -> bool:
        return self.policy.keeps_inputs is not None and self.policy.keeps_inputs(*product)

    def _humidity(self, product: ProductId, history: LeadHistory) -> tuple[tuple[Delivery, ...], ...]:
        """The sets of files to try, best first. Empty if all of them have been tried in vain."""
        delay = self.policy.humidity_delay
        candidates = humidity_candidates(self.humidity_cycles, self.init_time, product.valid_time, delay)
        has_untried = any(file.serial > history.humidity_tried for files in candidates for file in files)
        return tuple(candidates) if has_untried else ()

    def _is_up_to_date(self, job: Job, history: LeadHistory) -> bool:
        """A new delivery or a new model outdates a product; an input that is cleared away does not.

        A new calibration outdates only the reference, or the daily one would have every product made twice.
        """
        if (made_from := history.made_from) is None:
            return False
        # A fallback that went out during an outage of the humidity gives way, unless the network has failed since.
        can_do_better = job.method is Method.NETWORK and history.made_by not in (None, Method.NETWORK)
        if can_do_better and made_from.model == job.basis.model and not history.failure_with(job.basis):
            return False
        if history.made_by is Method.REFERENCE and job.basis.calibration not in (None, made_from.calibration):
            return False
        model_of_run = job.basis.model
        if Method.NETWORK not in self._benched:
            model_of_run = self.snapshot.run_models.get(self.init_time) or self.models.current
        return job.basis.serial <= made_from.serial and made_from.model == model_of_run

    def _wait_for_inputs(self, job: Job, history: LeadHistory) -> Decision | None:
        settled_at = max(delivery.seen_at for delivery in job.inputs) + self.policy.settle
        if self.policy.settle and self.now < settled_at:
            return Decision(State.WAITING, "an input has only just changed", until=settled_at)
        timeout_at = job.precipitation.seen_at + self.policy.humidity_wait
        awaits_humidity = job.basis.model and not job.humidity and history.made_from is None
        if awaits_humidity and self.policy.humidity_wait and self.now < timeout_at:
            reason = f"needs humidity; the {job.method} goes out at {format_time(timeout_at)}"
            return Decision(State.WAITING, reason, until=timeout_at)
        return None

    def _retry(self, job: Job, failure: Failure) -> Decision:
        """The best method gets `policy.attempts` tries and each fallback gets one. After that the lead has failed."""
        methods = [job, *_fallbacks(job, failure)]
        extra_attempts = max(failure.attempts + 1 - self.policy.attempts, 0)
        next_job = _next_method(methods, extra_attempts)
        if extra_attempts >= len(methods):
            return self._until_late_retry(Decision(State.FAILED, failure.error), next_job, failure)
        if self.now < failure.retry_at:
            return Decision(State.WAITING, f"will be tried again: {failure.error}", until=failure.retry_at)
        return Decision(State.READY, job=next_job)

    def _until_late_retry(self, decision: Decision, job: Job, failure: Failure) -> Decision:
        """The decision holds for a long pause. Then the job is tried again, since its fault may have passed."""
        if self.policy.retry_failed_after is None:
            return decision
        doublings = min(max(failure.attempts - self.policy.attempts, 0), _MOST_DOUBLINGS)
        retry_at = failure.retry_at + min(self.policy.retry_failed_after, DAY) * 2**doublings
        return replace(decision, until=retry_at) if self.now < retry_at else Decision(State.READY, job=job)


def _decision_on_bad_file(file: Delivery) -> Decision | None:
    if file.rejected:
        return Decision(State.REJECTED, file.problem)
    return Decision(State.WAITING, f"the file may still be growing: {file.problem}") if file.problem else None


def _fallbacks(job: Job, failure: Failure) -> list[Job]:
    """The same product by each method below the job's own, best first."""
    fallbacks = []
    if job.method is Method.NETWORK:
        job = replace(job, humidity=(), fallback=f"the network failed: {failure.error}")
        fallbacks.append(job)
    if job.method is Method.REGRESSION:
        fallbacks.append(replace(job, fallback=f"the regression failed: {failure.error}", skips_regression=True))
    return fallbacks


def _next_method(methods: list[Job], extra_attempts: int) -> Job:
    """Down the list, and after the last from the top again."""
    return methods[extra_attempts % len(methods)]

"""What can be decided for a product, and when a failed one is tried again."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from enum import StrEnum
from functools import lru_cache, partial
from typing import NamedTuple

from daemon.runtime.faults import backoff
from daemon.runtime.waits import Wait
from daemon.state.feeds import feed_name
from daemon.state.records import AnyJob, Failure, Job, LeadHistory
from pqpf_core.config.feeds import DeclaredPredictor
from pqpf_core.config.schema import Config
from pqpf_core.forecast import Method
from pqpf_core.hours.predictor_kinds import source_hour
from pqpf_core.times import DAY, MINUTE, USUAL_LEADS
from pqpf_core.windows import ForecastKey

_MOST_DOUBLINGS = 10
_REMEMBERED_HOURS = 4096


class PlannedPredictor(NamedTuple):
    declared: DeclaredPredictor
    feed: str
    source_hour: Callable[[ForecastKey], ForecastKey | None]

    @classmethod
    def of(cls, declared: DeclaredPredictor, config: Config) -> "PlannedPredictor":
        """Every plan asks again for every hour, so the answers are remembered."""
        remembering = lru_cache(_REMEMBERED_HOURS)(partial(source_hour, declared, config.precipitation))
        return cls(declared, feed_name(config, declared), remembering)


@dataclass(frozen=True)
class Policy:
    settle: timedelta
    patience: timedelta
    humidity_wait: timedelta
    humidity_delay: timedelta
    attempts: int
    keeps_inputs: Callable[[datetime, int], bool] | None = None
    """Whether the inputs of a run and lead are kept for training, which needs humidity even without weights."""
    retry_delay: timedelta = MINUTE
    retry_failed_after: timedelta | None = None
    """How long after its last attempt a failed lead gets another. The pause doubles each time."""
    totals: Sequence[int] = ()
    """Their lengths in hours."""
    published_leads: Callable[[datetime], range] = lambda _: USUAL_LEADS
    """Of a run."""
    predictors: Sequence[PlannedPredictor] = ()
    predictor_wait: timedelta = timedelta()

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
            retry_delay=service.retry_delay,
            retry_failed_after=60 * service.retry_delay,
            totals=config.products.totals,
            published_leads=config.precipitation.published_leads,
            predictors=[PlannedPredictor.of(declared, config) for declared in config.predictors],
            predictor_wait=service.predictor_wait,
        )

    def without_waiting(self) -> "Policy":
        """For processing what is there, when nothing more is expected."""
        none = timedelta()
        return replace(
            self, settle=none, patience=none, humidity_wait=none, predictor_wait=none, retry_failed_after=None
        )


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
    job: AnyJob | None = None
    until: datetime | None = None
    """When time alone changes this decision."""
    awaits_delivery: bool = False
    """It waits for a file that may never come."""


STAGED = Decision(State.WAITING, "made, and waiting to be stored")


def when_up_to_date(job: AnyJob, history: LeadHistory, policy: Policy, now: datetime) -> Decision:
    """Done, though a method that failed gets another try after a long pause."""
    failure = history.failure_with(job.basis)
    if failure and history.made_by and job.method.outranks(history.made_by):
        return _until_late_retry(Decision(State.DONE), job, failure, policy, now)
    return Decision(State.DONE)


def when_due(job: AnyJob, history: LeadHistory, policy: Policy, now: datetime) -> Decision:
    """The best method gets `policy.attempts` tries and each fallback gets one. After that the product has failed."""
    if (failure := history.failure_with(job.basis)) is None:
        return Decision(State.READY, job=job)
    methods = [job, *_fallbacks(job, failure)]
    extra_attempts = max(failure.attempts + 1 - policy.attempts, 0)
    # Down the list, and after the last from the top again.
    next_job = methods[extra_attempts % len(methods)]
    if extra_attempts >= len(methods):
        return _until_late_retry(Decision(State.FAILED, failure.error), next_job, failure, policy, now)
    if not _backoff_after(failure, policy).is_over(now):
        return Decision(State.WAITING, f"will be tried again: {failure.error}", until=failure.retry_at)
    return _try_again(next_job, failure)


def _backoff_after(failure: Failure, policy: Policy) -> Wait:
    """The ledger has only its end."""
    length = backoff(policy.retry_delay, failure.attempts)
    return Wait(failure.retry_at - length, length)


def _until_late_retry(decision: Decision, job: AnyJob, failure: Failure, policy: Policy, now: datetime) -> Decision:
    """The decision holds for a long pause. Then the job is tried again, since its fault may have passed."""
    if policy.retry_failed_after is None:
        return decision
    doublings = min(max(failure.attempts - policy.attempts, 0), _MOST_DOUBLINGS)
    first = _backoff_after(failure, policy)
    wait = Wait(first.since, first.length + min(policy.retry_failed_after, DAY) * 2**doublings)
    return _try_again(job, failure) if wait.is_over(now) else replace(decision, until=wait.ends_at)


def _try_again(job: AnyJob, failure: Failure) -> Decision:
    return Decision(State.READY, f"will be tried again: {failure.error}", job)


def _fallbacks(job: AnyJob, failure: Failure) -> list[AnyJob]:
    """The same product by each method below the job's own, best first."""
    fallbacks: list[AnyJob] = []
    while choice := job.choice.after_failure(failure.error):
        if isinstance(job, Job) and job.method is Method.NETWORK:
            job = replace(job, humidity=())
        job = replace(job, choice=choice)
        fallbacks.append(job)
    return fallbacks

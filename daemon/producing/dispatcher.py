"""Handing the planner's jobs to the worker, and entering what comes of them in the ledger."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from typing import Protocol

import structlog

from daemon.context import ServiceContext
from daemon.producing.feed_outage import FeedOutage
from daemon.producing.predictor_faults import PredictorFaults
from daemon.producing.producer import start_producer
from daemon.runtime.faults import backoff
from daemon.runtime.tasks import BackgroundTask
from daemon.runtime.waits import Wait
from daemon.state import records
from daemon.state.records import AnyJob, Delivery, Failed, Failure, Job, JobResult, LeadHistory, Order, TotalJob
from daemon.state.serving import ServingModels
from pqpf_core.errors import PqpfError
from pqpf_core.forecast import Method
from pqpf_core.method.correlations import Correlations
from pqpf_core.products.manifest import LeadRecord
from pqpf_core.times import MINUTE
from pqpf_core.windows import ForecastKey
from pqpf_core.worker import Worker, WorkerLostError

log = structlog.get_logger()

_HOURS_AT_ONCE = 2
"""One is read or packed while the other is in the network."""

_TOTALS_AT_ONCE = 3
"""They wait neither for the network nor for downloads, and with two the cores would stand idle between products."""

_PREDICTOR_PATIENCE = timedelta(seconds=10)
"""For reading them. Three maps of CONUS take under a second."""


class JobWorker(Protocol):
    lines: int
    """How many jobs it takes at once."""

    def call(self, task: Order, deadline: timedelta) -> JobResult: ...
    def start(self) -> object: ...
    def close(self) -> None: ...


class Dispatcher:
    def __init__(self, context: ServiceContext, serving: ServingModels, worker: JobWorker | None = None) -> None:
        self._settings, self._ledger, self._clock = context.config.service, context.ledger, context.clock
        self._serving, self._metrics = serving, context.metrics
        lines = _TOTALS_AT_ONCE + 1 if self._settings.overlap else 1
        self._worker = worker or Worker(start_producer, context.config, lines=lines)
        # Totals never take the worker's last line, so a new hour never waits for them.
        self._most_totals = max(self._worker.lines - 1, 1)
        self._most_hours = self._most_totals if worker else _HOURS_AT_ONCE
        self._mailbox = context.mailbox
        self._humidity_wait = context.config.humidity.wait if context.config.humidity else timedelta()
        self._under_way: dict[ForecastKey, AnyJob] = {}
        self._shared_the_worker: set[ForecastKey] = set()
        self._must_run_alone: set[ForecastKey] = set()
        self._last_outage: tuple[str, datetime] | None = None
        self.humidity_outage = FeedOutage(context, "humidity", context.config.humidity)
        self.predictor_faults = PredictorFaults(context)
        self._is_closed = False
        self.is_live = True
        """Whether there is time to wait, for storage to come back or for an inventory to land."""
        self.has_news = False

    @property
    def is_busy(self) -> bool:
        return bool(self._under_way)

    @property
    def has_room(self) -> bool:
        """For an hour."""
        return len(self._under_way) < self._worker.lines and self._hours_under_way < self._most_hours

    @property
    def _hours_under_way(self) -> int:
        return sum(not product.window.is_total for product in self._under_way)

    @property
    def problem(self) -> str | None:
        """An outage of the inputs, for as long as jobs keep meeting it."""
        if self._last_outage is None:
            return None
        error, met_at = self._last_outage
        has_passed = Wait(met_at, max(16 * self._settings.retry_delay, MINUTE)).is_over(self._clock())
        return None if has_passed else f"cannot read the inputs: {error}"

    def offer(self, jobs: Sequence[AnyJob], histories: Mapping[ForecastKey, LeadHistory]) -> None:
        """Start the most urgent jobs that there is room for."""
        for job in jobs:
            if job.product in self._under_way:
                continue
            if not self._can_start(job):
                return
            self._start(job, histories.get(job.product, LeadHistory()).failure_with(job.basis))
            self._under_way[job.product] = job
            if len(self._under_way) > 1:
                self._shared_the_worker.update(self._under_way)

    def warm_up(self) -> None:
        self._worker.start()

    def close(self) -> None:
        """Drop the job under way. It is not counted as failed, and the next start makes it again."""
        self._is_closed = True
        self._worker.close()

    def _can_start(self, job: AnyJob) -> bool:
        if not self.has_room:
            return False
        has_room_for_a_total = not self._hours_under_way and len(self._under_way) < self._most_totals
        if isinstance(job, TotalJob) and not has_room_for_a_total:
            return False
        if self._under_way and not self._must_run_alone.isdisjoint([job.product, *self._under_way]):
            return False
        # A run is tied to its model and its calibration only once its first product is made.
        return all(
            (other.basis.model, other.basis.calibration) == (job.basis.model, job.basis.calibration)
            for other in self._under_way.values()
            if (other.init_time, other.period_hours) == (job.init_time, job.period_hours)
        )

    def _start(self, job: AnyJob, earlier: Failure | None) -> None:
        published = self._ledger.record_of(job.product)
        parts = self._parts(job) if isinstance(job, TotalJob) else []
        now, index_wait = self._clock(), self._settings.index_wait if self.is_live else timedelta()
        fresh = frozenset(file.key for file in job.files if not Wait(file.seen_at, index_wait).is_over(now))

        def work() -> JobResult:
            model = calibration = None
            if job.method is Method.NETWORK and job.basis.model:
                model = self._serving.open(job.basis.model)
            if job.method is Method.REGRESSION and job.basis.calibration:
                calibration = self._serving.open_calibration(job.basis.calibration)
            order = Order(
                job,
                model=model,
                calibration=calibration,
                correlations=self._correlations(job),
                published=published,
                fresh=fresh,
                predictor_patience=_PREDICTOR_PATIENCE if self.is_live else None,
                parts=parts,
            )
            return self._worker.call(order, self._settings.deadline)

        BackgroundTask(self._mailbox, "forecasting").start(work, partial(self._finish, job, earlier, published))

    def _correlations(self, job: AnyJob) -> Correlations | None:
        """A calibration that cannot be read must not cost the network its product."""
        with suppress(PqpfError):
            if job.basis.calibration:
                return self._serving.open_calibration(job.basis.calibration).calibration.correlations
        return None

    def _parts(self, job: TotalJob) -> list[LeadRecord]:
        """The products that are out now, and lie inside the total."""
        of_run = self._ledger.published(job.init_time)
        return [record for record in of_run if record.window.lies_inside(job.product.window)]

    def _finish(
        self, job: AnyJob, earlier: Failure | None, published: LeadRecord | None, result: Future[JobResult]
    ) -> None:
        self.has_news = True
        del self._under_way[job.product]
        shared_the_worker = job.product in self._shared_the_worker
        self._shared_the_worker.discard(job.product)
        self._must_run_alone.discard(job.product)
        if self._ledger.record_of(job.product) != published:
            # The job rested on a product that has since been lost or adopted, so it is planned again.
            return
        if (error := result.exception()) is None:
            self._record(job, result.result(), earlier)
            return
        if self._is_closed:
            return
        if isinstance(error, WorkerLostError):
            # If the worker crashes while making two leads, each is retried alone, and neither loses an attempt.
            self._must_run_alone.add(job.product)
            if shared_the_worker:
                log.warning("will be tried alone", **job.product.for_the_log(), error=str(error))
                return
        self._record(job, Failed(str(error)), earlier)

    def reject(self, delivery: Delivery, problem: str) -> None:
        """A file is reported once, however many leads meet its fault."""
        if self._ledger.deliveries.flag(delivery, problem, rejected=True):
            self._metrics.count_failure("input")
            log.error("bad input", error=problem, feed=str(delivery.feed))

    def _record(self, job: AnyJob, result: JobResult, earlier: Failure | None) -> None:
        if isinstance(job, Job):
            self._record_inputs(job, result)
        match result:
            case records.Staged(record):
                self._ledger.note_made(job, record)
            case records.Unchanged():
                self._ledger.note_made(job, None)
            case Failed() if isinstance(job, TotalJob) and (published := self._ledger.record_of(job.product)):
                self._keep_or_withdraw(job, published, result, earlier)
            case Failed():
                self._record_failure(job, result, earlier)

    def _keep_or_withdraw(self, job: TotalJob, published: LeadRecord, failed: Failed, earlier: Failure | None) -> None:
        """A total that could not be made again stays out only if the products inside it are still the same."""
        is_stale = published.parts != tuple(part.products[0] for part in self._parts(job))
        if is_stale:
            if not failed.is_outage:
                self._ledger.note_withdrawn(job.product, f"a product inside it has changed: {failed.error}")
            self._record_failure(job, failed, earlier)
        elif failed.is_outage and self.is_live:
            self._record_failure(job, failed, earlier)
        else:
            self._ledger.note_kept(job, published.method)
            log.info("total kept as it is", **job.product.for_the_log(), error=failed.error)
            if job.method.outranks(published.method):
                # With its failure on record, the better method gets another try after a long pause.
                self._record_failure(job, failed, earlier)

    def _record_inputs(self, job: Job, result: JobResult) -> None:
        """What the job has found out about its files and feeds."""
        if isinstance(result, records.Staged | records.Unchanged):
            self.predictor_faults.note(job, result)
        match result:
            case records.Staged(record, humidity_error):
                if humidity_error:
                    self.humidity_outage.note(job.humidity[0][0].key, humidity_error)
                if job.method is Method.NETWORK or job.basis.model is None:
                    self._last_outage = None
                for note in record.notes:
                    log.warning(note, **job.product.for_the_log())
            case records.NeedsPrevious(reason) if job.precipitation.is_whole_run:
                self._ledger.note_not_in_file(job, reason)
            case records.NeedsPrevious():
                self._ledger.note_needs_previous(job)
            case records.NoHumidity():
                self._ledger.note_no_humidity(job)
            case records.Unusable(delivery, problem, may_be_growing):
                if delivery == job.precipitation and delivery.is_whole_run:
                    self._ledger.note_not_in_file(job)
                if may_be_growing:
                    self._ledger.deliveries.flag(delivery, problem, rejected=False)
                else:
                    self.reject(delivery, problem)
            case Failed(error, is_of_humidity=True):
                self.humidity_outage.note(job.humidity[0][0].key, error)

    def _record_failure(self, job: AnyJob, failed: Failed, earlier: Failure | None) -> None:
        file = job.precipitation if isinstance(job, Job) else None
        # Humidity that cannot be read is waited for no longer than humidity that has not come.
        is_overdue = failed.is_of_humidity and file and Wait(file.seen_at, self._humidity_wait).is_over(self._clock())
        costs_attempt = bool(is_overdue) or not (failed.is_outage and self.is_live)
        attempts = (earlier.attempts if earlier else 0) + int(costs_attempt)
        retry_at = self._clock() + backoff(self._settings.retry_delay, attempts)
        self._ledger.note_failure(job, Failure(job.basis, attempts, retry_at, failed.error))
        if failed.is_expected:
            return
        self._metrics.count_failure("attempt")
        if failed.is_outage:
            self._last_outage = failed.error, self._clock()
        if costs_attempt or earlier is None or earlier.error != failed.error:
            report = log.error if attempts >= self._settings.attempts else log.warning
            report(
                "attempt failed" if costs_attempt else "waiting for storage",
                **job.product.for_the_log(),
                attempt=attempts or None,
                file=file and file.key,
                error=failed.error,
                traceback=failed.traceback,
            )

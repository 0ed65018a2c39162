"""Handing the planner's jobs to the worker, and entering what comes of them in the ledger."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from datetime import datetime, timedelta
from typing import Protocol

import structlog

from daemon.service import records
from daemon.service.catalogue import Catalogue
from daemon.service.humidity_outage import HumidityOutage
from daemon.service.lanes import Lane
from daemon.service.producer import start_producer
from daemon.service.records import Delivery, Failed, Failure, Job, LeadHistory, Order, Outcome
from daemon.service.shared import Shared
from daemon.service.trouble import backoff
from pqpf_core.forecast import Method
from pqpf_core.worker import Worker, WorkerLostError

log = structlog.get_logger()

_MINUTE = timedelta(minutes=1)


class JobWorker(Protocol):
    lines: int
    """How many jobs it takes at once."""

    def call(self, task: Order, deadline: timedelta) -> Outcome: ...
    def start(self) -> object: ...
    def close(self) -> None: ...


class Dispatcher:
    def __init__(self, shared: Shared, catalogue: Catalogue, worker: JobWorker | None = None) -> None:
        self._settings, self._ledger, self._clock = shared.config.service, shared.ledger, shared.clock
        self._catalogue, self._metrics = catalogue, shared.metrics
        self._worker = worker or Worker(start_producer, shared.config, lines=1 + self._settings.overlap)
        self._mailbox = shared.mailbox
        self._humidity_wait = shared.config.humidity.wait if shared.config.humidity else timedelta()
        self._under_way: dict[tuple[datetime, int], Job] = {}
        self._accompanied: set[tuple[datetime, int]] = set()
        self._suspects: set[tuple[datetime, int]] = set()
        self._outage: tuple[str, datetime] | None = None
        self.humidity_outage = HumidityOutage(shared)
        self._is_closed = False
        self.is_live = True
        """Whether there is time to wait, for storage to come back or for an inventory to land."""
        self.has_news = False

    @property
    def is_busy(self) -> bool:
        return bool(self._under_way)

    @property
    def has_room(self) -> bool:
        return len(self._under_way) < self._worker.lines

    @property
    def problem(self) -> str | None:
        """An outage of the inputs, for as long as jobs keep meeting it."""
        is_current = self._outage and self._clock() < self._outage[1] + max(16 * self._settings.retry_delay, _MINUTE)
        return f"cannot read the inputs: {self._outage[0]}" if self._outage and is_current else None

    def offer(self, jobs: Sequence[Job], leads: Mapping[tuple[datetime, int], LeadHistory]) -> None:
        """Start the most urgent jobs that there is room for."""
        for job in jobs:
            if (key := (job.init_time, job.lead_hours)) in self._under_way:
                continue
            # A run is tied to its model and its calibration only by its first product.
            would_mix = any(
                (other.basis.model, other.basis.calibration) != (job.basis.model, job.basis.calibration)
                for other in self._under_way.values()
                if other.init_time == job.init_time
            )
            must_go_alone = self._under_way and self._suspects & {key, *self._under_way}
            if not self.has_room or must_go_alone or would_mix:
                return
            self._start(job, leads[key].failure if key in leads else None)
            self._accompanied |= {key, *self._under_way} if self._under_way else set()
            self._under_way[key] = job

    def warm_up(self) -> None:
        self._worker.start()

    def close(self) -> None:
        """Drop the job under way. It is not counted as failed, and the next start makes it again."""
        self._is_closed = True
        self._worker.close()

    def _start(self, job: Job, earlier: Failure | None) -> None:
        published = next(iter(self._ledger.published(job.init_time, job.lead_hours)), None)
        fresh_since = self._clock() - self._settings.index_wait
        fresh = frozenset(file.key for file in job.inputs if self.is_live and file.seen_at > fresh_since)

        def work() -> Outcome:
            model = self._catalogue.open(job.basis.model) if job.basis.model and not job.fallback else None
            calibration = None
            if job.method is Method.REGRESSION and job.basis.calibration:
                calibration = self._catalogue.open_calibration(job.basis.calibration)
            return self._worker.call(Order(job, model, published, fresh, calibration), self._settings.deadline)

        def finished(result: Future[Outcome]) -> None:
            self.has_news = True
            key = job.init_time, job.lead_hours
            del self._under_way[key]
            had_company = key in self._accompanied
            self._accompanied.discard(key)
            self._suspects.discard(key)
            if (error := result.exception()) is None:
                self._record(job, result.result(), earlier)
            elif not self._is_closed:
                # Which of two jobs brought the worker down shows only when each goes alone.
                is_lost = isinstance(error, WorkerLostError)
                self._suspects |= {key} if is_lost else set()
                if is_lost and had_company:
                    log.warning("will be tried alone", run=job.init_time, lead=job.lead_hours, error=str(error))
                else:
                    self._record(job, Failed(str(error)), earlier)

        Lane(self._mailbox, "forecasting").start(work, finished)

    def reject(self, delivery: Delivery, problem: str) -> None:
        self._ledger.flag(delivery, problem, rejected=True)
        self._metrics.count_failure("input")
        log.error("bad input", error=problem, feed=delivery.feed.value)

    def _record(self, job: Job, outcome: Outcome, earlier: Failure | None) -> None:
        match outcome:
            case records.Staged(record, humidity_error):
                if humidity_error:
                    self.humidity_outage.note(job.humidity[0][0].key, humidity_error)
                self._ledger.note_made(job, record)
                self._outage = self._outage if job.fallback and job.basis.model else None
                for note in record.notes:
                    log.warning(note, run=job.init_time, lead=job.lead_hours)
            case records.Unchanged():
                self._ledger.note_made(job, None)
            case records.NeedsPrevious():
                self._ledger.note_needs_previous(job)
            case records.NoHumidity():
                self._ledger.note_no_humidity(job)
            case records.Unusable(delivery, problem, may_be_growing=True):
                self._ledger.flag(delivery, problem, rejected=False)
            case records.Unusable(delivery, problem):
                self.reject(delivery, problem)
            case Failed():
                self._record_failure(job, outcome, earlier if earlier and earlier.basis == job.basis else None)

    def _record_failure(self, job: Job, failed: Failed, earlier: Failure | None) -> None:
        if failed.is_of_humidity:
            self.humidity_outage.note(job.humidity[0][0].key, failed.error)
        # Humidity that cannot be read is waited for no longer than humidity that has not come.
        is_overdue = failed.is_of_humidity and self._clock() > job.precipitation.seen_at + self._humidity_wait
        counts = is_overdue or not (failed.is_outage and self.is_live)
        attempts = (earlier.attempts if earlier else 0) + counts
        retry_at = self._clock() + backoff(self._settings.retry_delay, attempts)
        self._ledger.note_failure(job, Failure(job.basis, attempts, retry_at, failed.error))
        if failed.is_expected:
            return
        self._metrics.count_failure("attempt")
        self._outage = (failed.error, self._clock()) if failed.is_outage else self._outage
        if counts or earlier is None or earlier.error != failed.error:
            (log.error if attempts >= self._settings.attempts else log.warning)(
                "attempt failed" if counts else "waiting for storage",
                run=job.init_time,
                lead=job.lead_hours,
                attempt=attempts or None,
                file=job.precipitation.key,
                error=failed.error,
                traceback=failed.traceback,
            )

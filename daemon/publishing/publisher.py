"""Moving products from the outbox to their store, and keeping the store and the ledger in step."""

import time
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import TypeVar

import structlog

from daemon.context import ServiceContext
from daemon.publishing.comparison import compare, runs_in
from daemon.publishing.lease import Lease
from daemon.publishing.pending import clear_pending, note_pending
from daemon.publishing.survey import Survey
from daemon.publishing.zarr_store import close_if_unlike, close_store, describe_store
from daemon.runtime.faults import LastingFault, backoff
from daemon.runtime.tasks import BackgroundTask
from daemon.state.feeds import RunRange
from daemon.state.outbox import Outbox, store_if_different
from daemon.state.records import Findings
from pqpf_core.errors import NewerFormatError
from pqpf_core.inference.choice import Reason, is_routine
from pqpf_core.products.manifest import LATEST_KEY, Latest, LeadRecord, Manifest, manifest_key
from pqpf_core.products.product_store import ProductStore
from pqpf_core.storage.guarded import GuardedStore
from pqpf_core.times import format_time
from pqpf_core.windows import ForecastKey

log = structlog.get_logger()

_RUNS_TO_LOOK_BACK = 48
"""Two days of hourly runs, among which to seek one that is still complete."""


T = TypeVar("T")


class LeaseLostError(Exception):
    """The work was dropped, and is still to be done."""


class Publisher:
    """Never gives up: an outage delays a product and loses nothing."""

    def __init__(self, context: ServiceContext, lease: Lease, channels: Sequence[str], *, adopts: bool) -> None:
        """`channels` are those that announce a complete run."""
        self._config, self._ledger, self._clock = context.config, context.ledger, context.clock
        self._context, self._lease, self._channels, self._adopts = context, lease, channels, adopts
        self._store = GuardedStore(self._config.store(self._config.products.url), self._require_lease)
        self._product_store = ProductStore(self._store)
        self._outbox = Outbox(self._config.state)
        self._outbox.keep_only(record for _, record in self._ledger.staged())
        self.task = BackgroundTask(context.mailbox, "storing products")
        self._failing: dict[datetime | None, tuple[LastingFault, float]] = {}
        """By run, each with the time of its next try. None stands for the listing of runs."""
        self._missing_files: dict[datetime, frozenset[str]] = {}
        """Of the products that are out, for each run that has lost something."""
        self._term = 0
        self.survey = Survey(self._config.service.compare_every)
        self.has_news = False
        self.manifests_stored = 0

    @property
    def is_busy(self) -> bool:
        return self.task.is_busy

    @property
    def is_in_step(self) -> bool:
        """Whether all is stored, and every run has been compared."""
        return self._lease.is_held and self._term == self._lease.term and self.survey.is_done and not self.is_busy

    @property
    def faults(self) -> list[LastingFault]:
        return [fault for fault, _ in self._failing.values()]

    def loss_problem(self, run_range: RunRange) -> str | None:
        runs = [format_time(run) for run in sorted(self._missing_files) if run >= run_range.first]
        if not runs:
            return None
        return f"products are lost: from {runs[-1]}" + (f" and {len(runs) - 1} earlier runs" if runs[1:] else "")

    def _note_missing(self, run: datetime, keys: frozenset[str]) -> None:
        if keys or self._ledger.has_lost_products(run):
            self._missing_files[run] = keys
        else:
            self._missing_files.pop(run, None)

    def _missing_from(self, run: datetime) -> frozenset[str]:
        return self._missing_files.get(run, frozenset())

    def seconds_until_retry(self) -> float:
        waits = (retry_at - time.monotonic() for _, retry_at in self._failing.values())
        return min((wait for wait in waits if wait > 0), default=float("inf"))

    def advance(self, run_range: RunRange | None) -> None:
        """Start on the next piece of work, if nothing is under way. Without `run_range`, only store what waits."""
        if self.is_busy or not self._lease.is_held:
            return
        if self._term != self._lease.term:
            self._term = self._lease.term
            self.survey.start_afresh()
        # Each run backs off by itself, so that one unwritable folder cannot hold up the others.
        backing_off = {run for run, (_, retry_at) in self._failing.items() if time.monotonic() < retry_at}
        for run, write in self._writes(except_runs=backing_off):
            if run not in backing_off:
                # Another service may have been at work, and its products must be known before any is replaced.
                if self.survey.has_compared(run):
                    write()
                else:
                    self._compare(run)
                return
        if run_range is None:
            return
        if runs := self.survey.runs_left - backing_off:
            self._compare(max(runs))
        elif self.survey.is_due and None not in backing_off:
            self._list_runs(run_range)

    def _writes(self, except_runs: Collection[datetime | None]) -> Iterator[tuple[datetime, Callable[[], None]]]:
        """The most urgent first, each with its run."""
        for product, reason in self._ledger.to_withdraw():
            yield product.init_time, partial(self._withdraw, product, reason)
        for run in self._ledger.manifests_due():
            yield run, partial(self._store_manifest, run)
        for run, record in self._ledger.staged(except_runs):
            yield run, partial(self._store_product, run, record)

    def _require_lease(self) -> None:
        if not (self._lease.is_held and self._term == self._lease.term):
            raise LeaseLostError

    def _list_runs(self, run_range: RunRange) -> None:
        def done(found: set[datetime]) -> None:
            # A fault ends only with a success, so a failing run is tried even after it has left the range.
            self.survey.begin({*found, *self._ledger.published_runs(run_range), *filter(None, self._failing)})

        self._attempt(None, partial(runs_in, self._store, run_range), done)

    def _compare(self, run: datetime) -> None:
        expected, keeps_latest = self._manifest(run), self._config.products.latest
        staged = [record for its_run, record in self._ledger.staged() if its_run == run]

        def look() -> Findings:
            findings = compare(self._store, expected, staged, adopts=self._adopts, keeps_latest=keeps_latest)
            if findings.is_zarr_damaged and findings.is_manifest_due:
                close_store(self._store, run)
            for key in findings.leftovers:
                self._store.delete(key)
            return findings

        def done(findings: Findings) -> None:
            if findings.missing_files != self._missing_from(run):
                findings = replace(findings, is_manifest_due=True)
            self._ledger.note_findings(run, findings, self._channels, self._clock())
            self._note_missing(run, findings.missing_files)
            self.survey.note_compared(run)
            self.has_news = self.has_news or bool(findings.adopted or findings.lost or findings.damaged)
            if findings.adopted:
                log.info("adopted products", run=run, count=len(findings.adopted))
            if missing := [*findings.lost, *findings.damaged]:
                log.warning("products are lost, and will be made again if possible", run=run, count=len(missing))

        self._attempt(run, look, done)

    def _manifest(self, run: datetime) -> Manifest:
        last_lead = self._config.precipitation.last_lead(run)
        return Manifest.of(run, self._ledger.published(run), last_lead, withdrawn=self._ledger.withdrawn(run))

    def _withdraw(self, product: ForecastKey, reason: str) -> None:
        """The files go before the manifest says so, or a kill could leave stale ones that nothing knows of."""
        record = self._ledger.record_of(product)
        keys = [file.key for file in record.products] if record else []

        def delete() -> bool:
            # Refuses to touch a newer release's run.
            self._product_store.manifest_if_sound(product.init_time)
            for key in keys:
                self._store.delete(key)
            return True

        def done(_: bool) -> None:
            self.has_news = True
            self._ledger.note_deleted(product)
            log.error("total withdrawn", **product.for_the_log(), reason=reason)

        self._attempt(product.init_time, delete, done)

    def _store_product(self, run: datetime, record: LeadRecord) -> None:
        product = ForecastKey(run, *record.window)

        def done(was_intact: bool) -> None:
            self.has_news = True
            if was_intact:
                self._context.metrics.count_product(record, self._ledger.note_stored(product, self._clock()))
                report = log.info if is_routine(record.method, Reason.of(record.reason)) else log.warning
                report(
                    "total published" if record.window.is_total else "published",
                    **product.for_the_log(),
                    method=record.method.value,
                    reason=record.reason,
                    simulated=record.simulated or None,
                    file=self._store.name(record.products[0].key),
                )
            else:
                self._ledger.note_lost(product)
                log.warning("lost from the outbox, and will be made again", **product.for_the_log())
            self._note_missing(run, self._missing_from(run) - earlier)
            self._outbox.discard(record)

        replaced, published = self._ledger.record_of(product), self._ledger.published(run) if record.zarr_grid else []
        earlier = {file.key for file in replaced.products} if replaced else set()

        def write() -> bool:
            # A newer release's manifest vouches for the run's files, so they are left alone too.
            self._product_store.manifest_if_sound(run)
            note_pending(self._store, run, record)
            # A file that the settings no longer ask for would go on showing the old values.
            for key in earlier - {file.key for file in record.products}:
                self._store.delete(key)
            close_if_unlike(self._store, run, published, record)
            return self._outbox.deliver(record, self._store)

        self._attempt(run, write, done)

    def _store_manifest(self, run: datetime) -> None:
        manifest, missing_files = self._manifest(run), self._missing_from(run)

        def write() -> bool:
            earlier = self._product_store.manifest_if_sound(run)
            described = describe_store(self._store, manifest, earlier, missing_files)
            if not (manifest.records or manifest.withdrawn):
                self._store.delete(manifest_key(run))
            # An earlier release's manifest may say the same in other bytes, and is then no news.
            elif described != earlier:
                store_if_different(self._store, manifest_key(run), described.encode())
            clear_pending(self._store, run)
            if self._config.products.latest and (manifest.complete or earlier is None or earlier.complete):
                self._point_to_latest(manifest)
            return bool(earlier and earlier.complete)

        def done(was_complete: bool) -> None:
            if manifest.complete:
                self._ledger.announcements.note_complete(run, self._channels, self._clock())
            if manifest.complete and not was_complete:
                log.info("run complete", run=run, leads=len(manifest.leads))
            self._ledger.note_manifest(run)
            self.manifests_stored += 1

        self._attempt(run, write, done)

    def _point_to_latest(self, manifest: Manifest) -> None:
        """The pointer moves back only from a run that a loss or new `run_lengths` have left incomplete."""
        try:
            named = self._product_store.latest()
        except NewerFormatError as error:
            log.warning("the pointer to the latest run is left as it is", error=str(error))
            return
        if manifest.complete:
            latest: datetime | None = max(named or manifest.init_time, manifest.init_time)
        elif named == manifest.init_time:
            others = map(self._product_store.manifest_if_sound, self._product_store.recent_runs(_RUNS_TO_LOOK_BACK))
            latest = next((other.init_time for other in others if other and other.complete), None)
        else:
            return
        if latest is None:
            self._store.delete(LATEST_KEY)
        else:
            store_if_different(
                self._store, LATEST_KEY, Latest(init_time=latest, manifest=manifest_key(latest)).encode()
            )

    def _attempt(self, run: datetime | None, work: Callable[[], T], done: Callable[[T], None]) -> None:
        def finished(result: Future[T]) -> None:
            if isinstance(error := result.exception(), LeaseLostError):
                return
            if run in self._failing:
                fault, _ = self._failing.pop(run)
            else:
                fault = self._context.counted_fault("store products", "storing")
            if error:
                fault.record(error)
                pause = backoff(self._config.service.retry_delay, fault.count)
                self._failing[run] = fault, time.monotonic() + pause.total_seconds()
            else:
                fault.clear()
                done(result.result())

        self.task.start(work, finished)

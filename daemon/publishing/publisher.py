"""Moving products from the outbox to their store, and keeping each run's manifest in step."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from datetime import datetime

import structlog

from daemon.context import ServiceContext
from daemon.publishing.zarr_store import close_if_unlike, describe_store
from daemon.runtime.faults import LastingFault, backoff
from daemon.runtime.tasks import BackgroundTask
from daemon.state.outbox import Outbox, store_if_different
from pqpf_core.errors import NewerFormatError
from pqpf_core.inference.choice import Reason, is_routine
from pqpf_core.products.manifest import LATEST_KEY, Latest, LeadRecord, Manifest, manifest_key
from pqpf_core.products.product_store import ProductStore
from pqpf_core.windows import ForecastKey

log = structlog.get_logger()

_RUNS_TO_LOOK_BACK = 48
"""Two days of hourly runs, among which to seek one that is still complete."""


class Publisher:
    """Never gives up: an outage delays a product and loses nothing."""

    def __init__(self, context: ServiceContext, channels: Sequence[str]) -> None:
        """`channels` are those that announce a complete run."""
        self._config, self._ledger, self._clock = context.config, context.ledger, context.clock
        self._context, self._channels = context, channels
        self._store = self._config.store(self._config.products.url)
        self._product_store = ProductStore(self._store)
        self._outbox = Outbox(self._config.state)
        self._outbox.keep_only(record for _, record in self._ledger.staged())
        self.task = BackgroundTask(context.mailbox, "storing products")
        self._failing_runs: dict[datetime, tuple[LastingFault, datetime]] = {}
        self.has_news = False

    @property
    def is_busy(self) -> bool:
        return self.task.is_busy

    @property
    def faults(self) -> list[LastingFault]:
        return [fault for fault, _ in self._failing_runs.values()]

    @property
    def retry_at(self) -> datetime | None:
        return min((retry_at for _, retry_at in self._failing_runs.values()), default=None)

    def advance(self) -> None:
        """Start on the next withdrawal, manifest or product, if there is one and nothing is under way."""
        if self.is_busy:
            return
        # Each run backs off by itself, so that one unwritable folder cannot hold up the others.
        backing_off = {run for run, (_, retry_at) in self._failing_runs.items() if self._clock() < retry_at}
        for product, reason in self._ledger.to_withdraw():
            if product.init_time not in backing_off:
                self._withdraw(product, reason)
                return
        for run in self._ledger.manifests_due():
            if run not in backing_off:
                self._store_manifest(run)
                return
        for run, record in self._ledger.staged(except_runs=backing_off):
            self._store_product(run, record)
            return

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
            self._outbox.discard(record)

        replaced, published = self._ledger.record_of(product), self._ledger.published(run) if record.zarr_grid else []
        earlier = {file.key for file in replaced.products} if replaced else set()

        def write() -> bool:
            # A newer release's manifest vouches for the run's files, so they are left alone too.
            self._product_store.manifest_if_sound(run)
            # A file that the settings no longer ask for would go on showing the old values.
            for key in earlier - {file.key for file in record.products}:
                self._store.delete(key)
            close_if_unlike(self._store, run, published, record)
            return self._outbox.deliver(record, self._store)

        self._attempt(run, write, done)

    def _store_manifest(self, run: datetime) -> None:
        last_lead = self._config.precipitation.last_lead(run)
        manifest = Manifest.of(run, self._ledger.published(run), last_lead, withdrawn=self._ledger.withdrawn(run))

        def write() -> bool:
            earlier = self._product_store.manifest_if_sound(run)
            # An earlier release's manifest may say the same in other bytes, and is then no news.
            if (described := describe_store(self._store, manifest, earlier)) != earlier:
                store_if_different(self._store, manifest_key(run), described.encode())
            if self._config.products.latest and (manifest.complete or (earlier and earlier.complete)):
                self._point_to_latest(manifest)
            return bool(earlier and earlier.complete)

        def done(was_complete: bool) -> None:
            if manifest.complete:
                self._ledger.note_complete(run, self._channels, self._clock())
            if manifest.complete and not was_complete:
                log.info("run complete", run=run, leads=len(manifest.leads))
            self._ledger.note_manifest(run)

        self._attempt(run, write, done)

    def _point_to_latest(self, manifest: Manifest) -> None:
        """The pointer moves back only from a run that a change of `run_lengths` has left incomplete."""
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

    def _attempt(self, run: datetime, write: Callable[[], bool], done: Callable[[bool], None]) -> None:
        def finished(result: Future[bool]) -> None:
            if run in self._failing_runs:
                fault, _ = self._failing_runs.pop(run)
            else:
                fault = self._context.counted_fault("store products", "storing")
            if error := result.exception():
                fault.record(error)
                self._failing_runs[run] = fault, self._clock() + backoff(self._config.service.retry_delay, fault.count)
            else:
                fault.clear()
                done(result.result())

        self.task.start(write, finished)

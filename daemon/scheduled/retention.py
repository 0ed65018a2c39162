"""Clearing away what has grown old. Only what pqpf can show to be its own is ever deleted."""

import re
import sqlite3
from collections.abc import Collection
from contextlib import closing, suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from typing import Self

import structlog

from daemon.context import ServiceContext
from daemon.runtime.waits import Wait
from daemon.scheduled.job import Backoff, ScheduledJob
from daemon.scheduled.work import BackgroundThread, Work
from daemon.state.ledger import Ledger
from pqpf_core.config.schema import Config
from pqpf_core.errors import InputError, MissingInputError, StorageError
from pqpf_core.hours.expiry import expire
from pqpf_core.hours.predictor_kinds import reach_back
from pqpf_core.products.manifest import MANIFEST_PATTERN, Manifest, run_stem
from pqpf_core.products.product_store import ProductStore
from pqpf_core.site import file_record
from pqpf_core.storage.aws import RefusalError
from pqpf_core.storage.source import Arrival, Source
from pqpf_core.storage.store import Store
from pqpf_core.times import HOUR
from trainer.running_scores.store import ScoreStore

log = structlog.get_logger()

_EVERY = 6 * HOUR
_RETRY_AFTER = HOUR / 4


@dataclass(frozen=True)
class _Ages:
    """They count from the newest run, so that a clock that is ahead makes nothing old."""

    counted_from: datetime
    lookback: timedelta
    unfinished_runs: Collection[datetime]
    """These stay at any age."""

    @classmethod
    def of(cls, config: Config, ledger: Ledger, now: datetime) -> Self | None:
        """None until the ledger knows a run."""
        if not (newest := ledger.recent_runs(1)):
            return None
        unfinished_runs = {*ledger.manifests_due(), *(run for run, _ in ledger.staged())}
        return cls(min(now, *newest), config.service.lookback, unfinished_runs)

    def cutoff(self, kept_for: timedelta) -> datetime:
        """Never within the lookback, where whatever is deleted would be made again."""
        return self.counted_from - max(kept_for, self.lookback)


class RetentionJob(ScheduledJob):
    """Due at every start of the service, and then every six hours."""

    def __init__(self, context: ServiceContext) -> None:
        super().__init__(context, Backoff(first=_RETRY_AFTER, longest=_RETRY_AFTER))
        self._fault = context.counted_fault("clear away old files", "retention")
        self._finished_at: datetime | None = None
        self.spares_products = False
        """They are another service's to delete."""

    @property
    def problem(self) -> str | None:
        return self._fault.problem

    def is_due(self, now: datetime) -> bool:
        return self._finished_at is None or Wait(self._finished_at, _EVERY).is_over(now)

    def start(self, now: datetime) -> Work:
        config, ledger = self._context.config, self._context.ledger
        if ages := _Ages.of(config, ledger, now):
            # On a full disk the ledger cannot be written until the files are gone.
            with suppress(sqlite3.OperationalError):
                oldest = min([ages.cutoff(config.retention.ledger), *ages.unfinished_runs])
                ledger.forget_before(oldest, reach_back(config.predictors, config.precipitation))
        return BackgroundThread(partial(_delete_old_files, config, now, ages, spares_products=self.spares_products))

    def on_success(self, now: datetime) -> None:
        self._fault.clear()
        self._finished_at = now

    def on_failure(self, cause: str, retry_at: datetime) -> None:
        self._fault.record(StorageError(cause))


def free_disk_before_start(config: Config, now: datetime) -> None:
    """On a full disk the ledger cannot be opened for writing, so the job would never get its turn."""
    with closing(Ledger(config.state, read_only=True)) as ledger:
        _delete_old_files(config, now, _Ages.of(config, ledger, now))


def _delete_old_files(config: Config, now: datetime, ages: _Ages | None, *, spares_products: bool = False) -> None:
    expire(config, now)
    if ages is None:
        return
    for message in config.paths.set_aside_messages.glob("*.message"):
        if message.stat().st_mtime < ages.cutoff(config.retention.ledger).timestamp():
            message.unlink()
    ScoreStore(config.state).forget_before(ages.cutoff(config.retention.scores).date())
    if config.retention.products and not spares_products:
        before = ages.cutoff(config.retention.products)
        if runs := delete_runs(config.store(config.products.url), before, sparing=ages.unfinished_runs):
            log.info("deleted old products", runs=runs, before=before)


def delete_runs(store: Store, before: datetime, *, sparing: Collection[datetime] = ()) -> int:
    """Delete the files that old runs' manifests record, if they still have the recorded content."""
    source, deleted = Source(store, [MANIFEST_PATTERN]), 0
    try:
        sparing = {*sparing, *filter(None, [ProductStore(store).latest()])}
        old = [found for found in source.everything() if found.hour < before and found.hour not in sparing]
    except StorageError:
        if store.is_remote:
            raise
        # The folder is made with the first product.
        return 0
    for found in old:
        try:
            _delete_run(source, found)
            deleted += 1
        except (InputError, RefusalError) as error:
            log.warning("keeping an old run that cannot be checked or deleted", error=str(error))
    return deleted


def _delete_run(source: Source, manifest: Arrival) -> None:
    store, run = source.store, Manifest.parse(source.read(manifest))
    # The Zarr store's metadata goes first, root and all, so that nobody opens a store that is half gone.
    metadata = reversed(run.zarr.files) if run.zarr else ()
    for file in (*metadata, *(file for lead in run.records for file in lead.products)):
        if _is_of_run(file.key, manifest.hour):
            with suppress(MissingInputError):
                if file_record(file.key, store.read(file.key)) == file:
                    store.delete(file.key)
    # Last, so that an interrupted sweep can be taken up again.
    store.delete(manifest.key)


def _is_of_run(key: str, init_time: datetime) -> bool:
    """Whether it lies beside the run's manifest or in its Zarr store, whatever the manifest claims."""
    inside_the_store = r"zarr(/\w[\w.]*)+"
    return bool(re.fullmatch(f"{re.escape(run_stem(init_time))}([^/]*|{inside_the_store})", key))

"""Keeping the lease on the products from the service's loop, so that a service that hangs loses it."""

import random
import threading
import time
from concurrent.futures import Future

import structlog

from daemon.context import ServiceContext
from daemon.publishing.lease import Lease, Rival
from daemon.runtime.faults import backoff
from daemon.runtime.tasks import BackgroundTask
from pqpf_core.storage.locks import holder_name

log = structlog.get_logger()

_RENEWALS_BEFORE_A_TAKEOVER = 6
_RELEASE_SECONDS = 3.0


class LeaseKeeper:
    def __init__(self, context: ServiceContext) -> None:
        config = context.config
        self._settings, self._url = config.service, config.products.url
        name = holder_name(config.paths.service_lock)
        self.lease = Lease(config.store(self._url), name, config.service.takeover_after)
        self.task = BackgroundTask(context.mailbox, "renewing the lease on the products")
        self.fault = context.counted_fault("store products", "storing")
        self.rival: Rival | None = None
        """The service for which this one is a standby."""
        self._due_at = time.monotonic()

    def seconds_until_due(self) -> float:
        return float("inf") if self.task.is_busy else self._due_at - time.monotonic()

    def advance(self) -> None:
        if self.seconds_until_due() <= 0:
            self.task.start(self.lease.renew, self._finish)

    def close(self) -> None:
        releasing = threading.Thread(target=self.lease.release, daemon=True)
        releasing.start()
        releasing.join(_RELEASE_SECONDS)

    def _finish(self, result: Future[Rival | None]) -> None:
        pause = self._settings.takeover_after / _RENEWALS_BEFORE_A_TAKEOVER
        if error := result.exception():
            self.fault.record(error)
            pause = min(pause, backoff(self._settings.retry_delay, self.fault.count))
        else:
            self.fault.clear()
            self._note(result.result())
        # By chance, so that two services that have given way to each other do not meet again.
        self._due_at = time.monotonic() + pause.total_seconds() * random.uniform(0.5, 1)

    def _note(self, rival: Rival | None) -> None:
        if rival and not self.rival:
            log.warning("standing by", products=self._url, writer=rival.claim.writer)
        if self.rival and not rival:
            log.warning("taking over", products=self._url, writer=self.rival.claim.writer)
        self.rival = rival

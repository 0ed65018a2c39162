"""Notifying others that a run is complete: at least once, with retries for as long as `service.lookback`."""

import json
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from datetime import datetime

import structlog

from daemon.context import ServiceContext
from daemon.publishing.channels import open_channels
from daemon.runtime.faults import backoff
from daemon.runtime.tasks import BackgroundTask
from daemon.runtime.waits import Wait
from pqpf_core.forecast import Method
from pqpf_core.products.manifest import manifest_key

log = structlog.get_logger()

FORMAT_VERSION = 1


def notifiers(context: ServiceContext) -> list["Notifier"]:
    """One for each channel, so that a dead one holds up no other."""
    return [Notifier(name, send, context) for name, send in open_channels(context.config).items()]


class Notifier:
    def __init__(self, channel: str, send: Callable[[str], None], context: ServiceContext) -> None:
        self.channel, self._send, self._context = channel, send, context
        self.fault = context.counted_fault(f"notify by {channel}", "notification")
        self.task = BackgroundTask(context.mailbox, f"notifying by {channel}")
        self._backoff: Wait | None = None

    @property
    def retry_at(self) -> datetime | None:
        return self._backoff.ends_at if self._backoff else None

    def advance(self) -> None:
        ledger, settings, now = self._context.ledger, self._context.config.service, self._context.clock()
        if self.task.is_busy or (self._backoff and not self._backoff.is_over(now)):
            return
        if (run := ledger.unannounced(self.channel, now - settings.lookback)) is None:
            self._backoff = None
            self.fault.clear(quietly=True)
            return
        message = self._message(run)

        def finished(result: Future[None]) -> None:
            if error := result.exception():
                self.fault.record(error)
                self._backoff = Wait(self._context.clock(), backoff(settings.retry_delay, self.fault.count))
            else:
                self.fault.clear()
                ledger.note_announced(run, self.channel)
                log.info("notified", run=run, by=self.channel)

        self.task.start(lambda: self._send(message), finished)

    def _message(self, run: datetime) -> str:
        config, records = self._context.config, self._context.ledger.published(run)
        methods = Counter(record.method for record in records if not record.window.is_total)
        # The regression is listed only if it was used, so that a site without one sends what it always sent.
        listed = [method for method in Method if methods[method] or method is not Method.REGRESSION]
        return json.dumps(
            {
                "format_version": FORMAT_VERSION,
                "event": "run complete",
                "init_time": f"{run:%Y-%m-%dT%H:%M:%SZ}",
                "manifest": config.store(config.products.url).name(manifest_key(run)),
                "leads": {method.value: methods[method] for method in listed},
                "simulated": any(record.simulated for record in records),
            }
        )

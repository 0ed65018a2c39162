"""Notifying others of complete runs and of watches: at least once, with retries for as long as `service.lookback`."""

import json
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from datetime import datetime
from functools import partial
from typing import NamedTuple

import structlog

from daemon.context import ServiceContext
from daemon.publishing.channels import open_channels
from daemon.runtime.faults import backoff
from daemon.runtime.tasks import BackgroundTask
from daemon.runtime.waits import Wait
from daemon.state.watches import UnsentMessages
from pqpf_core.forecast import Method
from pqpf_core.products.manifest import manifest_key

log = structlog.get_logger()

FORMAT_VERSION = 1


def notifiers(context: ServiceContext) -> list["Notifier"]:
    """One for each channel, so that a dead one holds up no other."""
    return [Notifier(name, send, context) for name, send in open_channels(context.config).items()]


class _Notification(NamedTuple):
    json_text: str
    note_sent: Callable[[], None]
    for_the_log: dict[str, object]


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
        settings, now = self._context.config.service, self._context.clock()
        if self.task.is_busy or (self._backoff and not self._backoff.is_over(now)):
            return
        if (notification := self._next(now - settings.lookback)) is None:
            self._backoff = None
            self.fault.clear(quietly=True)
            return

        def finished(result: Future[None]) -> None:
            if error := result.exception():
                self.fault.record(error)
                self._backoff = Wait(self._context.clock(), backoff(settings.retry_delay, self.fault.count))
            else:
                self.fault.clear()
                notification.note_sent()
                log.info("notified", **notification.for_the_log, by=self.channel)

        self.task.start(lambda: self._send(notification.json_text), finished)

    def _next(self, since: datetime) -> _Notification | None:
        """Watches go first."""
        ledger = self._context.ledger
        if message := UnsentMessages.in_ledger(ledger).first_for(self.channel, since):

            def note_sent() -> None:
                ledger.facts.note_together(UnsentMessages.in_ledger(ledger).without(message).as_fact())

            return _Notification(message.json_text, note_sent, {"watch": json.loads(message.json_text)["watch"]})
        if run := ledger.announcements.oldest_unsent(self.channel, since):
            note_announced = partial(ledger.announcements.note_sent, run, self.channel)
            return _Notification(self._message(run), note_announced, {"run": run})
        return None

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

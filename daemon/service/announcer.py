"""Telling others that a run is complete: at least once, and for as long as it is news."""

import json
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from datetime import datetime

import structlog

from daemon.service.channels import open_channels
from daemon.service.lanes import Lane
from daemon.service.shared import Shared
from daemon.service.trouble import backoff
from pqpf_core.forecast import Method
from pqpf_core.products.manifest import manifest_key

log = structlog.get_logger()

FORMAT_VERSION = 1


def announcers(shared: Shared) -> list["Announcer"]:
    """One for each channel, so that a dead one holds up no other."""
    return [Announcer(name, send, shared) for name, send in open_channels(shared.config).items()]


class Announcer:
    def __init__(self, channel: str, send: Callable[[str], None], shared: Shared) -> None:
        self.channel, self._send, self._shared = channel, send, shared
        self.trouble = shared.trouble(f"notify by {channel}", "notification")
        self.lane = Lane(shared.mailbox, f"notifying by {channel}")
        self.retry_at: datetime | None = None

    def advance(self) -> None:
        ledger, settings, now = self._shared.ledger, self._shared.config.service, self._shared.clock()
        if self.lane.is_busy or (self.retry_at and now < self.retry_at):
            return
        if (run := ledger.unannounced(self.channel, now - settings.lookback)) is None:
            self.retry_at = None
            self.trouble.clear(quietly=True)
            return
        message = self._message(run)

        def finished(result: Future[None]) -> None:
            if error := result.exception():
                self.trouble.occur(error)
                self.retry_at = self._shared.clock() + backoff(settings.retry_delay, self.trouble.count)
            else:
                self.trouble.clear()
                ledger.note_announced(run, self.channel)
                log.info("notified", run=run, by=self.channel)

        self.lane.start(lambda: self._send(message), finished)

    def _message(self, run: datetime) -> str:
        config, records = self._shared.config, self._shared.ledger.published(run)
        methods = Counter(record.method for record in records)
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

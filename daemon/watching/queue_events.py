"""Taking S3 events from an SQS queue. A message is deleted only once the ledger has what it told of."""

import hashlib
import threading
from collections.abc import Sequence
from concurrent.futures import Future
from functools import partial

import structlog

from daemon.context import ServiceContext
from daemon.runtime.faults import backoff
from daemon.watching.bucket_events import objects_in
from daemon.watching.watcher import Watcher
from pqpf_core.storage.atomic import write_atomically
from pqpf_core.storage.aws import Connection

log = structlog.get_logger()

_LONG_POLL_SECONDS = 20
_BATCH = 10


class QueueListener:
    def __init__(self, url: str, watchers: Sequence[Watcher], context: ServiceContext) -> None:
        self._url, self._watchers, self._context = url, watchers, context
        self._connection = Connection("sqs", context.config.aws.for_queue(url))
        self._is_closed = threading.Event()
        self.fault = context.counted_fault("use the queue", "queue")

    def start(self) -> None:
        threading.Thread(target=self._listen, daemon=True).start()

    def close(self) -> None:
        """What it holds becomes visible in the queue again."""
        self._is_closed.set()

    def _listen(self) -> None:
        failures, post = 0, self._context.mailbox.post
        while not self._is_closed.is_set():
            try:
                self._take_batch()
            except Exception as error:
                post(partial(self.fault.record, error))
                failures += 1
                self._is_closed.wait(backoff(self._context.config.service.retry_delay, failures).total_seconds())
            else:
                failures = 0
                post(self.fault.clear)

    def _take_batch(self) -> None:
        with self._connection(self._url, "cannot be read") as sqs:
            wait = 1 if self.fault.error else _LONG_POLL_SECONDS
            answer = sqs.receive_message(QueueUrl=self._url, MaxNumberOfMessages=_BATCH, WaitTimeSeconds=wait)
        listings = {message["ReceiptHandle"]: self._pass_on(message["Body"]) for message in answer.get("Messages", ())}
        for receipt, awaited in listings.items():
            if all(listing.result() for listing in awaited):
                with self._connection(self._url, "a message cannot be deleted") as sqs:
                    sqs.delete_message(QueueUrl=self._url, ReceiptHandle=receipt)

    def _pass_on(self, body: str) -> list[Future[bool]]:
        """The listings that must be in the ledger before the message may go."""
        try:
            objects = objects_in(body)
        except ValueError as error:
            self._set_aside(body.encode(errors="replace"), str(error))
            return []
        listings = []
        for watcher in self._watchers:
            root = watcher.source.store.name("") + "/"
            found = [watcher.source.parse(url.removeprefix(root)) for url in objects if url.startswith(root)]
            if runs := [times.init for times in found if times and times.init]:
                listings.append(watcher.request_listing(runs))
        return listings

    def _set_aside(self, body: bytes, cause: str) -> None:
        path = self._context.config.paths.set_aside_messages / f"{hashlib.sha256(body).hexdigest()[:16]}.message"
        if not path.exists():
            write_atomically(path, body)
            log.warning("set a message aside", queue=self._url, reason=cause, file=str(path))

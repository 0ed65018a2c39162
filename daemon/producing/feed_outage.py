"""Remembering that a feed is out of reach, so that one timeout is paid for and not one at every lead."""

from concurrent.futures import Future
from contextlib import suppress

from daemon.context import ServiceContext
from daemon.runtime.faults import LastingFault, backoff
from daemon.runtime.tasks import BackgroundTask
from daemon.runtime.waits import Wait
from pqpf_core.config.feeds import FeedSettings
from pqpf_core.errors import InputError, StorageError
from pqpf_core.storage.aws import RefusalError


class FeedOutage:
    """While it lasts no job reads the feed. A thread tries it instead, where a stall holds up no product."""

    def __init__(self, context: ServiceContext, what: str, settings: FeedSettings | None) -> None:
        self._context, self._task = context, BackgroundTask(context.mailbox, f"trying the feed of {what}")
        self._store = context.config.store(settings.url) if settings else None
        self.fault = LastingFault(f"read {what}")
        self._retry: tuple[str, Wait] | None = None
        """The key that could not be read, and the wait until it is tried again."""
        self.has_news = False

    def note(self, key: str, error: str) -> None:
        self.fault.record(StorageError(error))
        pause = backoff(self._context.config.service.retry_delay, self.fault.count)
        self._retry = key, Wait(self._context.clock(), pause)

    def end(self) -> None:
        self.fault.clear()
        self._retry, self.has_news = None, True

    def advance(self) -> None:
        if self._retry is None or self._task.is_busy or not self._retry[1].is_over(self._context.clock()):
            return
        key = self._retry[0]

        def finished(result: Future[None]) -> None:
            if error := result.exception():
                self.note(key, str(error))
            else:
                self.end()

        self._task.start(lambda: self._try(key), finished)

    def _try(self, key: str) -> None:
        """A file that is gone or forbidden shows that the feed answers, and affects only the leads that need it."""
        assert self._store is not None
        try:
            with suppress(InputError):
                if self._store.stat(key):
                    self._store.read(key, 0, 1)
        except RefusalError as refusal:
            if refusal.code != "AccessDenied":
                raise

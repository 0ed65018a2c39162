"""Remembering that the humidity feed is out of reach, so that one timeout is paid for and not one at every lead."""

from concurrent.futures import Future
from contextlib import suppress
from datetime import datetime

from daemon.service.lanes import Lane
from daemon.service.shared import Shared
from daemon.service.trouble import Trouble, backoff
from pqpf_core.errors import InputError, StorageError
from pqpf_core.storage.aws import RefusalError


class HumidityOutage:
    """While it lasts no job reads humidity. A thread tries the feed instead, where a stall holds up no product."""

    def __init__(self, shared: Shared) -> None:
        self._shared, self._lane = shared, Lane(shared.mailbox, "trying the humidity feed")
        settings = shared.config.humidity
        self._store = shared.config.store(settings.url) if settings else None
        self.trouble = Trouble("read humidity")
        self._retry: tuple[str, datetime] | None = None
        """The key that could not be read, and when to try it again."""
        self.has_news = False

    def note(self, key: str, error: str) -> None:
        self.trouble.occur(StorageError(error))
        self._retry = key, self._shared.clock() + backoff(self._shared.config.service.retry_delay, self.trouble.count)

    def end(self) -> None:
        self.trouble.clear()
        self._retry, self.has_news = None, True

    def advance(self) -> None:
        if self._retry is None or self._lane.is_busy or self._shared.clock() < self._retry[1]:
            return
        key = self._retry[0]

        def finished(result: Future[None]) -> None:
            if error := result.exception():
                self.note(key, str(error))
            else:
                self.end()

        self._lane.start(lambda: self._try(key), finished)

    def _try(self, key: str) -> None:
        """A file that is gone or forbidden shows that the feed answers, and is then its own leads' trouble."""
        assert self._store is not None
        try:
            with suppress(InputError):
                if self._store.stat(key):
                    self._store.read(key, 0, 1)
        except RefusalError as refusal:
            if refusal.code != "AccessDenied":
                raise

"""Slow work in background threads, with the results handed back to the service's main thread."""

import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from datetime import timedelta
from typing import TypeVar

T = TypeVar("T")


class Mailbox:
    """Calls for the main thread to make. Posting is safe from any thread, and from a signal handler."""

    def __init__(self) -> None:
        self._calls: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()

    def post(self, call: Callable[[], None]) -> None:
        self._calls.put(call)

    def wake(self) -> None:
        self.post(lambda: None)

    def handle_calls(self, timeout_seconds: float) -> None:
        """Wait for a call, then make it and those that were already queued behind it."""
        with suppress(queue.Empty):
            first_call = self._calls.get(timeout=max(timeout_seconds, 0))
            first_call()
            for _ in range(self._calls.qsize()):
                self._calls.get_nowait()()


class BackgroundTask:
    """One function at a time. Its thread is a daemon, so that a hung mount cannot keep the service from exiting."""

    def __init__(self, mailbox: Mailbox, what: str) -> None:
        self._mailbox, self._what = mailbox, what
        self._started_at = 0.0
        self.is_busy = False

    def problem(self, deadline: timedelta) -> str | None:
        """A thread cannot be stopped, but a hung one can be reported."""
        is_late = self.is_busy and time.monotonic() > self._started_at + deadline.total_seconds()
        return f"{self._what} has hung for over {deadline.total_seconds():g} s" if is_late else None

    def start(self, work: Callable[[], T], on_done: Callable[[Future[T]], None]) -> None:
        """`on_done` is called in the main thread, with the result or the exception of `work`."""
        future: Future[T] = Future()

        def finish() -> None:
            self.is_busy = False
            on_done(future)

        def run() -> None:
            try:
                future.set_result(work())
            except Exception as error:
                future.set_exception(error)
            self._mailbox.post(finish)

        threading.Thread(target=run, daemon=True).start()
        self.is_busy, self._started_at = True, time.monotonic()

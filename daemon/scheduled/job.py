"""What all scheduled jobs share: start when due, one at a time, and retry with backoff after a failure."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from daemon.context import ServiceContext
from daemon.runtime.waits import Wait
from daemon.scheduled.work import Work
from pqpf_core.storage.locks import is_held


@dataclass(frozen=True)
class Backoff:
    """The pause after a failure doubles from `first` up to `longest`."""

    first: timedelta
    longest: timedelta


@dataclass(frozen=True)
class Lock:
    """Held by whoever is doing the job, which may be an operator's own command."""

    path: Path
    check_again_after: timedelta


class ScheduledJob(ABC):
    """A subclass says when it is due, starts the work, and records how that ended."""

    def __init__(self, context: ServiceContext, backoff: Backoff, lock: Lock | None = None) -> None:
        self._context, self._backoff, self._lock = context, backoff, lock
        self._work: Work | None = None
        self._wait: Wait | None = None
        """After a failure, or for the lock."""
        self._retry_after = backoff.first

    @property
    def is_running(self) -> bool:
        return self._work is not None

    @property
    def problem(self) -> str | None:
        """A fault for `/health` to list. A job whose failures have an alert of their own lists none."""
        return None

    def advance(self, now: datetime) -> None:
        """Called at every turn of the service's loop. It never waits."""
        if self._work is not None:
            if self._work.has_ended:
                self._finish(self._work, now)
        elif (self._wait is None or self._wait.is_over(now)) and self.is_due(now):
            self._start_unless_locked(now)

    def close(self) -> None:
        """Every job can resume, so the work under way is simply ended."""
        if self._work is not None:
            self._work.kill()

    @abstractmethod
    def is_due(self, now: datetime) -> bool:
        """Asked afresh at every turn, so that no answer outlasts a wrong clock."""

    @abstractmethod
    def start(self, now: datetime) -> Work: ...

    @abstractmethod
    def on_success(self, now: datetime) -> None: ...

    @abstractmethod
    def on_failure(self, cause: str, retry_at: datetime) -> None: ...

    def _start_unless_locked(self, now: datetime) -> None:
        if self._lock is not None and is_held(self._lock.path):
            self._wait = Wait(now, self._lock.check_again_after)
        else:
            self._work = self.start(now)

    def _finish(self, work: Work, now: datetime) -> None:
        self._work = None
        # The pause is set first, so that a ledger which cannot be written does not start the job again at once.
        self._wait = Wait(now, self._retry_after)
        if work.has_succeeded:
            self.on_success(now)
            self._wait, self._retry_after = None, self._backoff.first
        else:
            self._retry_after = min(2 * self._retry_after, self._backoff.longest)
            self.on_failure(work.cause_of_failure, self._wait.ends_at)

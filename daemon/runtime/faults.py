"""Faults that last: when to try again, and what to log meanwhile."""

from collections.abc import Callable
from datetime import timedelta

import structlog

log = structlog.get_logger()


def backoff(first_delay: timedelta, failures: int) -> timedelta:
    """Doubles with each failure, up to eight times the first delay."""
    return first_delay * 2 ** min(max(failures - 1, 0), 3)


class LastingFault:
    """Logs a fault when it starts, changes or ends, rather than at every try."""

    def __init__(self, what: str, on_occurrence: Callable[[], None] = lambda: None) -> None:
        self._what, self._on_occurrence = what, on_occurrence
        self.error: str | None = None
        self.count = 0

    @property
    def problem(self) -> str | None:
        return None if self.error is None else f"cannot {self._what}: {self.error}"

    def record(self, error: BaseException) -> None:
        self._on_occurrence()
        if str(error) != self.error:
            log.error(f"cannot {self._what}", error=str(error))
        self.error, self.count = str(error), self.count + 1

    def clear(self, *, quietly: bool = False) -> None:
        if self.error is not None and not quietly:
            log.info(f"can {self._what} again")
        self.error, self.count = None, 0

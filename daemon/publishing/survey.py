"""Which runs are still to be compared with the ledger, and when all are due again."""

import time
from datetime import datetime, timedelta

_YOUNG_SECONDS = 15.0


class Survey:
    def __init__(self, every: timedelta) -> None:
        self._every_seconds = every.total_seconds()
        self.start_afresh()

    def start_afresh(self) -> None:
        """Nothing that was learnt of the store holds any longer."""
        self.runs_left: set[datetime] = set()
        self._compared: set[datetime] = set()
        self._started_at = time.monotonic()
        self._listed_at: float | None = None

    @property
    def is_due(self) -> bool:
        """Whether the store's runs are to be listed."""
        return self._listed_at is None or time.monotonic() > self._listed_at + self._every_seconds

    @property
    def is_done(self) -> bool:
        return self._listed_at is not None and not self.runs_left

    @property
    def is_young(self) -> bool:
        """Whether it has only just started afresh, and some runs have never been compared."""
        is_unfinished = self._listed_at is None or not self.runs_left <= self._compared
        return is_unfinished and time.monotonic() < self._started_at + _YOUNG_SECONDS

    def begin(self, runs: set[datetime]) -> None:
        self.runs_left, self._listed_at = runs, time.monotonic()

    def has_compared(self, run: datetime) -> bool:
        return run in self._compared

    def note_compared(self, run: datetime) -> None:
        self._compared.add(run)
        self.runs_left.discard(run)

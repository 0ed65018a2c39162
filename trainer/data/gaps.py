"""Hours that could not be used, and why. They are reported, never filled in."""

import csv
from collections import Counter
from datetime import datetime
from pathlib import Path
from typing import Self

from pqpf_core.errors import GapError, InputError, StorageError
from pqpf_core.times import format_time

_SUMMARY_LINES = 8


class Gaps:
    """A `gaps.csv` being written. Use as a context manager."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.counts: Counter[str] = Counter()

    def __enter__(self) -> Self:
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._file = self.path.open("w", newline="")
        except OSError as error:
            raise StorageError(f"{self.path}: cannot be written: {error.strerror}") from None
        self._writer = csv.writer(self._file)
        self._writer.writerow(["run", "lead", "cause"])
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def add(self, init_time: datetime, lead_hours: int | None, cause: str | GapError | InputError) -> None:
        """Without a lead, the gap is the whole run."""
        self._writer.writerow([format_time(init_time), lead_hours, cause])
        self.counts[str(cause)] += 1

    def summary(self) -> list[str]:
        return summarise(self.counts)


def summarise(causes: Counter[str]) -> list[str]:
    lines = [f"{count} x {cause}" for cause, count in causes.most_common(_SUMMARY_LINES)]
    others = len(causes) - len(lines)
    return [*lines, f"and {others} other causes"] if others else lines

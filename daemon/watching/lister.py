"""Listing a bucket again and again without asking each time for runs that are long finished."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import datetime

from pqpf_core.storage.source import LONGEST_NARROW_LISTING, Arrival, Source
from pqpf_core.times import HOUR, hours_between

_UNCHANGED_POLLS_UNTIL_SKIPPED = 4
_POLLS_BETWEEN_LISTINGS = 20


@dataclass
class _ListedRun:
    files: list[Arrival]
    quiet_polls: int = 0


class Lister:
    """A finished run that has stopped changing is listed at only one poll in twenty."""

    def __init__(self, source: Source, last_lead: Callable[[datetime], int] | None) -> None:
        """Without `last_lead`, a run counts as finished once a later one has begun."""
        self._source, self._last_lead = source, last_lead
        self._runs: dict[datetime, _ListedRun] = {}

    def list(self, first: datetime, last: datetime, named: Collection[datetime], *, is_poll: bool) -> list[Arrival]:
        """All files of these runs. `named` ones are always looked at; between polls, only those."""
        if not self._source.store.is_remote or last - first > LONGEST_NARROW_LISTING:
            return self._source.between(first, last)
        hours = hours_between(first, last, every=self._source.run_every)
        self._runs = {hour: self._runs[hour] for hour in hours if hour in self._runs}
        due = [h for h in hours if h not in self._runs or h in named or (is_poll and not self._can_be_skipped(h))]
        found: dict[datetime, list[Arrival]] = {hour: [] for hour in due}
        for arrival in self._source.at(due):
            found[arrival.hour].append(arrival)
        for run in self._runs.values():
            run.quiet_polls += is_poll
        for hour, files in found.items():
            if hour not in self._runs or self._runs[hour].files != files:
                self._runs[hour] = _ListedRun(files)
        return [arrival for run in self._runs.values() for arrival in run.files]

    def _can_be_skipped(self, hour: datetime) -> bool:
        run = self._runs[hour]
        if (
            not run.files
            or run.quiet_polls < _UNCHANGED_POLLS_UNTIL_SKIPPED
            or run.quiet_polls % _POLLS_BETWEEN_LISTINGS == 0
        ):
            return False
        if self._last_lead is None:
            return any(later > hour and other.files for later, other in self._runs.items())
        expected = {hour + lead * HOUR for lead in range(1, self._last_lead(hour) + 1)}
        return expected <= {file.times.valid for file in run.files}

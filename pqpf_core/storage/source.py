"""A feed or an archive: a store, and the patterns by which its files are named."""

import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from itertools import islice

from pqpf_core.formats.blob import Blob
from pqpf_core.storage.patterns import Pattern, Times
from pqpf_core.storage.store import Entry, Store
from pqpf_core.times import DAY, HOUR, MAX_LEAD_HOURS, hours_between

_LONGEST_LEAD_HOURS = MAX_LEAD_HOURS + 24
"""A humidity cycle may be 18 h older than the run, and interpolating needs a step beyond the hour."""

LONGEST_NARROW_LISTING = 31 * DAY


@dataclass(frozen=True)
class Arrival:
    """A file that fits a pattern, as it was when listed."""

    key: str
    version: str
    times: Times
    size: int = field(default=0, kw_only=True, compare=False)

    @property
    def hour(self) -> datetime:
        """Its run's time; for an observation, its own."""
        hour = self.times.init or self.times.valid
        assert hour is not None
        return hour

    @property
    def is_whole_run(self) -> bool:
        """Whether it is named for its run alone, and so may hold any of its leads."""
        return self.times.valid is None


@dataclass(frozen=True)
class Source:
    store: Store
    patterns: Sequence[Pattern]
    run_every: int = 1
    """Runs start at multiples of this many hours; other hours are not looked for."""

    def between(self, first: datetime, last: datetime) -> list[Arrival]:
        """The files of the runs from `first` to `last`; for observations, of those valid times."""
        if last - first > LONGEST_NARROW_LISTING:
            return self._best(arrival for arrival in self.everything() if first <= arrival.hour <= last)
        return self.at(hours_between(first, last, every=self.run_every))

    def at(self, hours: Collection[datetime]) -> list[Arrival]:
        """The files of these runs, or of these observed hours, from the narrowest listings that hold them."""
        wanted = set(hours)
        found = self._list(prefix for p in self.patterns for hour in wanted for prefix in _prefixes(p, hour))
        return self._best(arrival for arrival in found if arrival.hour in wanted)

    def everything(self, limit: int | None = None) -> Iterator[Arrival]:
        """Every file that fits, lazily, or those among the first `limit` names: an archive can be vast."""
        return self._list((pattern.fixed_prefix for pattern in self.patterns), limit)

    def recognise(self, entry: Entry) -> Arrival | None:
        times = self.parse(entry.key)
        return Arrival(entry.key, entry.version, times, size=entry.size) if times else None

    def parse(self, key: str) -> Times | None:
        return next(filter(None, (_parse(pattern, key) for pattern in self.patterns)), None)

    def read(self, arrival: Arrival) -> Blob:
        return Blob(self.store.name(arrival.key), self.store.read(arrival.key))

    def _list(self, prefixes: Iterable[str], limit: int | None = None) -> Iterator[Arrival]:
        shortest: list[str] = []
        for prefix in sorted(set(prefixes)):
            if not (shortest and prefix.startswith(shortest[-1])):
                shortest.append(prefix)
        return filter(None, map(self.recognise, islice(self.store.list(shortest), limit)))

    def _best(self, found: Iterable[Arrival]) -> list[Arrival]:
        best: dict[Times, Arrival] = {}
        for arrival in sorted(found, key=self._rank):
            best.setdefault(arrival.times, arrival)
        return list(best.values())

    def _rank(self, arrival: Arrival) -> tuple[bool, int, str]:
        """Where one hour is there in two forms: any content first, then the earlier pattern, then the plain file."""
        fits = (n for n, pattern in enumerate(self.patterns) if _parse(pattern, arrival.key))
        return arrival.size == 0, next(fits) if len(self.patterns) > 1 else 0, arrival.key


@lru_cache(maxsize=16384)
def _parse(pattern: Pattern, key: str) -> Times | None:
    """A live service lists the same keys at every poll, and parsing them was most of its idle work."""
    return pattern.parse(key)


@lru_cache(maxsize=4096)
def _prefixes(pattern: Pattern, hour: datetime) -> tuple[str, ...]:
    """The longest prefix in each folder that covers the files of one run, or of one observed hour."""
    if pattern.fields != {"init", "valid"}:
        return (pattern.stem(Times(**dict.fromkeys(pattern.fields, hour))),)
    if prefix := pattern.run_prefix(hour):
        return (prefix,)
    by_folder = defaultdict(list)
    for lead in range(_LONGEST_LEAD_HOURS + 1):
        key = pattern.stem(Times(hour, hour + lead * HOUR))
        by_folder[key.rpartition("/")[0]].append(key)
    return tuple(os.path.commonprefix(keys) for keys in by_folder.values())  # noqa: RUF071 - keys, not paths

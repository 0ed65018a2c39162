"""Observations in files that hold many hours each, such as a day's or a month's."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import islice

from pqpf_core.errors import InputError
from pqpf_core.formats.blob import Blob, unpack
from pqpf_core.formats.finding import FoundMaps
from pqpf_core.formats.selectors import Selectors
from pqpf_core.inputs.observations import find_observations, hours_of_the_clock
from pqpf_core.inputs.remembering import RecentFiles
from pqpf_core.storage.patterns import Pattern, Times
from pqpf_core.storage.source import Arrival
from pqpf_core.storage.store import Entry, Store
from pqpf_core.times import HOUR, hours_between

_REMEMBERED_BYTES = 2**30


class SeriesSource:
    """Lists hours as a `Source` does. Only reading a file shows which hours it has, so that is remembered."""

    def __init__(self, store: Store, patterns: Sequence[Pattern], selectors: Selectors) -> None:
        self.store, self._patterns, self._selectors = store, patterns, selectors
        self._files: RecentFiles[FoundMaps] = RecentFiles(_REMEMBERED_BYTES)

    def between(self, first: datetime, last: datetime) -> list[Arrival]:
        """One for each hour. A file that cannot be read is given for every hour of its name, so that it is reported."""
        # The hour that ends at midnight may be the last of one file, or the first of the next.
        stems = {
            hour: [pattern.stem(Times(valid=time)) for pattern in self._patterns for time in (hour, hour - HOUR)]
            for hour in hours_between(first, last)
        }
        files = {stem: self._list(stem) for stem in set().union(*stems.values())}
        hours = {file: self._hours_in(file) for listed in files.values() for file in listed}
        found = []
        for hour, own_stems in stems.items():
            candidates = [file for stem in own_stems for file in files[stem]]
            sound = [file for file in candidates if hour in (hours[file] or ())]
            unreadable = [file for file in candidates if hours[file] is None]
            found += [_share(file, hour, hours[file]) for file in (sound or unreadable)[:1]]
        return found

    def everything(self, limit: int | None = None) -> Iterator[Arrival]:
        """The hours of the files among the first `limit` names. Refuses a file that cannot be read."""
        for entry in islice(self.store.list(sorted({pattern.fixed_prefix for pattern in self._patterns})), limit):
            if any(pattern.fits(entry.key) for pattern in self._patterns):
                hours = self._whole_hours(file := _whole_file(entry))
                yield from (_share(file, hour, hours) for hour in sorted(hours))

    def maps(self, file: Arrival) -> FoundMaps:
        def read() -> tuple[FoundMaps, int]:
            blob = unpack(Blob(self.store.name(file.key), self.store.read(file.key)))
            found = hours_of_the_clock(find_observations(blob, self._selectors))
            return found, found.size

        return self._files.get(file, read)

    def _list(self, stem: str) -> list[Arrival]:
        names = (stem, f"{stem}.gz", f"{stem}.bz2")
        return [_whole_file(entry) for entry in self.store.list([stem]) if entry.key in names]

    def _hours_in(self, file: Arrival) -> set[datetime] | None:
        try:
            return self._whole_hours(file)
        except InputError:
            return None

    def _whole_hours(self, file: Arrival) -> set[datetime]:
        return {each.valid_time for each in self.maps(file).maps}


def _whole_file(entry: Entry) -> Arrival:
    return Arrival(entry.key, entry.version, Times(), size=entry.size)


def _share(file: Arrival, hour: datetime, all_hours: set[datetime] | None) -> Arrival:
    """One hour of a file, with its part of the size."""
    return replace(file, times=Times(valid=hour), size=file.size // len(all_hours or [hour]))

"""One domain's configured inputs: finding them, reading them, and recording what was read."""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from datetime import datetime
from typing import TypeAlias

from pqpf_core.config.schema import Config, RunFeedSettings
from pqpf_core.config.values import FieldKeys
from pqpf_core.errors import MissingInputError
from pqpf_core.field import Field
from pqpf_core.formats import selectors
from pqpf_core.formats.blob import Blob, unpack
from pqpf_core.grids.grid import Grid
from pqpf_core.inputs.fetching import Excerpt, Wanted, fetch
from pqpf_core.inputs.humidity import HourNotCoveredError, at_time, read_steps
from pqpf_core.inputs.precipitation import read_precipitation
from pqpf_core.inputs.terrain import Elevation, read_elevation
from pqpf_core.method.features import Terrain
from pqpf_core.products.manifest import FileRecord, InputRecord
from pqpf_core.storage.patterns import Pattern
from pqpf_core.storage.source import Arrival, Source
from pqpf_core.storage.store import Store

Cycles: TypeAlias = dict[datetime, dict[datetime | None, Arrival]]


class Site:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.precipitation = _source(config, config.precipitation)
        self.humidity = _source(config, config.humidity) if config.humidity else None
        folder, _, self._terrain_key = config.terrain.rpartition("/")
        self._terrain_store = config.store(folder or "/")
        self._terrain_version: tuple[str, Grid] | None = None
        self._terrain: tuple[Terrain, InputRecord]

    def wanted_precipitation(self, arrival: Arrival, *, prefers_hour: bool = True) -> Wanted:
        fields = chosen(self.config.precipitation.field, selectors.PRECIPITATION)
        return Wanted(fields, arrival.times.valid, prefers_hour)

    def wanted_humidity(self, arrival: Arrival) -> Wanted:
        fields = self.config.humidity.field if self.config.humidity else ()
        return Wanted(chosen(fields, selectors.HUMIDITY), arrival.times.valid)

    def read_precipitation(
        self, arrival: Arrival, previous: Arrival | None, *, fresh: Collection[str] = ()
    ) -> tuple[Field, InputRecord]:
        """The hour that the file's name promises; `previous` is the lead before, where that is needed.

        `fresh` are the keys that came so lately that their inventory may still follow.
        """
        arrivals, store = [arrival, *filter(None, [previous])], self.precipitation.store
        blobs = [_fetch(store, a, self.wanted_precipitation(a, prefers_hour=a is arrival), fresh) for a in arrivals]
        field = read_precipitation(
            blobs[0],
            previous=blobs[1] if previous else None,
            init_time=arrival.times.init,
            lead_hours=arrival.times.lead_hours,
            selectors=self.wanted_precipitation(arrival).selectors,
        )
        return field, _record(self.config.precipitation.url, arrivals, blobs, field)

    def read_humidity(
        self, candidates: Iterable[Sequence[Arrival]], valid_time: datetime, *, fresh: Collection[str] = ()
    ) -> tuple[Field, InputRecord] | None:
        """Humidity from the first of `humidity_candidates` that covers the hour."""
        if self.humidity is None or self.config.humidity is None:
            return None
        wanted, store = chosen(self.config.humidity.field, selectors.HUMIDITY), self.humidity.store
        for arrivals in candidates:
            blobs = [_fetch(store, a, self.wanted_humidity(a), fresh) for a in arrivals]
            steps = [
                step
                for arrival, blob in zip(arrivals, blobs, strict=True)
                for step in read_steps(unpack(blob), arrival.times.valid or valid_time, wanted, arrival.times)
            ]
            try:
                field = at_time(steps, valid_time)
            except HourNotCoveredError:
                continue
            return field, _record(self.config.humidity.url, arrivals, blobs, field)
        return None

    def read_elevation(self) -> Elevation:
        return self._elevation(self._terrain_blob())

    def terrain_on(self, grid: Grid) -> tuple[Terrain, InputRecord]:
        """The terrain features, computed again only when the file or the grid changes."""
        entry = self._terrain_store.stat(self._terrain_key)
        if entry is None:
            raise MissingInputError(self.config.terrain, "no such terrain file")
        if self._terrain_version != (entry.version, grid):
            blob = self._terrain_blob()
            terrain = self._elevation(blob).on(grid)
            record = InputRecord(
                url=self._terrain_store.name(""),
                files=(_file_read(self._terrain_key, blob),),
                values_sha256=hashlib.sha256(terrain.height_m.tobytes()).hexdigest(),
            )
            self._terrain_version, self._terrain = (entry.version, grid), (terrain, record)
        return self._terrain

    def _terrain_blob(self) -> Blob:
        wanted = Wanted(chosen(self.config.terrain_field, selectors.TERRAIN))
        return fetch(self._terrain_store, self._terrain_key, wanted)

    def _elevation(self, blob: Blob) -> Elevation:
        return read_elevation(blob, selectors=chosen(self.config.terrain_field, selectors.TERRAIN))


def chosen(configured: Sequence[FieldKeys], default: selectors.Selectors) -> selectors.Selectors:
    return [keys.selector() for keys in configured] or default


def by_run(arrivals: Iterable[Arrival]) -> Cycles:
    """Files by their run, then by their valid time."""
    runs: Cycles = defaultdict(dict)
    for arrival in arrivals:
        if arrival.times.init:
            runs[arrival.times.init][arrival.times.valid] = arrival
    return dict(runs)


def file_record(key: str, data: bytes) -> FileRecord:
    return FileRecord(key=key, sha256=hashlib.sha256(data).hexdigest(), size=len(data))


def _fetch(store: Store, arrival: Arrival, wanted: Wanted, fresh: Collection[str]) -> Blob:
    return fetch(store, arrival.key, wanted, may_wait=arrival.key in fresh, listed_size=arrival.size)


def _file_read(key: str, blob: Blob) -> FileRecord:
    return file_record(key, blob.data).model_copy(update={"ranges": blob.ranges if isinstance(blob, Excerpt) else ()})


def _source(config: Config, feed: RunFeedSettings) -> Source:
    return Source(config.store(feed.url), tuple(map(Pattern, feed.pattern)), feed.run_every)


def _record(url: str, arrivals: Sequence[Arrival], blobs: Sequence[Blob], field: Field) -> InputRecord:
    files = tuple(_file_read(a.key, blob) for a, blob in zip(arrivals, blobs, strict=True))
    return InputRecord(url=url, files=files, values_sha256=field.checksum())

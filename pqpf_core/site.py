"""One domain's configured feeds: fetching a file, finding its maps, and recording what was read."""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import TypeAlias

from pqpf_core.config.feeds import RunFeedSettings
from pqpf_core.config.schema import Config
from pqpf_core.config.values import FieldKeys
from pqpf_core.errors import MissingInputError
from pqpf_core.field import Field
from pqpf_core.formats import selectors
from pqpf_core.formats.blob import Blob, unpack
from pqpf_core.formats.finding import FoundMaps, find_maps
from pqpf_core.grids.grid import Grid
from pqpf_core.inputs.downloads import Downloads
from pqpf_core.inputs.fetching import Excerpt, Wanted, fetch
from pqpf_core.inputs.humidity import HourNotCoveredError, Subset, at_time, find_steps, read_steps
from pqpf_core.inputs.precipitation import find_precipitation
from pqpf_core.inputs.remembering import RecentFiles
from pqpf_core.inputs.terrain import Elevation, read_elevation
from pqpf_core.method.features import Terrain
from pqpf_core.products.manifest import FileRecord, InputRecord
from pqpf_core.storage.patterns import Pattern
from pqpf_core.storage.source import Arrival, Source
from pqpf_core.storage.store import Store

Cycles: TypeAlias = dict[datetime, dict[datetime | None, Arrival]]

_WHOLE_RUNS_BYTES = 2**30
"""Training goes by valid hour, so it has about nine runs in hand at once."""

_EARLIER_TOTALS_BYTES = 2**26
_HUMIDITY_BYTES = 2**26
"""Two cycles of GFS's column humidity, each of whose steps serves six hourly runs."""


class Site:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.precipitation = source_of(config, config.precipitation)
        self.humidity = source_of(config, config.humidity) if config.humidity else None
        self.downloads = Downloads(config.paths.cached_downloads, config.disk, config.downloads_kept_for)
        folder, _, self._terrain_key = config.terrain.rpartition("/")
        self._terrain_store = config.store(folder or "/")
        self._terrain_version: tuple[str, Grid] | None = None
        self._terrain: tuple[Terrain, InputRecord]
        self._whole_runs: RecentFiles[tuple[FoundMaps, FileRecord]] = RecentFiles(_WHOLE_RUNS_BYTES)
        self._earlier_totals: RecentFiles[tuple[FoundMaps, FileRecord]] = RecentFiles(_EARLIER_TOTALS_BYTES)
        self._humidity_files: RecentFiles[tuple[FoundMaps | Subset, FileRecord]] = RecentFiles(_HUMIDITY_BYTES)

    def input_settings(self) -> str:
        """As text, which changes if the same deliveries could now give other products."""
        sections = "precipitation", "humidity", "predictors", "terrain", "terrain_field", "domain"
        settings = self.config.portable().fingerprint(*sections)
        # The name alone would not tell one terrain file from another in a different folder.
        terrain = None if self._terrain_store.is_remote else self._terrain_store.stat(self._terrain_key)
        return settings + (terrain.version if terrain else "")

    def wanted_precipitation(self, arrival: Arrival, *, prefers_hour: bool = True) -> Wanted:
        fields = chosen(self.config.precipitation.field, selectors.PRECIPITATION)
        if arrival.is_whole_run:
            return Wanted(fields, may_be_growing=True)
        return Wanted(fields, arrival.times.valid, prefers_hour)

    def wanted_humidity(self, arrival: Arrival) -> Wanted:
        fields = self.config.humidity.field if self.config.humidity else ()
        return Wanted(chosen(fields, selectors.HUMIDITY), arrival.times.valid, may_be_growing=arrival.is_whole_run)

    def find_precipitation(
        self, arrival: Arrival, *, prefers_hour: bool = True, fresh: Collection[str] = ()
    ) -> tuple[FoundMaps, FileRecord]:
        wanted = self.wanted_precipitation(arrival, prefers_hour=prefers_hour)

        def read() -> tuple[tuple[FoundMaps, FileRecord], int]:
            blob = self._fetch(self.precipitation.store, arrival, wanted, fresh)
            found = find_precipitation(
                unpack(blob), wanted.selectors, arrival.hour, may_be_growing=arrival.is_whole_run
            )
            return (found, _file_read(arrival.key, blob)), found.size

        if arrival.is_whole_run:
            return self._whole_runs.get(arrival, read)
        return read()[0] if prefers_hour else self._earlier_totals.get(arrival, read)

    def find_field(
        self, arrival: Arrival, wanted: Wanted, *, fresh: Collection[str] = ()
    ) -> tuple[FoundMaps, FileRecord]:
        """Another field than the precipitation, in one of its files."""

        def read() -> tuple[tuple[FoundMaps, FileRecord], int]:
            blob = self._fetch(self.precipitation.store, arrival, wanted, fresh)
            found = find_maps(
                unpack(blob),
                wanted.selectors,
                selectors.PREDICTOR_FIELD,
                named_run=arrival.hour,
                may_be_growing=arrival.is_whole_run,
            )
            return (found, _file_read(arrival.key, blob)), found.size

        if arrival.is_whole_run:
            return self._whole_runs.get(replace(arrival, key=f"{arrival.key} {wanted.selectors}"), read)
        return read()[0]

    def read_humidity(
        self, candidates: Iterable[Sequence[Arrival]], valid_time: datetime, *, fresh: Collection[str] = ()
    ) -> tuple[Field, InputRecord] | None:
        """Humidity from the first of `humidity_candidates` that covers the hour."""
        if self.humidity is None or self.config.humidity is None:
            return None
        for arrivals in candidates:
            steps, files = [], []
            for arrival in arrivals:
                read = partial(self._find_humidity, self.humidity.store, arrival, fresh)
                found, file = self._humidity_files.get(arrival, read)
                steps += read_steps(found, arrival.times.valid or valid_time, arrival.times)
                files.append(file)
            try:
                field = at_time(steps, valid_time)
            except HourNotCoveredError:
                continue
            return field, InputRecord(url=self.config.humidity.url, files=tuple(files), values_sha256=field.checksum())
        return None

    def _find_humidity(
        self, store: Store, arrival: Arrival, fresh: Collection[str]
    ) -> tuple[tuple[FoundMaps | Subset, FileRecord], int]:
        wanted = self.wanted_humidity(arrival)
        blob = self._fetch(store, arrival, wanted, fresh)
        found = find_steps(unpack(blob), wanted.selectors)
        return (found, _file_read(arrival.key, blob)), found.size

    def _fetch(self, store: Store, arrival: Arrival, wanted: Wanted, fresh: Collection[str]) -> Blob:
        """`fresh` are the keys that came so lately that their inventory may still follow."""
        download = partial(fetch, store, arrival.key, wanted, may_wait=arrival.key in fresh, listed_size=arrival.size)
        return self.downloads.get(store, arrival, wanted, download)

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
    return [selector for keys in configured for selector in keys.selectors(default)] or default


def by_run(arrivals: Iterable[Arrival]) -> Cycles:
    """Files by their run, then by their valid time."""
    runs: Cycles = defaultdict(dict)
    for arrival in arrivals:
        if arrival.times.init:
            runs[arrival.times.init][arrival.times.valid] = arrival
    return dict(runs)


def file_record(key: str, data: bytes) -> FileRecord:
    return FileRecord(key=key, sha256=hashlib.sha256(data).hexdigest(), size=len(data))


def _file_read(key: str, blob: Blob) -> FileRecord:
    return file_record(key, blob.data).model_copy(update={"ranges": blob.ranges if isinstance(blob, Excerpt) else ()})


def source_of(config: Config, feed: RunFeedSettings) -> Source:
    return Source(config.store(feed.url), tuple(map(Pattern, feed.pattern)), feed.run_every)

"""The maps of the declared predictors for a forecast's hour: from their feeds, or else as they were stored."""

import threading
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from cachetools import LRUCache

from pqpf_core.config.feeds import DeclaredPredictor
from pqpf_core.errors import (
    GapError,
    HourNotInFileError,
    InputError,
    NoFolderError,
    NoRoomError,
    OutageError,
    StorageError,
)
from pqpf_core.field import Field
from pqpf_core.grids.grid import Grid
from pqpf_core.hours.catalogue import Catalogue, Run
from pqpf_core.hours.forecasts import Forecasts
from pqpf_core.hours.predictor_files import PredictorFiles
from pqpf_core.hours.predictor_kinds import feed_of, read_predictor, source_hour
from pqpf_core.hours.staleness import Stamp, Versions, has_other_files, versions_of
from pqpf_core.method.predictor_maps import PredictorMaps
from pqpf_core.models.calibration import Calibration
from pqpf_core.products.manifest import NO_SUCH_HOUR, InputRecord
from pqpf_core.site import Site
from pqpf_core.times import describe_run
from pqpf_core.windows import ForecastKey

_REMEMBERED_BYTES = 100 * 10**6
"""More than a run on CONUS."""


@dataclass(frozen=True, eq=False)
class ReadPredictor:
    maps: PredictorMaps
    record: InputRecord
    stamp: Stamp


@dataclass
class Offer:
    """What an hour has of some predictors."""

    maps: dict[str, PredictorMaps] = field(default_factory=dict)
    """By definition."""
    lacks: dict[str, str] = field(default_factory=dict)
    """Why, by name. None is among them that no run could have."""


class Predictors:
    """Threads may share it."""

    def __init__(self, forecasts: Forecasts) -> None:
        self._config = config = forecasts.catalogue.config
        self.declared, self.stored = config.predictors, PredictorFiles(config)
        self._feeds = {config.precipitation: forecasts}
        for feed in {feed_of(each, config.precipitation) for each in self.declared} - self._feeds.keys():
            self._feeds[feed] = Forecasts(Catalogue(Site(config.model_copy(update={"precipitation": feed}))), 1)
        self._recent: LRUCache[object, ReadPredictor] = LRUCache(
            _REMEMBERED_BYTES, lambda each: min(each.maps.blocks.values.nbytes, _REMEMBERED_BYTES)
        )
        self._lock = threading.Lock()

    def feed(self, declared: DeclaredPredictor) -> Forecasts:
        return self._feeds[feed_of(declared, self._config.precipitation)]

    def used_by(self, *regressions: Calibration | None) -> list[DeclaredPredictor]:
        kept = {each.definition for regression in regressions if regression for each in regression.kept_predictors}
        return [each for each in self.declared if each.definition in kept]

    def offer(
        self, wanted: Iterable[DeclaredPredictor], hour: ForecastKey, grid: Grid, *, stores: bool = False
    ) -> Offer:
        """An outage is raised, since it passes. With `stores`, a training can load the maps."""
        offer = Offer()
        for declared in wanted:
            try:
                offer.maps[declared.definition] = self._get(declared, hour, grid, stores=stores)
            except (OutageError, NoRoomError):
                raise
            except (GapError, InputError, StorageError) as error:
                if str(error) != NO_SUCH_HOUR:
                    offer.lacks[declared.name] = str(error)
        return offer

    def for_regressions(self, precipitation: Field, *regressions: Calibration | None) -> dict[str, PredictorMaps]:
        """To forecast with them."""
        hour = ForecastKey(precipitation.init_time, precipitation.lead_hours)
        return self.offer(self.used_by(*regressions), hour, precipitation.grid).maps

    def from_store(self, hour: ForecastKey, grid: Grid) -> dict[str, PredictorMaps]:
        """No feed is asked."""
        stored = {declared.definition: self.stored.load(declared, hour, grid) for declared in self.declared}
        return {definition: each.maps for definition, each in stored.items() if each}

    def _get(self, declared: DeclaredPredictor, hour: ForecastKey, grid: Grid, *, stores: bool) -> PredictorMaps:
        stored = self.stored.load(declared, hour, grid)
        try:
            source, run = self.locate(declared, hour)
        except NoFolderError:
            if stored is None:
                raise
            return stored.maps
        if stored and not has_other_files(stored.stamp.versions, _versions(run, source, stored.stamp.leads_back)):
            return stored.maps
        if stored and stores:
            self.stored.discard(declared, hour)
        read = self.from_files(declared, source, run, grid)
        if stores:
            self.stored.cache(declared, hour, grid, read.maps, read.stamp)
        return read.maps

    def locate(self, declared: DeclaredPredictor, hour: ForecastKey) -> tuple[ForecastKey, Run]:
        """Its hour, and the files that the feed has of that run."""
        if (source := source_hour(declared, self._config.precipitation, hour)) is None:
            raise GapError(NO_SUCH_HOUR)
        return source, self.feed(declared).catalogue.run(source.init_time)

    def has_file(self, declared: DeclaredPredictor, hour: ForecastKey) -> bool:
        source = source_hour(declared, self._config.precipitation, hour)
        return source is not None and self.feed(declared).catalogue.file(source) is not None

    def versions(self, declared: DeclaredPredictor, hour: ForecastKey) -> Versions:
        """Of the files that it would be read from."""
        try:
            source, run = self.locate(declared, hour)
        except (GapError, NoFolderError):
            return {}
        return _versions(run, source, leads_back=1)

    def from_files(
        self, declared: DeclaredPredictor, source: ForecastKey, run: Run, grid: Grid, fresh: Collection[str] = ()
    ) -> ReadPredictor:
        """One hour of a feed serves several forecasts, so its maps are remembered."""
        feed, model_grid = self.feed(declared), grid.place_in_model_grid()[0]
        settings = feed.catalogue.config.precipitation
        key = settings, declared.field, source, model_grid
        with self._lock:
            known = self._recent.get(key)
        if known and known.stamp.versions == _versions(run, source, known.stamp.leads_back):
            return known
        if (file := run.file(source.lead_hours)) is None:
            raise GapError(absence(source))
        try:
            read = read_predictor(declared, feed, source, file, run, fresh)
        except HourNotInFileError:
            raise GapError(absence(source)) from None
        found = ReadPredictor(
            PredictorMaps.of(read.field, model_grid, is_precipitation=declared.is_precipitation),
            InputRecord(url=settings.url, files=read.files, values_sha256=read.field.checksum()),
            Stamp(read.versions, read.leads_back),
        )
        with self._lock:
            self._recent[key] = found
        return found


def absence(source: ForecastKey) -> str:
    return f"{describe_run(source.init_time, source.valid_time)} has not come"


def _versions(run: Run, source: ForecastKey, leads_back: int) -> Versions:
    return versions_of(run.file(source.lead_hours - back) for back in range(leads_back + 1))

"""What the archive and the cache hold of a training's cases, found from listings alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import timedelta

from pqpf_core.inputs.fetching import Wanted, bytes_to_fetch
from pqpf_core.storage.source import Arrival, Source
from trainer.data.cache import CaseCache
from trainer.data.listing import ListedCase, ListedHour
from trainer.data.series import SeriesSource
from trainer.data.side_by_side import side_by_side

_SAMPLES = 8
"""Inventories read for each feed; the share that they give stands for all its files."""


@dataclass
class Reading:
    """What would be read of one feed."""

    source: Source | SeriesSource
    wanted: Callable[[Arrival], Wanted] | None = None
    files: list[Arrival] = field(default_factory=list)

    @property
    def stored_bytes(self) -> int:
        return sum(file.size for file in self.files)

    def bytes_to_read(self) -> int:
        if self.wanted is None or not self.stored_bytes:
            return self.stored_bytes
        by_size = sorted(self.files, key=lambda file: file.size, reverse=True)
        sample = by_size[:: -(-len(by_size) // _SAMPLES)]
        read = sum(bytes_to_fetch(self.source.store, file.key, file.size, self.wanted(file)) for file in sample)
        return round(self.stored_bytes * read / sum(file.size for file in sample))


@dataclass
class HourStock:
    """A case is counted only if its forecast, its humidity and its observation are all there."""

    hour: ListedHour
    stored_cases: list[ListedCase] = field(default_factory=list)
    new_cases: list[ListedCase] = field(default_factory=list)
    new_observation_files: list[Arrival] = field(default_factory=list)

    @property
    def cases(self) -> list[ListedCase]:
        return self.stored_cases + self.new_cases


def take_stock(
    cache: CaseCache, hours: Sequence[ListedHour], outage_wait: timedelta, on_progress: Callable[[float], None]
) -> list[HourStock]:
    def look(hour: ListedHour) -> HourStock:
        with cache.folders.noticing_outage():
            return _hour_stock(cache, hour)

    stock = []
    for found in side_by_side(look, hours, outage_wait):
        stock.append(found)
        on_progress(len(stock) / len(hours))
    return stock


def readings_of(cache: CaseCache, stock: Sequence[HourStock]) -> dict[str, Reading]:
    """By feed, the files that are not in the cache yet."""
    site, new_cases = cache.archive.site, [case for hour in stock for case in hour.new_cases]
    forecasts = list(dict.fromkeys(file for key, run in new_cases if (file := run.file(key.lead_hours))))
    readings = {"precipitation": Reading(site.precipitation, site.wanted_precipitation, forecasts)}
    if site.humidity:
        steps = [file for key, run in new_cases for file in cache.archive.humidity_files(run, key.valid_time)[0]]
        readings["humidity"] = Reading(site.humidity, site.wanted_humidity, steps)
    observed = [file for hour in stock for file in hour.new_observation_files]
    return readings | {"observations": Reading(cache.observations.source, None, observed)}


def _hour_stock(cache: CaseCache, hour: ListedHour) -> HourStock:
    stock = HourStock(hour)
    for case in hour.cases:
        if cache.serving(*case):
            stock.stored_cases.append(case)
        elif case.run.file(case.key.lead_hours) and cache.archive.humidity_files(case.run, hour.valid_time):
            stock.new_cases.append(case)
    if stock.cases and not cache.observations.cached_files(hour.valid_time):
        files = cache.observations.files(hour.valid_time)
        if None in files:
            return HourStock(hour)
        stock.new_observation_files = list(filter(None, files))
    return stock

"""How much a month's training would have to read, found from listings alone."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime

from pqpf_core.config.schema import Config
from pqpf_core.inputs.fetching import Wanted, bytes_to_fetch
from pqpf_core.storage.source import Arrival, Source
from trainer.data.cache import CaseCache
from trainer.data.windows import Window, windows

_SAMPLES = 8
"""Inventories read for each feed; the share that they give stands for all its files."""


@dataclass
class Reading:
    """What would be read of one feed."""

    source: Source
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
class Count:
    window: Window
    expected: int = 0
    available: int = 0
    cached: int = 0


def estimate_month(
    config: Config, month: datetime, on_progress: Callable[[float], None]
) -> tuple[list[Count], dict[str, Reading]]:
    """The cases of each window, and by feed the files that are not in the cache yet. Nothing is written."""
    cache = CaseCache(config)
    site, observations = cache.archive.site, cache.observations
    readings = {"precipitation": Reading(site.precipitation, site.wanted_precipitation)}
    if site.humidity:
        readings["humidity"] = Reading(site.humidity, site.wanted_humidity)
    readings["observations"] = Reading(observations.source)
    counts = [Count(window) for window in windows(month)]
    is_observed: dict[datetime, bool] = {}

    def look_for_observation(valid_time: datetime) -> bool:
        if observations.cached_files(valid_time):
            return True
        files = observations.files(valid_time)
        readings["observations"].files += filter(None, files) if all(files) else ()
        return all(files)

    for number, count in enumerate(counts):
        window = count.window
        for key, run in cache.expected(window, config.training.leads):
            count.expected += 1
            on_progress((number + (window.end - key.valid_time) / (window.end - window.start)) / len(counts))
            arrival, humidity = run.file(key.lead_hours), cache.archive.humidity_files(run, key.valid_time)
            if not (is_cached := cache.serving(key, run) is not None):
                if not (arrival and humidity):
                    continue
                readings["precipitation"].files.append(arrival)
                readings["humidity"].files += humidity[0]
            if key.valid_time not in is_observed:
                is_observed[key.valid_time] = look_for_observation(key.valid_time)
            count.available += is_observed[key.valid_time]
            count.cached += is_cached and is_observed[key.valid_time]
    return counts, readings

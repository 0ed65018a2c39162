"""How much a training would read of each feed."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from pqpf_core.config.feeds import DeclaredPredictor
from pqpf_core.errors import GapError, StorageError
from pqpf_core.hours.predictor_kinds import wanted_of_file
from pqpf_core.hours.source import Hours
from pqpf_core.inputs.fetching import Wanted, bytes_to_fetch
from pqpf_core.storage.source import Arrival
from pqpf_core.storage.store import Store
from pqpf_core.windows import ForecastKey
from trainer.data.wanted import WantedHour
from trainer.regression.base import sampled_keys

_SAMPLES = 8
"""Inventories read for each feed; the share that they give stands for all its files."""


@dataclass(frozen=True)
class Reading:
    store: Store
    files: Sequence[Arrival]
    wanted: Callable[[Arrival], Wanted] | None = None
    """None if each file is read whole."""

    @property
    def stored_bytes(self) -> int:
        return sum(file.size for file in self.files)

    def bytes_to_read(self) -> int:
        if self.wanted is None or not self.stored_bytes:
            return self.stored_bytes
        by_size = sorted(self.files, key=lambda file: file.size, reverse=True)
        sample = by_size[:: -(-len(by_size) // _SAMPLES)]
        read = sum(bytes_to_fetch(self.store, file.key, file.size, self.wanted(file)) for file in sample)
        return round(self.stored_bytes * read / sum(file.size for file in sample))


def readings_of(hours: Hours, wanted: Sequence[WantedHour]) -> dict[str, Reading]:
    """By feed, the files that are not in the cache yet."""
    site, catalogue, new = hours.site, hours.catalogue, [key for hour in wanted for key in hour.new]
    forecasts = list(dict.fromkeys(filter(None, map(catalogue.file, new))))
    readings = {"precipitation": Reading(site.precipitation.store, forecasts, site.wanted_precipitation)}
    if site.humidity:
        steps = [file for key in new for file in catalogue.humidity_files(key)[0]]
        readings["humidity"] = Reading(site.humidity.store, steps, site.wanted_humidity)
    new_hours = (hour.valid_time for hour in wanted if hour.is_observation_new)
    observed = [file for hour in new_hours for file in catalogue.observed_files(hour) if file]
    readings["observations"] = Reading(catalogue.radar.store, observed)
    # Without a base, only the regression that the network must beat needs them, and it is fitted on a sample.
    keys = new if hours.config.training.base == "regression" else sampled_keys(new)
    return readings | {f"predictor {each.name!r}": _of_predictor(hours, each, keys) for each in hours.config.predictors}


def _of_predictor(hours: Hours, declared: DeclaredPredictor, keys: Sequence[ForecastKey]) -> Reading:
    """If it is kept."""
    site, files = hours.predictors.feed(declared).catalogue.site, []
    for key in keys:
        with suppress(GapError, StorageError):
            source, run = hours.predictors.locate(declared, key)
            files.append(run.file(source.lead_hours))
    unique = list(dict.fromkeys(filter(None, files)))
    return Reading(site.precipitation.store, unique, partial(wanted_of_file, declared, site))

"""What was observed in any window, on a forecast's grid: from a stored copy while that holds, or else from the feed."""

from dataclasses import replace
from datetime import datetime
from enum import Enum, auto
from functools import partial

import structlog

from pqpf_core.errors import GapError, StorageError
from pqpf_core.field import Field
from pqpf_core.formats import selectors
from pqpf_core.formats.blob import Blob
from pqpf_core.grids.grid import Grid
from pqpf_core.hours.blocks import Blocks
from pqpf_core.hours.catalogue import Catalogue
from pqpf_core.hours.observation_files import ObservationFiles
from pqpf_core.hours.observed import Observation
from pqpf_core.hours.series import SeriesSource
from pqpf_core.hours.staleness import Stamp, has_other_files, versions_of
from pqpf_core.inputs.observations import observed_hour, read_observation, read_quality
from pqpf_core.site import chosen
from pqpf_core.storage.source import Arrival, Source
from pqpf_core.times import HOUR, hours_up_to
from pqpf_core.windows import block_hours

log = structlog.get_logger()

_BYTES_FOR_A_DAY = 80 * 10**6
"""Its blocks on CONUS."""


class Storing(Enum):
    """What becomes of an hour that has been decoded."""

    NOWHERE = auto()
    IN_THE_CACHE = auto()
    WITH_KEPT_INPUTS = auto()
    """Only the hours that training uses. The others go into the cache."""


class Observations:
    """Every time is a valid time, with `observations.shift_hours` added."""

    def __init__(self, catalogue: Catalogue, threads: int) -> None:
        self._catalogue, self._config, self.settings = catalogue, catalogue.config, catalogue.radar_settings
        self.stored = ObservationFiles(self._config, self.settings)
        self._blocks: Blocks[datetime, Observation] = Blocks(Observation.total, threads * _BYTES_FOR_A_DAY)
        self._can_store = True

    def get(
        self, valid_time: datetime, grid: Grid, period_hours: int = 1, *, storing: Storing = Storing.IN_THE_CACHE
    ) -> Observation:
        """Of so many hours up to the valid time."""
        read = partial(self._hour, grid=grid, storing=storing)
        if period_hours == 1:
            return read(valid_time)
        size = block_hours([period_hours, *self._config.products.totals])
        return self._blocks.combined(dict.fromkeys(hours_up_to(valid_time, period_hours), grid), size, read)

    def from_store(self, valid_time: datetime, grid: Grid) -> Observation | None:
        """Without a look at the feed."""
        return next(self.stored.load(valid_time, grid), None)

    def files(self, valid_time: datetime, period_hours: int = 1) -> list[Arrival | None]:
        """Those that the window needs, with None for each that is not listed."""
        return [file for hour in hours_up_to(valid_time, period_hours) for file in self._catalogue.observed_files(hour)]

    def lack(self, valid_time: datetime, period_hours: int = 1) -> str | None:
        """What the window lacks, being neither listed nor stored. Nothing is decoded."""
        for hour in hours_up_to(valid_time, period_hours):
            if None in (files := self.files(hour)) and not self.stored.paths(hour):
                return _lack_among(files)
        return None

    def renewed(self, valid_time: datetime, grid: Grid | None, period_hours: int, stamp: Stamp) -> Stamp | None:
        """None if the window is no longer what the stamp says. Without its `grid`, only the files can tell."""
        listed = versions_of(self.files(valid_time, period_hours))
        if grid is None:
            return None if has_other_files(stamp.versions, listed) else stamp
        return stamp.renewed(listed, lambda: self.get(valid_time, grid, period_hours, storing=Storing.NOWHERE).stamp())

    def amounts_as_if(self, valid_time: datetime, grid: Grid, *, upside_down: bool, shift_hours: int) -> Field:
        """From the feed, with these settings in place of the configured ones, and without the quality index."""
        if (file := self.files(valid_time + (self.settings.shift_hours - shift_hours) * HOUR)[0]) is None:
            raise GapError("no observation")
        return self._amounts(file, valid_time, grid, upside_down=upside_down, shift_hours=shift_hours)

    def _amounts(
        self, file: Arrival, valid_time: datetime, grid: Grid, *, upside_down: bool, shift_hours: int
    ) -> Field:
        stated_time, radar = valid_time - shift_hours * HOUR, self._catalogue.radar
        if isinstance(radar, SeriesSource):
            field = observed_hour(radar.maps(file), grid, stated_time, upside_down=upside_down)
        else:
            blob, wanted = self._download(radar, file), chosen(self.settings.field, selectors.OBSERVATIONS)
            field = read_observation(blob, grid, valid_time=stated_time, selectors=wanted, upside_down=upside_down)
        return replace(field, init_time=valid_time, valid_time=valid_time)

    def _hour(self, valid_time: datetime, grid: Grid, storing: Storing) -> Observation:
        files = self.files(valid_time)
        for stored in self.stored.load(valid_time, grid):
            if None in files or not has_other_files(stored.versions, versions_of(files)):
                return stored
        if None in files:
            raise GapError(_lack_among(files))
        observation = self._decode(valid_time, grid, list(filter(None, files)))
        if storing is not Storing.NOWHERE and self._can_store:
            is_kept = storing is Storing.WITH_KEPT_INPUTS and self._config.training.uses_hour(valid_time)
            try:
                self.stored.save(observation, is_kept=is_kept)
            except StorageError as error:
                self._can_store = False
                log.warning("going on without the observation cache", error=str(error))
        return observation

    def _decode(self, valid_time: datetime, grid: Grid, files: list[Arrival]) -> Observation:
        upside_down, shift_hours = self.settings.upside_down, self.settings.shift_hours
        amounts = self._amounts(files[0], valid_time, grid, upside_down=upside_down, shift_hours=shift_hours)
        for note in amounts.notes:
            log.warning(note)
        quality = None
        if self.settings.quality_pattern:
            quality = read_quality(
                self._download(self._catalogue.quality, files[1]),
                grid,
                valid_time=valid_time - shift_hours * HOUR,
                selectors=chosen(self.settings.quality_field, selectors.QUALITY),
                upside_down=upside_down,
            ).values
        return Observation(amounts, quality, versions_of(files))

    def _download(self, source: Source, file: Arrival) -> Blob:
        return self._catalogue.site.downloads.get(source.store, file, None, partial(source.read, file))


def _lack_among(files: list[Arrival | None]) -> str:
    return "no observation" if files[0] is None else "no quality index"

"""A run's values at single places."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property, partial
from typing import Any

import numpy as np
import structlog

from pqpf_core.arrays import Floats
from pqpf_core.errors import ConfigError, InputError, MissingInputError, NewerFormatError
from pqpf_core.forecast import BORDER_POINTS, Method
from pqpf_core.grids.grid import Grid
from pqpf_core.products.layers import KINDS, Layer
from pqpf_core.products.places.lists import Place
from pqpf_core.products.product_store import ProductStore
from pqpf_core.products.reading.grib_points import GribReader, GridPoints, LeadAtPoints, unpack_on_every_core
from pqpf_core.products.zarr.tiles import PointsByTile, ZarrLead
from pqpf_core.times import HOUR
from pqpf_core.windows import Window

log = structlog.get_logger()

_READERS = 8
"""Threads, for a bucket's latency or for unpacking many tiles."""

_PLACES_AT_A_TIME = 256
"""As Python's objects, values take about ten times the memory that they do in an array."""


@dataclass(frozen=True)
class PointHour:
    lead_hours: int
    method: Method
    values: dict[Layer, float | None]
    """In percent or mm; None where the input was missing."""


@dataclass(frozen=True)
class PointForecast:
    init_time: datetime
    latitude: float
    """Of the grid point, not of the place asked for."""
    longitude: float
    simulated: bool
    hours: list[PointHour]
    period_hours: int = 1
    """Each of the `hours` stands for the total of so many, up to its lead."""
    name: str | None = None
    """Of the place, if it came from a list."""

    @cached_property
    def layers(self) -> list[Layer]:
        found = set().union(*(hour.values for hour in self.hours))
        return sorted(found, key=lambda layer: (KINDS.index(layer.kind), layer.level))

    @property
    def is_empty(self) -> bool:
        return all(value is None for hour in self.hours for value in hour.values.values())

    def rows(self) -> Iterator[tuple[PointHour, datetime, list[float | None]]]:
        layers = self.layers
        return ((h, self.init_time + h.lead_hours * HOUR, list(map(h.values.get, layers))) for h in self.hours)


class RunPoints:
    """A run's hours, or its totals of one length, as they were when this was made. Several threads may share it."""

    def __init__(self, product_store: ProductStore, init_time: datetime, period_hours: int = 1) -> None:
        self._product_store, self._init_time, self._period_hours = product_store, init_time, period_hours
        self._in_zarr: dict[int, ZarrLead] = {}
        regions = {}
        with suppress(NewerFormatError):
            manifest = product_store.manifest_if_sound(init_time)
            for record in manifest.records if manifest else ():
                if record.period_hours == period_hours:
                    regions[record.lead_hours] = record.region
                    if record.zarr_grid:
                        self._in_zarr[record.lead_hours] = ZarrLead(product_store.store, init_time, record)
        try:
            self.leads = sorted({*product_store.leads(init_time, period_hours), *self._in_zarr})
        except MissingInputError:
            if not self._in_zarr:
                raise
            self.leads = sorted(self._in_zarr)
        # There is more than one only after a change of bounds. A lead that is not in the manifest yet is of the last.
        self._leads_by_region: dict[Grid | None, list[int]] = defaultdict(list)
        for lead in self.leads:
            self._leads_by_region[regions.get(lead, regions.get(max(regions, default=0)))].append(lead)

    def _first_readable_grid(self, leads: Sequence[int]) -> Grid:
        errors = []
        for lead in leads:
            try:
                return self.grid_of(lead)
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def grid_of(self, lead_hours: int) -> Grid:
        if lead_hours in self._in_zarr:
            return self._in_zarr[lead_hours].grid
        return self._product_store.product(self._init_time, lead_hours, self._period_hours).grid

    def at_place(
        self, latitude: float, longitude: float, read_grib: GribReader = unpack_on_every_core
    ) -> PointForecast:
        """At the nearest grid point. Refuses a place that has no forecast."""
        (found,) = self.at_places([Place(latitude, longitude)], read_grib)
        if isinstance(found, ConfigError):
            raise found
        return found

    def at_places(
        self, places: Sequence[Place], read_grib: GribReader = unpack_on_every_core
    ) -> Iterator[PointForecast | ConfigError]:
        """For each place in turn, the forecast at the nearest grid point, or why it has none.

        Every product is read once, before the first answer. The answers are made as they are taken.
        """
        by_region = [self._at_places(places, leads, read_grib) for leads in self._leads_by_region.values()]
        return map(_joined, zip(*by_region, strict=True))

    def _at_places(
        self, places: Sequence[Place], leads: Sequence[int], read_grib: GribReader
    ) -> Iterator[PointForecast | ConfigError]:
        grid = self._first_readable_grid(leads)
        nearest = [_nearest_or_refusal(grid, place) for place in places]
        forecasts: Iterator[PointForecast] = iter(())
        if on_grid := [point for point in nearest if not isinstance(point, ConfigError)]:
            points = GridPoints(grid, *np.array(on_grid).T)
            forecasts = self._forecasts(points, self.read(points, leads, read_grib))
        for place, point in zip(places, nearest, strict=True):
            if isinstance(point, ConfigError):
                yield point
                continue
            forecast = next(forecasts)
            if _is_in_border(grid, point) and forecast.is_empty:
                yield ConfigError(f"{place.position} lies in the grid's outer {BORDER_POINTS} points, which are empty")
            else:
                yield replace(forecast, name=place.name)

    def read(self, points: GridPoints, leads: Sequence[int], read_grib: GribReader) -> list[LeadAtPoints]:
        """In order. A lead that cannot be read is left out with a warning, unless that leaves none."""
        stored = [self._in_zarr[lead] for lead in leads if lead in self._in_zarr]
        from_zarr = partial(_from_zarr, points.grid, PointsByTile.of(points.rows, points.columns))
        if self._product_store.store.is_remote or len(points.rows) > 1:
            with ThreadPoolExecutor(_READERS) as threads:
                found = list(filter(None, threads.map(from_zarr, stored)))
        else:
            found = list(filter(None, map(from_zarr, stored)))
        others = sorted({*leads} - {lead.lead_hours for lead in found})
        windows = [Window(lead, self._period_hours) for lead in others]
        from_grib = read_grib(self._product_store, self._init_time, windows, points) if windows else []
        found += [lead for lead in from_grib if isinstance(lead, LeadAtPoints)]
        errors = [error for error in from_grib if isinstance(error, InputError)]
        if errors and not found:
            raise errors[0]
        for error in errors:
            log.warning("leaving out a lead", error=str(error))
        return sorted(found, key=lambda lead: lead.lead_hours)

    def _forecasts(self, points: GridPoints, leads: Sequence[LeadAtPoints]) -> Iterator[PointForecast]:
        simulated = any(lead.simulated for lead in leads)
        latitudes, longitudes = points.grid.position(points.rows.astype(float), points.columns.astype(float))
        positions = zip(latitudes.tolist(), longitudes.tolist(), strict=True)
        for position, *hours in zip(positions, *map(_hour_at_each_point, leads), strict=True):
            latitude, longitude = (round(degrees, 4) for degrees in position)
            yield PointForecast(self._init_time, latitude, longitude, simulated, hours, self._period_hours)


def nearest_point(grid: Grid, latitude: float, longitude: float) -> tuple[int, int]:
    position = Place(latitude, longitude).position
    if not (abs(latitude) <= 90 and -180 <= longitude <= 360):
        raise ConfigError(f"{position} is not a latitude and a longitude, in that order")
    if (point := grid.nearest(latitude, longitude)) is None:
        raise ConfigError(f"{position} lies outside the grid ({grid}); west and south are negative")
    return point


def plain_values(values: Floats) -> Any:
    """As lists, with None for NaN."""
    is_missing = np.isnan(values)
    return (np.where(is_missing, np.array(None), values) if np.count_nonzero(is_missing) else values).tolist()


def _nearest_or_refusal(grid: Grid, place: Place) -> tuple[int, int] | ConfigError:
    try:
        return nearest_point(grid, place.latitude, place.longitude)
    except ConfigError as error:
        return error.with_traceback(None)


def _hour_at_each_point(lead: LeadAtPoints) -> Iterator[PointHour]:
    for first in range(0, lead.values.shape[1], _PLACES_AT_A_TIME):
        for values in plain_values(lead.values[:, first : first + _PLACES_AT_A_TIME].T):
            yield PointHour(lead.lead_hours, lead.method, dict(zip(lead.layers, values, strict=True)))


def _joined(by_region: Sequence[PointForecast | ConfigError]) -> PointForecast | ConfigError:
    """One place's hours from every region that has it."""
    if not (found := [each for each in by_region if isinstance(each, PointForecast)]):
        return by_region[-1]
    hours = sorted((hour for each in found for hour in each.hours), key=lambda hour: hour.lead_hours)
    return replace(found[0], hours=hours, simulated=any(each.simulated for each in found))


def _is_in_border(grid: Grid, point: tuple[int, int]) -> bool:
    return not all(BORDER_POINTS <= index < side - BORDER_POINTS for index, side in zip(point, grid.shape, strict=True))


def _from_zarr(grid: Grid, points: PointsByTile, lead: ZarrLead) -> LeadAtPoints | None:
    """None if the GRIB2 must be read instead."""
    if not grid.matches(lead.grid):
        return None
    try:
        values = lead.at(points)
    except InputError as error:
        log.warning("reading the GRIB2 instead", error=str(error))
        return None
    return LeadAtPoints(lead.record.lead_hours, lead.record.method, lead.record.simulated, lead.layers, values)

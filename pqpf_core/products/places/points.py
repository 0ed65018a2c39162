"""A run's values at single places, from every lead whose grid covers them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import structlog

from pqpf_core.arrays import Floats
from pqpf_core.errors import ConfigError, InputError
from pqpf_core.forecast import BORDER_POINTS, Method
from pqpf_core.grids.grid import Grid
from pqpf_core.products.layers import Layer, in_product_order
from pqpf_core.products.manifest import product_key
from pqpf_core.products.places.lists import Place
from pqpf_core.products.places.locating import LocatedPlaces
from pqpf_core.products.product_store import ProductStore
from pqpf_core.products.reading.grid_points import GridPoints, LeadAtPoints, Locations, Unpacker, read_points
from pqpf_core.products.reading.run import Lead, LeftOut, find_run
from pqpf_core.products.reading.unpacking import UnpackingProcesses
from pqpf_core.windows import ForecastKey

log = structlog.get_logger()

NOT_COVERED = "on a grid that does not cover the place"

_READERS = 8
"""Threads, for a bucket's latency or for unpacking many tiles or maps."""

_PLACES_AT_A_TIME = 256
"""As Python's objects, values take about ten times the memory that they do in an array."""


@dataclass(frozen=True)
class PointHour:
    lead_hours: int
    method: Method
    values: dict[Layer, float | None]
    """In percent or mm; None where the input was missing."""
    unproven_mm: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class PointForecast:
    init_time: datetime
    latitude: float
    """Of the first hour's grid point, not of the place asked for."""
    longitude: float
    simulated: bool
    hours: list[PointHour]
    period_hours: int
    """Each of the `hours` stands for the total of so many, up to its lead."""
    left_out: list[LeftOut]
    name: str | None
    """Of the place, if it came from a list."""
    layers_of_list: Sequence[Layer] = field(compare=False)
    """Those of all the places that were read with this one."""

    @cached_property
    def layers(self) -> list[Layer]:
        return in_product_order(set().union(*(hour.values for hour in self.hours)))


class _AtGridPoint(NamedTuple):
    """One place, in those leads that share a grid."""

    position: tuple[float, float]
    simulated: bool
    hours: list[PointHour]


class RunPoints:
    """A run's hours, or its totals of one length, as they were when this was made. Several threads may share it."""

    def __init__(self, product_store: ProductStore, init_time: datetime, period_hours: int = 1) -> None:
        self._store, self._init_time, self._period_hours = product_store.store, init_time, period_hours
        run = find_run(self._store, init_time, period_hours)
        self.leads, self._withdrawn = run.leads, run.withdrawn

    def lead(self, lead_hours: int) -> Lead:
        for lead in self.leads:
            if lead.key.lead_hours == lead_hours:
                return lead
        # It may have been published since.
        key = ForecastKey(self._init_time, lead_hours, self._period_hours)
        return Lead(self._store, key, product_key(*key))

    def grid_of(self, lead_hours: int) -> Grid:
        lead = self.lead(lead_hours)
        return lead.read(from_zarr=lambda stored: stored.grid, from_grib=lambda: lead.product().grid)

    def at_place(self, latitude: float, longitude: float, unpack: Unpacker | None = None) -> PointForecast:
        """At the nearest grid point. Refuses a place that has no forecast."""
        (found,) = self.at_places([Place(latitude, longitude)], unpack)
        if isinstance(found, ConfigError):
            raise found
        return found

    def at_places(
        self, places: Sequence[Place], unpack: Unpacker | None = None
    ) -> Iterator[PointForecast | ConfigError]:
        """For each place in turn, the forecast at the nearest grid point, or why it has none.

        Every product is read once, before the first answer. The answers are made as they are taken.
        """
        located = LocatedPlaces(places)
        needs_processes = unpack is None and not all(lead.in_zarr for lead in self.leads)
        with closing(UnpackingProcesses()) as processes:
            read = self.read(located, self.leads, unpack or processes, in_threads=needs_processes or len(places) > 1)
        found, left_out = self.sorted_out(read)
        return self._answers(located, found, left_out)

    def _answers(
        self, located: LocatedPlaces, found: Sequence[LeadAtPoints], left_out: list[LeftOut]
    ) -> Iterator[PointForecast | ConfigError]:
        leads_by_points = defaultdict(list)
        for lead in found:
            leads_by_points[lead.points].append(lead)
        layers = in_product_order({layer for lead in found if lead.points for layer in lead.layers})
        by_grid = [_at_each_place(located, points, leads) for points, leads in leads_by_points.items()]
        for place, *on_each_grid in zip(located.places, *by_grid, strict=True):
            covering, uncovered = [], []
            for on_grid, leads in zip(on_each_grid, leads_by_points.values(), strict=True):
                if isinstance(on_grid, ConfigError):
                    uncovered += [LeftOut(lead.lead_hours, NOT_COVERED) for lead in leads]
                else:
                    covering.append(on_grid)
            if not covering:
                yield on_each_grid[-1]
                continue
            latitude, longitude = covering[0].position
            yield PointForecast(
                init_time=self._init_time,
                latitude=round(latitude, 4),
                longitude=round(longitude, 4),
                simulated=any(each.simulated for each in covering),
                hours=sorted((hour for each in covering for hour in each.hours), key=lambda hour: hour.lead_hours),
                period_hours=self._period_hours,
                left_out=sorted(left_out + uncovered),
                name=place.name,
                layers_of_list=layers,
            )

    def read(
        self, locations: Locations, leads: Sequence[Lead], unpack: Unpacker, *, in_threads: bool = False
    ) -> list[LeadAtPoints | LeftOut]:
        """In order. A lead that cannot be read is left out, unless that leaves none."""
        errors = {}

        def read_lead(lead: Lead) -> LeadAtPoints | LeftOut:
            try:
                return read_points(lead, locations, unpack)
            except InputError as error:
                errors[lead] = error
                return LeftOut.unreadable(lead.key.lead_hours, error)

        if in_threads or self._store.is_remote:
            with ThreadPoolExecutor(_READERS) as threads:
                read = list(threads.map(read_lead, leads))
        else:
            read = list(map(read_lead, leads))
        if len(errors) == len(leads):
            raise errors[leads[0]]
        for error in errors.values():
            log.warning("leaving out a lead", error=str(error))
        return read

    def sorted_out(self, read: Sequence[LeadAtPoints | LeftOut]) -> tuple[list[LeadAtPoints], list[LeftOut]]:
        """The leads that were read, and all those of the run that no place gets."""
        found = [lead for lead in read if isinstance(lead, LeadAtPoints)]
        return found, self._withdrawn + [lead for lead in read if isinstance(lead, LeftOut)]


def plain_values(values: Floats) -> Any:
    """As lists, with None for NaN."""
    is_missing = np.isnan(values)
    return (np.where(is_missing, np.array(None), values) if np.count_nonzero(is_missing) else values).tolist()


def _at_each_place(
    located: LocatedPlaces, points: GridPoints, leads: Sequence[LeadAtPoints]
) -> Iterator[_AtGridPoint | ConfigError]:
    simulated = any(lead.simulated for lead in leads)
    at_each_point = zip(points.positions(), *map(_hour_at_each_point, leads), strict=True)
    for place, point in zip(located.places, located.nearest[points.grid], strict=True):
        if isinstance(point, ConfigError):
            yield point
            continue
        position, *hours = next(at_each_point)
        if _is_in_border(points.grid, point) and all(value is None for hour in hours for value in hour.values.values()):
            yield ConfigError(f"{place.position} lies in the grid's outer {BORDER_POINTS} points, which are empty")
        else:
            yield _AtGridPoint(position, simulated, hours)


def _hour_at_each_point(lead: LeadAtPoints) -> Iterator[PointHour]:
    for first in range(0, len(lead.points), _PLACES_AT_A_TIME):
        for values in plain_values(lead.values[:, first : first + _PLACES_AT_A_TIME].T):
            yield PointHour(lead.lead_hours, lead.method, dict(zip(lead.layers, values, strict=True)), lead.unproven_mm)


def _is_in_border(grid: Grid, point: tuple[int, int]) -> bool:
    return not all(BORDER_POINTS <= index < side - BORDER_POINTS for index, side in zip(point, grid.shape, strict=True))

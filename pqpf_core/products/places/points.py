"""A timeline's values at single places, from every lead whose grid covers them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import structlog

from pqpf_core.arrays import Floats
from pqpf_core.errors import ConfigError, InputError
from pqpf_core.forecast import Method
from pqpf_core.products.layers import Layer, in_product_order
from pqpf_core.products.places.lists import Place
from pqpf_core.products.places.locating import LocatedPlaces, in_border_error, is_in_border
from pqpf_core.products.reading.grid_points import GridPoints, LeadAtPoints, Locations, Unpacker, read_points
from pqpf_core.products.reading.run import Lead, LeftOut, why_unreadable
from pqpf_core.products.reading.timeline import Cautions, Timeline
from pqpf_core.products.reading.unpacking import UnpackingProcesses
from pqpf_core.times import HOUR

log = structlog.get_logger()

NOT_COVERED = "on a grid that does not cover the place"

READERS = 8
"""Threads, for a bucket's latency or for unpacking many tiles or maps."""

_PLACES_AT_A_TIME = 256
"""As Python's objects, values take about ten times the memory that they do in an array."""


@dataclass(frozen=True)
class PointHour:
    init_time: datetime
    lead_hours: int
    method: Method
    values: dict[Layer, float | None]
    """In percent or mm; None where the input was missing."""
    unproven_mm: tuple[float, ...]
    run_before: "PointHour | None" = None
    """In the current forecast, the same hour as the next newest run had it."""

    @property
    def valid_time(self) -> datetime:
        return self.init_time + self.lead_hours * HOUR

    def change(self, layer: Layer) -> float | None:
        now, before = self.values.get(layer), self.run_before.values.get(layer) if self.run_before else None
        return None if now is None or before is None else round(now - before, layer.decimals)


@dataclass(frozen=True, kw_only=True)
class PointForecast:
    init_time: datetime
    """Of the newest run among its hours."""
    is_current: bool
    latitude: float
    """Of the first hour's grid point, not of the place asked for."""
    longitude: float
    simulated: bool
    hours: list[PointHour]
    period_hours: int
    """Each of the `hours` stands for the total of so many, up to its lead."""
    left_out: list[LeftOut]
    cautions: Cautions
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


class LeadsAtPoints(NamedTuple):
    found: dict[Lead, LeadAtPoints]
    left_out: list[LeftOut]
    """What no place gets."""


class PlaceReader:
    """Several threads may share it."""

    def __init__(self, timeline: Timeline) -> None:
        timeline.refuse_if_empty()
        self._timeline = timeline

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
        located, leads = LocatedPlaces(places), [*self._timeline.leads, *self._timeline.runs_before.values()]
        needs_processes = unpack is None and not all(lead.in_zarr for lead in leads)
        with closing(UnpackingProcesses()) as processes:
            read = self.read(located, leads, unpack or processes, in_threads=needs_processes or len(places) > 1)
        return self._answers(located, read)

    def _answers(self, located: LocatedPlaces, read: LeadsAtPoints) -> Iterator[PointForecast | ConfigError]:
        timeline, shown = self._timeline, set(self._timeline.leads)
        leads_by_points: dict[GridPoints, dict[Lead, LeadAtPoints]] = defaultdict(dict)
        for lead, found in read.found.items():
            leads_by_points[found.points][lead] = found
        layers = in_product_order({layer for found in read.found.values() if found.points for layer in found.layers})
        by_grid = [_at_each_place(located, points, leads) for points, leads in leads_by_points.items()]
        for place, *on_each_grid in zip(located.places, *by_grid, strict=True):
            covering, left_out = [], list(read.left_out)
            for on_grid, leads in zip(on_each_grid, leads_by_points.values(), strict=True):
                if isinstance(on_grid, ConfigError):
                    left_out += [timeline.left_out(lead, NOT_COVERED) for lead in leads if lead in shown]
                else:
                    covering.append(on_grid)
            if not covering:
                yield on_each_grid[-1]
                continue
            (latitude, longitude), hours = covering[0].position, _newest_of_each_hour(covering)
            lack = ("Some published products are left out.",) if left_out else ()
            yield PointForecast(
                init_time=max(hour.init_time for hour in hours),
                is_current=timeline.is_current,
                latitude=round(latitude, 4),
                longitude=round(longitude, 4),
                simulated=any(each.simulated for each in covering),
                hours=hours,
                period_hours=timeline.period_hours,
                left_out=sorted(left_out),
                cautions=replace(timeline.cautions, partial=timeline.cautions.partial + lack),
                name=place.name,
                layers_of_list=layers,
            )

    def read(
        self, locations: Locations, leads: Sequence[Lead], unpack: Unpacker, *, in_threads: bool = False
    ) -> LeadsAtPoints:
        """In order. A lead that cannot be read is left out, unless that leaves none."""

        def read_lead(lead: Lead) -> LeadAtPoints | InputError:
            try:
                return read_points(lead, locations, unpack)
            except InputError as error:
                return error

        if in_threads or leads[0].store.is_remote:
            with ThreadPoolExecutor(READERS) as threads:
                read = dict(zip(leads, threads.map(read_lead, leads), strict=True))
        else:
            read = {lead: read_lead(lead) for lead in leads}
        errors = {lead: error for lead, error in read.items() if isinstance(error, InputError)}
        if len(errors) == len(leads):
            raise errors[leads[0]]
        left_out = list(self._timeline.withdrawn)
        for lead, error in errors.items():
            log.warning("leaving out a lead", error=str(error))
            if lead in self._timeline.leads:
                left_out.append(self._timeline.left_out(lead, why_unreadable(error)))
        return LeadsAtPoints({lead: found for lead, found in read.items() if isinstance(found, LeadAtPoints)}, left_out)


def _newest_of_each_hour(on_each_grid: Sequence[_AtGridPoint]) -> list[PointHour]:
    """In order of time, each with the one before it."""
    newest: dict[datetime, PointHour] = {}
    for hour in sorted((hour for each in on_each_grid for hour in each.hours), key=lambda hour: hour.init_time):
        before = newest.get(valid_time := hour.valid_time)
        newest[valid_time] = replace(hour, run_before=before) if before else hour
    return [newest[valid_time] for valid_time in sorted(newest)]


def plain_values(values: Floats) -> Any:
    """As lists, with None for NaN."""
    is_missing = np.isnan(values)
    return (np.where(is_missing, np.array(None), values) if np.count_nonzero(is_missing) else values).tolist()


def _at_each_place(
    located: LocatedPlaces, points: GridPoints, leads: dict[Lead, LeadAtPoints]
) -> Iterator[_AtGridPoint | ConfigError]:
    simulated = any(found.simulated for found in leads.values())
    at_each_point = zip(points.positions(), *map(_hour_at_each_point, leads, leads.values()), strict=True)
    for place, point in zip(located.places, located.nearest[points.grid], strict=True):
        if isinstance(point, ConfigError):
            yield point
            continue
        position, *hours = next(at_each_point)
        if is_in_border(points.grid, point) and all(value is None for hour in hours for value in hour.values.values()):
            yield in_border_error(place)
        else:
            yield _AtGridPoint(position, simulated, hours)


def _hour_at_each_point(lead: Lead, found: LeadAtPoints) -> Iterator[PointHour]:
    unproven_mm = lead.record.unproven_mm if lead.record else ()
    for first in range(0, len(found.points), _PLACES_AT_A_TIME):
        for values in plain_values(found.values[:, first : first + _PLACES_AT_A_TIME].T):
            by_layer = dict(zip(found.layers, values, strict=True))
            yield PointHour(lead.key.init_time, found.lead_hours, found.method, by_layer, unproven_mm)

"""Reading a timeline's chances at the points of some areas."""

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from datetime import datetime
from functools import partial

import numpy as np
import structlog

from pqpf_core.arrays import Mask
from pqpf_core.errors import ConfigError, InputError, MissingHoursError
from pqpf_core.grids.grid import Grid
from pqpf_core.method.scenarios import THRESHOLDS_NEEDED, HourChances, has_enough_thresholds
from pqpf_core.products.areas.chances import AreaChances, PublishedHour
from pqpf_core.products.areas.locating import AreaOnGrid, locate
from pqpf_core.products.areas.period import describe_missing
from pqpf_core.products.areas.shapes import Area
from pqpf_core.products.places.points import READERS
from pqpf_core.products.reading.grid_points import GridPoints, LeadAtPoints, Unpacker, read_points
from pqpf_core.products.reading.run import Lead, why_unreadable
from pqpf_core.products.reading.timeline import Timeline
from pqpf_core.products.reading.unpacking import UnpackingProcesses
from pqpf_core.times import format_time

log = structlog.get_logger()

MOST_POINTS_IN_ALL = 200_000


def read_chances(
    timeline: Timeline, areas: Sequence[Area], valid_times: Sequence[datetime], unpack: Unpacker | None = None
) -> AreaChances:
    """Each product is read once. In the current forecast, the run before stands in for one that cannot be."""
    leads = [lead for lead in timeline.leads if lead.key.valid_time in valid_times]
    if not leads:
        raise MissingHoursError(describe_missing(timeline, valid_times))
    grid = _first_grid([*leads, *filter(None, map(timeline.runs_before.get, valid_times))])
    located = {area: _located_or_refusal(area, grid) for area in areas}
    of_each = (each.points for each in located.values() if isinstance(each, AreaOnGrid))
    points = np.unique(np.concatenate([np.empty(0, int), *of_each]))
    if len(points) > MOST_POINTS_IN_ALL:
        limit = f"{len(points):,} grid points in all, over the limit of {MOST_POINTS_IN_ALL:,}"
        raise ConfigError(f"the areas have {limit}; ask for fewer at once")
    locations = _SamePoints(GridPoints(grid, *np.divmod(points, grid.nx)))
    with closing(UnpackingProcesses()) as processes:
        in_threads = leads[0].store.is_remote or not all(lead.in_zarr for lead in leads)
        read = partial(_read_hour, timeline, locations, unpack or processes)
        with ThreadPoolExecutor(READERS if in_threads else 1) as threads:
            results = list(threads.map(read, leads))
    hours = [each for each in results if isinstance(each, PublishedHour)]
    errors = [each for each in results if isinstance(each, InputError)]
    if not hours:
        raise errors[0]
    return AreaChances(
        grid=grid,
        valid_times=valid_times,
        hours=hours,
        timeline=timeline,
        unreadable=[f"{why_unreadable(error)}." for error in errors],
        located=located,
        points=points,
    )


class _SamePoints:
    """`Locations` that keep their places through a change of grid, so that a point's hours can be added up."""

    def __init__(self, points: GridPoints) -> None:
        self._own, self._lock = points, threading.Lock()
        self._on: dict[Grid, GridPoints] = {}
        self.is_covered: dict[GridPoints, Mask] = {points: np.ones(len(points), bool)}

    def on(self, grid: Grid) -> GridPoints:
        with self._lock:
            if grid not in self._on:
                self._on[grid] = self._own if grid.matches(self._own.grid) else self._nearest(grid)
            return self._on[grid]

    def _nearest(self, grid: Grid) -> GridPoints:
        nearest = [grid.nearest(*position) for position in self._own.positions()]
        points = GridPoints.of(grid, [point for point in nearest if point])
        self.is_covered[points] = np.array([point is not None for point in nearest], bool)
        return points


def _first_grid(leads: Sequence[Lead]) -> Grid:
    for lead in leads[:-1]:
        with suppress(InputError):
            return lead.grid()
    return leads[-1].grid()


def _located_or_refusal(area: Area, grid: Grid) -> AreaOnGrid | ConfigError:
    try:
        return locate(area, grid)
    except ConfigError as error:
        return error


def _read_hour(timeline: Timeline, locations: _SamePoints, unpack: Unpacker, lead: Lead) -> PublishedHour | InputError:
    errors: list[InputError] = []
    for each in filter(None, [lead, timeline.runs_before.get(lead.key.valid_time)]):
        try:
            hour = _hour(each, read_points(each, locations, unpack), locations)
        except InputError as error:
            log.warning("leaving out a lead", error=str(error))
            errors.append(error)
        else:
            stands_in_for = timeline.left_out(lead, why_unreadable(errors[0])).reason if errors else None
            return hour._replace(stands_in_for=stands_in_for)
    return errors[0]


def _hour(lead: Lead, found: LeadAtPoints, locations: _SamePoints) -> PublishedHour:
    layers = sorted(layer for layer in found.layers if layer.kind == "probability")
    thresholds_mm = [layer.level for layer in layers]
    if not has_enough_thresholds(thresholds_mm):
        run, has = format_time(lead.key.init_time), ", ".join(f"{each:g}" for each in thresholds_mm)
        raise ConfigError(f"{THRESHOLDS_NEEDED}, but run {run} has {has} mm; add to products.thresholds")
    is_covered = locations.is_covered[found.points]
    probabilities = np.full((len(layers), len(is_covered)), np.nan, np.float32)
    probabilities[:, is_covered] = found.values[[found.layers.index(layer) for layer in layers]] / 100
    return PublishedHour(lead, found.method, found.simulated, HourChances(thresholds_mm, probabilities))

"""The published chances at the points of some areas, with all that a reader must know of their scenarios."""

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from typing import NamedTuple

import numpy as np
import structlog

from pqpf_core.arrays import Integers, Mask
from pqpf_core.errors import ConfigError, InputError, MissingHoursError
from pqpf_core.forecast import Method
from pqpf_core.grids.grid import Grid
from pqpf_core.method.correlations import DEFAULT_CORRELATIONS, Correlations
from pqpf_core.method.scenarios import THRESHOLDS_NEEDED, HourChances, Scenarios, has_enough_thresholds
from pqpf_core.products.areas.locating import AreaOnGrid, locate
from pqpf_core.products.areas.period import describe_missing
from pqpf_core.products.areas.shapes import Area
from pqpf_core.products.places.points import READERS
from pqpf_core.products.reading.grid_points import GridPoints, LeadAtPoints, Unpacker, read_points
from pqpf_core.products.reading.run import Lead, why_unreadable
from pqpf_core.products.reading.timeline import Timeline
from pqpf_core.products.reading.unpacking import UnpackingProcesses
from pqpf_core.times import format_time, hours_since_1970

log = structlog.get_logger()

MOST_POINTS_IN_ALL = 200_000
MOST_MEMBERS = 10_000


class PublishedHour(NamedTuple):
    lead: Lead
    method: Method
    simulated: bool
    chances: HourChances
    """At the points of all the areas. NaN where it has no forecast."""
    stands_in_for: str | None = None
    """Which newer product could not be read, and why."""

    @property
    def proven_up_to_mm(self) -> float:
        """The reference has no fit to be proven, and without a manifest nothing is known to be."""
        if self.method is Method.REFERENCE or (record := self.lead.record) is None:
            return 0.0
        return max((each for each in self.chances.thresholds_mm if each not in record.unproven_mm), default=0.0)


class AreaScenarios(NamedTuple):
    scenarios: Scenarios
    points: Integers
    """Those with a forecast for every hour, as indices into the flattened grid."""
    share_covered: float
    parts_left_out: int

    @property
    def cautions(self) -> list[str]:
        cautions = []
        if self.share_covered < 1:
            percent = np.clip(round(100 * self.share_covered), 1, 99)
            cautions.append(f"Only {percent}% of the area has a forecast. The answer is for that part alone.")
        if self.parts_left_out:
            left_out = (
                f"The answer leaves out {self.parts_left_out} of the area's parts, as too small for a grid point."
            )
            cautions.append(f"{left_out} Ask about each as an area of its own.")
        return cautions


@dataclass(frozen=True, kw_only=True)
class AreaChances:
    grid: Grid
    valid_times: Sequence[datetime]
    """Of the hours that were asked for."""
    hours: Sequence[PublishedHour]
    """Those of them that have a product."""
    timeline: Timeline
    unreadable: Sequence[str]
    """Why some products could not be read."""
    located: dict[Area, AreaOnGrid | ConfigError]
    points: Integers

    @property
    def lack(self) -> str | None:
        """Which hours have no product."""
        present = {hour.lead.key.valid_time for hour in self.hours}
        missing = [time for time in self.valid_times if time not in present]
        return " ".join([describe_missing(self.timeline, missing), *self.unreadable[:1]]) if missing else None

    @property
    def old(self) -> Sequence[str]:
        return self.timeline.cautions.old

    @property
    def simulated(self) -> bool:
        return any(hour.simulated for hour in self.hours)

    @property
    def runs(self) -> list[datetime]:
        """The newest first."""
        return sorted({hour.lead.key.init_time for hour in self.hours}, reverse=True)

    @property
    def lowest_threshold_mm(self) -> float:
        return max(hour.chances.thresholds_mm[0] for hour in self.hours)

    @property
    def heaviest_hour_mm(self) -> float:
        return max(hour.chances.heaviest_mm for hour in self.hours)

    @property
    def proven_up_to_mm(self) -> float:
        return min(hour.proven_up_to_mm for hour in self.hours)

    @property
    def fitted_correlations(self) -> Correlations | None:
        """Those of the newest run that has any."""
        newest_first = sorted((hour.lead for hour in self.hours), key=lambda lead: lead.key.init_time, reverse=True)
        return next(
            (lead.record.correlations for lead in newest_first if lead.record and lead.record.correlations), None
        )

    @property
    def cautions(self) -> list[str]:
        """Those that hold for every area."""
        cautions = [*self.old, *filter(None, [self.lack])]
        if replaced := [hour.stands_in_for for hour in self.hours if hour.stands_in_for]:
            cautions.append(
                f"The run before stands in for {len(replaced)} of the products, such as that {replaced[0]}."
            )
        if count := sum(time <= self.timeline.made_at for time in self.valid_times):
            cautions.append(f"The window has hours that are past: {count} of {len(self.valid_times)}.")
        if count := sum(hour.method is Method.REFERENCE for hour in self.hours):
            cautions.append(
                f"The chances are uncalibrated in {count} of {len(self.hours)} hours: they are the reference's."
            )
        if self.fitted_correlations is None:
            cautions.append("The products have no fitted correlations, so the scenarios use the defaults.")
        return cautions

    def first_hours(self, count: int) -> "AreaChances":
        valid_times = self.valid_times[:count]
        hours = [hour for hour in self.hours if hour.lead.key.valid_time in valid_times]
        return replace(self, valid_times=valid_times, hours=hours)

    def refuse_missing_hours(self) -> None:
        if self.lack:
            raise MissingHoursError(self.lack)

    def scenarios(self, area: Area) -> AreaScenarios:
        """Raises `ConfigError` for an area that has none."""
        if isinstance(located := self.located[area], ConfigError):
            raise located
        own = np.searchsorted(self.points, located.points)
        own = own[~np.isnan(sum(hour.chances.probabilities[:, own].sum(axis=0) for hour in self.hours))]
        if not len(own):
            if len(located.points):
                raise ConfigError("it lies where the products have no forecast, as in the grid's border.")
            raise ConfigError(f"it lies outside the forecast ({self.grid}); west and south are negative.")
        rows, columns = np.divmod(self.points[own], self.grid.nx)
        scenarios = Scenarios(
            chances=[hour.chances._replace(probabilities=hour.chances.probabilities[:, own]) for hour in self.hours],
            hours=np.array([hours_since_1970(hour.lead.key.valid_time) for hour in self.hours]),
            positions_km=self.grid.in_space_km(rows, columns),
            correlations=self.fitted_correlations or DEFAULT_CORRELATIONS,
        )
        share_covered = round(located.share_inside * len(own) / len(located.points), 5)
        return AreaScenarios(scenarios, self.points[own], share_covered, located.parts_left_out)


def check_members(members: int, seed: int) -> None:
    if not 1 <= members <= MOST_MEMBERS:
        raise ConfigError(f"there can be 1 to {MOST_MEMBERS:,} members, not {members:,}")
    if seed < 0:
        raise ConfigError(f"a seed cannot be negative, as {seed} is")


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
            return (
                hour._replace(stands_in_for=timeline.left_out(lead, why_unreadable(errors[0])).reason)
                if errors
                else hour
            )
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

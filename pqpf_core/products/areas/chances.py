"""The published chances at the points of some areas, with all that a reader must know of their scenarios."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from pqpf_core.arrays import Integers
from pqpf_core.errors import ConfigError, MissingHoursError
from pqpf_core.forecast import Method
from pqpf_core.grids.grid import Grid
from pqpf_core.method.correlations import DEFAULT_CORRELATIONS, Correlations
from pqpf_core.method.scenarios import HourChances, Scenarios
from pqpf_core.products.areas.locating import AreaOnGrid
from pqpf_core.products.areas.period import describe_missing
from pqpf_core.products.areas.shapes import Area
from pqpf_core.products.reading.run import Lead
from pqpf_core.products.reading.timeline import Timeline, beyond_the_fit
from pqpf_core.times import hours_since_1970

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
        cautions = [*self.old, *filter(None, [self.lack]), *beyond_the_fit(hour.lead for hour in self.hours)]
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

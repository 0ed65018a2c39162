"""A forecast as a value: its probabilities, the method that made it, and the points that it covers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from enum import StrEnum
from typing import TYPE_CHECKING

import numpy as np

from pqpf_core.arrays import Floats, Mask
from pqpf_core.errors import InputError
from pqpf_core.field import Field
from pqpf_core.grids.grid import Grid
from pqpf_core.times import ALL_LEADS, HOUR, MAX_LEAD_HOURS

if TYPE_CHECKING:
    from pqpf_core.method.mixture import Mixture

THRESHOLDS_MM = (0.25, 1.0, 2.5, 5.0, 10.0, 25.0)
TOTAL_THRESHOLDS_MM = {
    3: (0.25, 1.0, 2.5, 5.0, 10.0, 25.0),
    6: (0.25, 1.0, 5.0, 10.0, 25.0, 50.0),
    12: (0.25, 1.0, 5.0, 10.0, 25.0, 50.0),
    24: (0.25, 1.0, 10.0, 25.0, 50.0, 100.0),
}
"""For each length in hours that a total can have."""

BORDER_POINTS = 16
"""Points this near the edge see padding instead of weather, and are not published."""


class Method(StrEnum):
    """Best first. Each is the fallback for the one before."""

    NETWORK = "network"
    REGRESSION = "regression"
    REFERENCE = "reference"

    def outranks(self, other: "Method") -> bool:
        return list(Method).index(self) < list(Method).index(other)


@dataclass(frozen=True, eq=False)
class Forecast:
    grid: Grid
    init_time: datetime
    lead_hours: int
    method: Method
    thresholds_mm: tuple[float, ...]
    probabilities: Floats
    """(threshold, y, x), from 0 to 1; NaN in the border and where an input is missing."""
    mixture: "Mixture | None" = None
    """The whole distribution, which the reference does not give."""
    simulated: bool = False
    notes: tuple[str, ...] = ()
    percentiles: tuple[int, ...] = ()
    amounts_mm: Floats | None = None
    """(percentile, y, x). The reference gives neither them nor the mean."""
    mean_mm: Floats | None = None
    period_hours: int = 1
    """The amounts are totals over so many hours, up to the valid time."""
    unproven_mm: tuple[float, ...] = ()
    """The thresholds for which the method's fit has not been shown to be right, mostly for lack of storms."""
    reference_share: float = 0.0
    """So much of the probabilities and the mean is the smoothed reference's, and not the `mixture`'s."""
    fitted_up_to_hours: int | None = None
    """The longest lead that the method was fitted on, if this lead is longer."""
    predictors: tuple[str, ...] = ()
    """The further predictors that went into it."""
    predictors_left_out: Mapping[str, str] = field(default_factory=dict)
    """Why, by the name of each other that the fit would have used."""

    @property
    def valid_time(self) -> datetime:
        return self.init_time + self.lead_hours * HOUR

    def fitted_up_to(self, longest_lead: int) -> "Forecast":
        """It says so if it lies beyond that lead."""
        if self.lead_hours <= longest_lead:
            return self
        note = f"the {self.method} was fitted on leads up to +{longest_lead} h, and this one lies beyond them"
        return replace(self, fitted_up_to_hours=longest_lead, notes=(*self.notes, note))


def publishable_points(grid: Grid) -> Mask:
    """Those inside the border. Of a region's grid, also only those over its bounds."""
    is_inside = np.zeros(grid.shape, bool)
    is_inside[BORDER_POINTS:-BORDER_POINTS, BORDER_POINTS:-BORDER_POINTS] = True
    is_published = np.zeros(grid.shape, bool)
    is_published[grid.published] = True
    return is_inside & is_published


def published_points(precipitation: Field) -> Mask:
    """The points inside the border and any region that have an amount; refuses an hour that cannot be published."""
    if precipitation.lead_hours not in ALL_LEADS:
        leads = f"{precipitation.lead_hours:+} h, but products run from +1 to +{MAX_LEAD_HOURS} h"
        raise InputError(precipitation.source, f"has a lead of {leads}")
    published = publishable_points(precipitation.grid) & ~np.isnan(precipitation.values)
    if not published.any():
        grid = f"its grid ({precipitation.grid})"
        raise InputError(precipitation.source, f"has no amount inside the {BORDER_POINTS}-point border of {grid}")
    return published

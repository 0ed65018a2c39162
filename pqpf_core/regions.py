"""Forecasting for a region: cutting the inputs down to what the methods need, and the forecast down to the bounds."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pqpf_core.arrays import WHOLE, Floats, Mask
from pqpf_core.errors import ConfigError
from pqpf_core.field import Field
from pqpf_core.forecast import BORDER_POINTS, Forecast
from pqpf_core.grids.grid import Grid
from pqpf_core.grids.regions import LatLonBounds, RegionGrid, bounds_of
from pqpf_core.method.reference import reference_reach
from pqpf_core.method.tiling import HALO, STRIDE
from pqpf_core.times import MAX_LEAD_HOURS

MARGIN_POINTS = max(HALO, reference_reach(MAX_LEAD_HOURS))
"""As far as the network and the reference look. The regression looks further, in a field's `uncut_values`."""


class _Side(NamedTuple):
    """Along one axis of the model's grid."""

    computed: range
    published: range

    @classmethod
    def covering(cls, places: Floats, points: int) -> "_Side":
        published = range(max(math.floor(places.min()), 0), min(math.ceil(places.max()) + 1, points))
        # The network pools in blocks, which must lie as they do on the whole grid.
        start = max(published.start - MARGIN_POINTS, 0) // STRIDE * STRIDE
        return cls(range(start, min(published.stop + MARGIN_POINTS, points)), published)

    @property
    def published_of_computed(self) -> tuple[int, int]:
        return self.published.start - self.computed.start, self.published.stop - self.computed.start


@lru_cache(maxsize=4)
def grid_for(model_grid: Grid, bounds: LatLonBounds | None) -> Grid:
    """The grid on which a site with these bounds works. Refuses bounds in which nothing could be published."""
    if bounds is None:
        return model_grid
    if not _lies_inside_border(model_grid, bounds).any():
        raise ConfigError(f"domain.bounds ({bounds}) lie outside {_describe_reach(model_grid)}")
    rows, columns = map(_Side.covering, bounds.located_on(model_grid), model_grid.shape)
    part = model_grid.part(
        np.s_[rows.computed.start : rows.computed.stop, columns.computed.start : columns.computed.stop]
    )
    return RegionGrid(
        **vars(part),
        model_grid=model_grid,
        bounds=bounds,
        first_row=rows.computed.start,
        first_column=columns.computed.start,
        published_rows=rows.published_of_computed,
        published_columns=columns.published_of_computed,
    )


@lru_cache(maxsize=4)
def shortfall(grid: Grid) -> str | None:
    """What to warn of, if the products can cover only some of the bounds."""
    if not isinstance(grid, RegionGrid) or _lies_inside_border(grid.model_grid, grid.bounds).all():
        return None
    return (
        f"part of domain.bounds ({grid.bounds}) gets no forecast, as it lies outside {_describe_reach(grid.model_grid)}"
    )


def cut_to_region(precipitation: Field, bounds: LatLonBounds | None) -> Field:
    """From the model's whole grid, or from another region of it."""
    if bounds == bounds_of(precipitation.grid):
        return precipitation
    grid, whole = grid_for(precipitation.grid.place_in_model_grid()[0], bounds), precipitation.model_values
    values = whole[grid.place_in_model_grid()[1]].copy()
    notes = (*precipitation.notes, *filter(None, [shortfall(grid)]))
    return replace(precipitation, values=values, grid=grid, uncut_values=whole if bounds else None, notes=notes)


def as_a_whole_domain(precipitation: Field) -> Field:
    """A region with its margin, as if that were all the model had. Forecasts then cover the margin too."""
    return replace(precipitation, grid=precipitation.grid.part(WHOLE), uncut_values=None)


def without_margin(forecast: Forecast) -> Forecast:
    """As it is published."""
    if not isinstance(forecast.grid, RegionGrid):
        return forecast
    published, mixture = forecast.grid.published, forecast.mixture
    maps = {name: getattr(forecast, name) for name in ("probabilities", "amounts_mm", "mean_mm")}
    cut = {name: values[..., *published] for name, values in maps.items() if values is not None}
    if mixture is not None:
        cut["mixture"] = replace(mixture, **{name: values[published] for name, values in mixture.parameters.items()})  # type: ignore[arg-type]
    return replace(forecast, grid=forecast.grid.part(published), **cut)


def with_margin(published: Forecast, region: RegionGrid | None) -> Forecast:
    """A product's probabilities, back on the grid on which they were made."""
    if region is None:
        return published
    probabilities = np.full((len(published.thresholds_mm), *region.shape), np.nan, np.float32)
    probabilities[:, *region.published] = published.probabilities
    return replace(published, grid=region, probabilities=probabilities)


def region_of(grid: Grid) -> RegionGrid | None:
    return grid if isinstance(grid, RegionGrid) else None


def other_region(fitted_for: LatLonBounds | None, used_for: LatLonBounds | None) -> str | None:
    """What to warn of, if a model is used where it has seen no weather. Without bounds, the whole grid is meant."""
    if fitted_for is None or (used_for is not None and fitted_for.contains(used_for)):
        return None
    return f"for {fitted_for}, but domain.bounds now asks for {used_for or 'the whole grid'}"


def _lies_inside_border(model_grid: Grid, bounds: LatLonBounds) -> Mask:
    rows, columns = bounds.located_on(model_grid)
    from_edge = np.minimum.reduce([rows, columns, model_grid.ny - 1 - rows, model_grid.nx - 1 - columns])
    return from_edge >= BORDER_POINTS


def _describe_reach(grid: Grid) -> str:
    rows, columns = (np.array([BORDER_POINTS, side - 1 - BORDER_POINTS], float) for side in grid.shape)
    south_west, north_east = (f"{lat:.1f}, {lon:.1f}" for lat, lon in zip(*grid.position(rows, columns), strict=True))
    return (
        f"the points that the model's grid can publish, whose corners are at {south_west} and {north_east}; "
        "west and south are negative"
    )

"""A region: bounds in degrees, and the part of a model's grid that is needed to forecast for them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from pqpf_core.arrays import Floats, Rectangle
from pqpf_core.grids.grid import Grid

_SAMPLES_A_SIDE = 257
"""A parallel is curved on most grids. Between so many points it is straight to a hundredth of a cell."""


class LatLonBounds(BaseModel):
    """In degrees. Across the date line, `east` goes on past 180."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    south: float = Field(ge=-90, le=90)
    north: float = Field(ge=-90, le=90)
    west: float = Field(ge=-180, le=360)
    east: float = Field(ge=-180, le=360)

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.south >= self.north:
            raise ValueError("south must be less than north")
        if self.west >= self.east:
            raise ValueError("west must be less than east; across the date line, write 170 to 190")
        return self

    def __str__(self) -> str:
        return f"latitudes {self.south:g} to {self.north:g}, longitudes {self.west:g} to {self.east:g}"

    def contains(self, other: "LatLonBounds") -> bool:
        own_west_to_other_east = (other.west - self.west) % 360 + other.east - other.west
        fits_east_to_west = own_west_to_other_east <= self.east - self.west + 1e-9
        return fits_east_to_west and self.south <= other.south and other.north <= self.north

    def located_on(self, grid: Grid) -> tuple[Floats, Floats]:
        """Fractional (row, column) of a fine mesh over the bounds, without what the projection cannot show."""
        sides = (self.south, self.north), (self.west, self.east)
        with np.errstate(invalid="ignore"):
            rows, columns = grid.locate(*np.meshgrid(*(np.linspace(*side, _SAMPLES_A_SIDE) for side in sides)))
        is_shown = np.isfinite(rows) & np.isfinite(columns)
        # Rounded, so that a bound that lies on a row of points does not take in the next row too.
        return rows[is_shown].round(6), columns[is_shown].round(6)


@dataclass(frozen=True)
class RegionGrid(Grid):
    """The model's own points over the bounds, and over a margin round them that is not published."""

    model_grid: Grid
    bounds: LatLonBounds
    first_row: int
    first_column: int
    """Of the model's grid, at this one's south-west point."""
    published_rows: tuple[int, int]
    published_columns: tuple[int, int]
    """Of this grid, each from a start up to a stop."""

    def __str__(self) -> str:
        return f"{self.ny} x {self.nx} points round {self.bounds}"

    @property
    def published(self) -> Rectangle:
        return slice(*self.published_rows), slice(*self.published_columns)

    def place_in_model_grid(self) -> tuple[Grid, Rectangle]:
        rows = slice(self.first_row, self.first_row + self.ny)
        return self.model_grid, (rows, slice(self.first_column, self.first_column + self.nx))


def bounds_of(grid: Grid) -> LatLonBounds | None:
    return grid.bounds if isinstance(grid, RegionGrid) else None


def place_within(grid: Grid, wider: Grid) -> Rectangle | None:
    """Which of the wider grid's points the grid has, if both are of one model and the wider one has them all."""
    (model_grid, own), (wider_model_grid, outer) = grid.place_in_model_grid(), wider.place_in_model_grid()
    rows, columns = (slice(a.start - b.start, a.stop - b.start) for a, b in zip(own, outer, strict=True))
    fits = rows.start >= 0 and columns.start >= 0 and rows.stop <= wider.ny and columns.stop <= wider.nx
    return (rows, columns) if fits and model_grid.matches(wider_model_grid) else None

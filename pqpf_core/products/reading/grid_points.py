"""Points of a grid, and one lead's values at them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeAlias

import numpy as np

from pqpf_core.arrays import Floats, Integers
from pqpf_core.forecast import Method
from pqpf_core.grids.grid import Grid
from pqpf_core.products.layers import Layer
from pqpf_core.products.manifest import LeadRecord
from pqpf_core.products.product import Product
from pqpf_core.products.reading.run import Lead
from pqpf_core.products.zarr.tiles import PointsByTile, ZarrLead


@dataclass(frozen=True, eq=False)
class GridPoints:
    grid: Grid
    rows: Integers
    columns: Integers

    @classmethod
    def of(cls, grid: Grid, points: Sequence[tuple[int, int]]) -> "GridPoints":
        return cls(grid, *np.array(points, int).reshape(-1, 2).T)

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def by_tile(self) -> PointsByTile:
        return PointsByTile.of(self.rows, self.columns)

    def positions(self) -> list[tuple[float, float]]:
        latitudes, longitudes = self.grid.position(self.rows.astype(float), self.columns.astype(float))
        return list(zip(latitudes.tolist(), longitudes.tolist(), strict=True))

    def on(self, grid: Grid) -> "GridPoints":
        if self.grid.matches(grid):
            return self
        nearest = (grid.nearest(*position) for position in self.positions())
        return GridPoints.of(grid, [point for point in nearest if point])


class Locations(Protocol):
    """Where to read. Each lead asks with its own grid, since that can change in mid-run."""

    def on(self, grid: Grid) -> GridPoints:
        """The nearest point for each location that the grid covers."""


@dataclass(frozen=True, eq=False)
class LeadAtPoints:
    lead_hours: int
    method: Method
    simulated: bool
    layers: Sequence[Layer]
    points: GridPoints
    values: Floats
    """(layer, point), in percent or mm, exactly in the product's decimals; NaN where the input was missing."""

    @classmethod
    def of(
        cls, about: Product | LeadRecord, layers: Sequence[Layer], points: GridPoints, values: Floats
    ) -> "LeadAtPoints":
        return cls(about.lead_hours, about.method, about.simulated, layers, points, values)


Unpacker: TypeAlias = Callable[[Lead, Locations], LeadAtPoints]
"""Takes the values from a lead's GRIB2, at the cost of unpacking whole maps."""


def read_points(lead: Lead, locations: Locations, unpack: Unpacker) -> LeadAtPoints:
    def from_zarr(stored: ZarrLead) -> LeadAtPoints:
        points = locations.on(stored.grid)
        values = stored.at(points.by_tile) if points else np.empty((len(stored.layers), 0))
        return LeadAtPoints.of(stored.record, stored.layers, points, values)

    return lead.read(from_zarr=from_zarr, from_grib=lambda: unpack(lead, locations))

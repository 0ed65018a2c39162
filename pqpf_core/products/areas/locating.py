"""Which points of a grid belong to an area."""

from typing import NamedTuple

import numpy as np
import shapely

from pqpf_core.arrays import Integers
from pqpf_core.errors import ConfigError
from pqpf_core.grids.grid import Grid
from pqpf_core.products.areas.shapes import Area, simple_parts, without_crossings

MOST_POINTS = 20_000
"""In one area: 180,000 km2 at 3 km."""

_BESIDE_CELLS = 1.5
_TORN_KM = 500
"""Edges are far shorter. One that comes out so long has crossed the line along which the projection is cut open."""


class AreaOnGrid(NamedTuple):
    points: Integers
    """Indices into the flattened grid. None of them if it lies outside."""
    share_inside: float
    parts_left_out: int
    """Those too small to hold a grid point, and not beside one of the area's."""


def locate(area: Area, grid: Grid) -> AreaOnGrid:
    """The points whose centres lie inside it, or else the nearest."""
    parts, drawn = simple_parts(area.geometry), parts_on_grid(area, grid)
    frame = shapely.box(-0.5, -0.5, grid.nx - 0.5, grid.ny - 0.5)
    polygons = shapely.union_all([part for part in drawn if part.area])
    inside = shapely.intersection(polygons, frame)
    lone = [part for part in drawn if not part.area]
    share = (inside.area + sum(map(frame.covers, lone))) / (polygons.area + len(lone)) if drawn else 0.0
    found = _centres_in(inside, grid) if inside.area else np.empty(0, int)
    if inside.area and not len(found):
        lone.append(inside.centroid if frame.covers(inside.centroid) else inside.representative_point())
    nearest = filter(None, (grid.nearest(*map(float, grid.position(point.y, point.x))) for point in lone))
    points = np.union1d(found, np.array([row * grid.nx + column for row, column in nearest], int))
    if len(points) > MOST_POINTS:
        raise ConfigError(f"it has {len(points):,} grid points, over the limit of {MOST_POINTS:,}.")
    centres = shapely.STRtree(shapely.points(*np.divmod(points, grid.nx)[::-1]))
    islands = [part for part in simple_parts(inside) if not len(centres.query(part, "dwithin", _BESIDE_CELLS))]
    return AreaOnGrid(points, share * min(len(drawn) / len(parts), 1), len(islands))


def parts_on_grid(area: Area, grid: Grid) -> list[shapely.Geometry]:
    """As (column, row), without the parts that its projection cannot show."""
    parts = []
    for part in simple_parts(area.geometry):
        drawn = shapely.transform(part, lambda points: np.column_stack(grid.locate(points[:, 1], points[:, 0])[::-1]))
        if not np.isfinite(shapely.get_coordinates(drawn)).all():
            continue
        if isinstance(drawn, shapely.Polygon):
            steps = np.diff(shapely.get_coordinates(drawn.exterior), axis=0)
            if np.hypot(*steps.T).max() * grid.spacing_km > _TORN_KM:
                continue
        parts += simple_parts(without_crossings(drawn))
    return parts


def _centres_in(geometry: shapely.Geometry, grid: Grid) -> Integers:
    left, bottom, right, top = geometry.bounds
    rows, columns = np.meshgrid(*(np.arange(np.ceil(a), b, dtype=int) for a, b in ((bottom, top), (left, right))))
    shapely.prepare(geometry)
    return (rows * grid.nx + columns)[shapely.contains_xy(geometry, columns, rows)]

"""What tells a reader where on the map they are: landmarks in a part of it, and places by name or position."""

from datetime import datetime
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from daemon.runtime.web import Request
from daemon.viewer import query
from daemon.viewer.paths import in_picture, svg_path
from daemon.viewer.towns import Towns
from pqpf_core.arrays import Floats
from pqpf_core.grids.grid import Grid, on_sphere
from pqpf_core.pictures.outlines import counties, rivers
from pqpf_core.products.manifest import product_key
from pqpf_core.products.places.locating import nearest_point
from pqpf_core.products.product_store import ProductStore

_MOST_FOUND = 8
_TOWNS_ACROSS = 40
"""A box is cut into so many parts each way, and gives the largest town of each. Suburbs then crowd out no country."""

_WIDEST_KM = {"rivers": 4000, "counties": 1500}
"""In a larger box they would only be clutter."""

_towns = lru_cache(maxsize=2)(Towns)


class _Box(NamedTuple):
    """In the picture's pixels."""

    left: float
    top: float
    right: float
    bottom: float


class Geography:
    """A request names a product, and is answered on its grid."""

    def __init__(self, product_store: ProductStore) -> None:
        self._product_store = product_store
        self._grid_of_file = lru_cache(maxsize=256)(self._read_grid)

    def landmarks(self, request: Request) -> dict[str, Any]:
        grid = self.grid(request)
        left, top = query.number(request, "left", 0, grid.nx - 1), query.number(request, "top", 0, grid.ny - 1)
        right = query.number(request, "right", left + 1, grid.nx)
        bottom = query.number(request, "bottom", top + 1, grid.ny)
        box = _Box(left, top, right, bottom)
        side_km = max((right - left) / grid.aspect, bottom - top) * grid.spacing_km
        paths = {kind: _path_in(box, kind, grid) if side_km <= widest else "" for kind, widest in _WIDEST_KM.items()}
        return {"towns": _towns_in(box, grid), "cell_width_km": _cell_width_km(box, grid), **paths}

    def search(self, request: Request) -> dict[str, Any]:
        found = _towns(self.grid(request)).named(request.query.get("name", ""))[:_MOST_FOUND]
        return {"towns": [{"name": t.full_name, "latitude": t.latitude, "longitude": t.longitude} for t in found]}

    def place(self, request: Request) -> dict[str, Any]:
        """From a position or from a grid point: both, and the nearest town."""
        grid = self.grid(request)
        if "row" in request.query:
            row = int(query.number(request, "row", 0, grid.ny - 1))
            column = int(query.number(request, "column", 0, grid.nx - 1))
            latitude, longitude = map(float, grid.position(row, column))
        else:
            latitude, longitude = query.position(request)
            row, column = nearest_point(grid, latitude, longitude)
        near = None
        if nearest := _towns(grid).nearest(latitude, longitude):
            town, distance_km = nearest
            near = {"name": town.full_name, "distance_km": round(distance_km, 1)}
        position = {"latitude": round(latitude, 5), "longitude": round((longitude + 180) % 360 - 180, 5)}
        return {"row": row, "column": column, **position, "near": near}

    def grid(self, request: Request) -> Grid:
        key = query.run(request), query.lead(request), query.period(request)
        return self._grid_of_file(*key, self._product_store.store.stat(product_key(*key)))

    def _read_grid(self, run: datetime, lead_hours: int, period_hours: int, _version: object) -> Grid:
        return self._product_store.product(run, lead_hours, period_hours).grid


def _towns_in(box: _Box, grid: Grid) -> list[dict[str, Any]]:
    """The largest first."""
    towns = _towns(grid)
    points = in_picture(towns.points, grid)
    shares = (points - (box.left, box.top)) / (box.right - box.left, box.bottom - box.top)
    inside = np.flatnonzero(((shares >= 0) & (shares < 1)).all(axis=1))
    parts = (shares[inside] * _TOWNS_ACROSS).astype(int) @ (1, _TOWNS_ACROSS)
    _, firsts = np.unique(parts, return_index=True)
    found = []
    for index in inside[np.sort(firsts)]:
        town, (x, y) = towns.all[index], points[index].round(2)
        found.append({"name": town.name, "population": town.population, "x": x, "y": y})
    return found


def _path_in(box: _Box, kind: str, grid: Grid) -> str:
    lines, boxes = _lines_with_boxes(kind, grid)
    left, top, right, bottom = boxes.T
    touches = (right >= box.left) & (left <= box.right) & (bottom >= box.top) & (top <= box.bottom)
    # No finer than a screen can show.
    decimals = 1 if box.right - box.left > 150 else 2
    return svg_path((lines[index] for index in np.flatnonzero(touches)), grid, decimals=decimals)


@lru_cache(maxsize=4)
def _lines_with_boxes(kind: str, grid: Grid) -> tuple[list[Floats], Floats]:
    lines = rivers(grid) if kind == "rivers" else counties(grid)
    pictured = (in_picture(line, grid) for line in lines)
    return lines, np.array([(*line.min(axis=0), *line.max(axis=0)) for line in pictured]).reshape(-1, 4)


def _cell_width_km(box: _Box, grid: Grid) -> float:
    """In the middle of the box, since a projection's scale changes from place to place."""
    row, column = grid.ny - 0.5 - (box.top + box.bottom) / 2, (box.left + box.right) / 2 - 0.5
    west, east = on_sphere(*grid.position(np.full(2, row), column + np.array([-0.5, 0.5]))).T
    return float(np.linalg.norm(east - west)) / 1000

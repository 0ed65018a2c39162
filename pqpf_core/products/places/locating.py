"""Each place's nearest grid point, or why it has none."""

import threading
from collections.abc import Sequence

from pqpf_core.errors import ConfigError
from pqpf_core.forecast import BORDER_POINTS
from pqpf_core.grids.grid import Grid
from pqpf_core.products.places.lists import Place
from pqpf_core.products.reading.grid_points import GridPoints


class LocatedPlaces:
    """`Locations` that are looked up once on each grid."""

    def __init__(self, places: Sequence[Place]) -> None:
        self.places = places
        self.nearest: dict[Grid, list[tuple[int, int] | ConfigError]] = {}
        """On each grid so far: for every place, its point or why it has none."""
        self._points: dict[Grid, GridPoints] = {}
        self._lock = threading.Lock()

    def on(self, grid: Grid) -> GridPoints:
        with self._lock:
            if (points := self._points.get(grid)) is None:
                self.nearest[grid] = [_nearest_or_refusal(grid, place) for place in self.places]
                covered = [point for point in self.nearest[grid] if not isinstance(point, ConfigError)]
                points = self._points[grid] = GridPoints.of(grid, covered)
            return points


def nearest_point(grid: Grid, latitude: float, longitude: float) -> tuple[int, int]:
    position = Place(latitude, longitude).position
    if not (abs(latitude) <= 90 and -180 <= longitude <= 360):
        raise ConfigError(f"{position} is not a latitude and a longitude, in that order")
    if (point := grid.nearest(latitude, longitude)) is None:
        raise ConfigError(f"{position} lies outside the grid ({grid}); west and south are negative")
    return point


def is_in_border(grid: Grid, point: tuple[int, int]) -> bool:
    """A region's products have values there, and a whole grid's have none."""
    return not all(BORDER_POINTS <= index < side - BORDER_POINTS for index, side in zip(point, grid.shape, strict=True))


def in_border_error(place: Place) -> ConfigError:
    return ConfigError(f"{place.position} lies in the grid's outer {BORDER_POINTS} points, which are empty")


def _nearest_or_refusal(grid: Grid, place: Place) -> tuple[int, int] | ConfigError:
    try:
        return nearest_point(grid, place.latitude, place.longitude)
    except ConfigError as error:
        return error.with_traceback(None)

"""A regular grid on a map projection."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pqpf_core.arrays import Floats, Integers, Rectangle
from pqpf_core.grids.projections import NCEP_RADIUS_M, Projection, is_angular, project, unproject

SAME_PLACE_CELLS = 0.25
"""Points this close are the same point. Producers round corners and disagree on the Earth's radius."""

_STRIP_POINTS = 2_100_000


@dataclass(frozen=True)
class Grid:
    """`ny` rows by `nx` columns from the south-west point (x0, y0), in the projection's units."""

    projection: Projection
    ny: int
    nx: int
    x0: float
    y0: float
    dx: float
    dy: float

    @classmethod
    def from_corner(
        cls, projection: Projection, *, shape: tuple[int, int], lat: float, lon: float, spacing: float
    ) -> "Grid":
        """The grid of square cells whose south-west point lies at a geographic position."""
        x0, y0 = project(projection, lat, lon)
        return cls(projection, *shape, float(x0), float(y0), spacing, spacing)

    def __str__(self) -> str:
        lat, lon = self.position(0, 0)
        return f"{self.ny} x {self.nx} {type(self.projection).__name__} from {lat:.3f}, {lon:.3f}"

    @property
    def shape(self) -> tuple[int, int]:
        return self.ny, self.nx

    @property
    def x(self) -> Floats:
        return self.x0 + self.dx * np.arange(self.nx, dtype=np.float64)

    @property
    def y(self) -> Floats:
        return self.y0 + self.dy * np.arange(self.ny, dtype=np.float64)

    @property
    def wraps(self) -> bool:
        """Whether the last column is followed by the first, round the globe."""
        return is_angular(self.projection) and abs(self.nx * self.dx - 360) < self.dx / 10

    def part(self, rectangle: Rectangle) -> "Grid":
        """These of its points, as a grid of their own."""
        rows, columns = (range(count)[part] for count, part in zip(self.shape, rectangle, strict=True))
        x0, y0 = self.x0 + self.dx * columns.start, self.y0 + self.dy * rows.start
        return Grid(self.projection, len(rows), len(columns), x0, y0, self.dx, self.dy)

    @property
    def published(self) -> Rectangle:
        """The points that its products have: all of them, unless this is a region's grid with its margin."""
        return slice(0, self.ny), slice(0, self.nx)

    def place_in_model_grid(self) -> tuple["Grid", Rectangle]:
        """The model's whole grid, and which of its points this one has: all of them, unless this is a region's."""
        return self, (slice(0, self.ny), slice(0, self.nx))

    def position(self, row: Floats | float, column: Floats | float) -> tuple[Floats, Floats]:
        """(lat, lon) at fractional indices."""
        return unproject(self.projection, self.x0 + self.dx * column, self.y0 + self.dy * row)

    def in_space_km(self, rows: Integers, columns: Integers) -> Floats:
        """(3, point), from the centre of the Earth."""
        return on_sphere(*self.position(rows.astype(float), columns.astype(float))) / 1000

    def locate(self, lat: Floats | float, lon: Floats | float) -> tuple[Floats, Floats]:
        """Fractional (row, column) of geographic positions, which may lie outside the grid."""
        x, y = project(self.projection, lat, lon)
        east = x - self.x0
        if is_angular(self.projection):
            middle = self.dx * (self.nx - 1) / 2
            east = (east - middle + 180) % 360 - 180 + middle
        return (y - self.y0) / self.dy, east / self.dx

    def nearest(self, lat: float, lon: float) -> tuple[int, int] | None:
        """(row, column) of the point nearest on the sphere; None for a place outside every cell."""
        row, column = map(float, self.locate(lat, lon))
        if not (abs(row - (self.ny - 1) / 2) <= self.ny / 2 and abs(column - (self.nx - 1) / 2) <= self.nx / 2):
            return None
        around = (np.clip(np.floor(at) + np.arange(2), 0, n - 1) for at, n in ((row, self.ny), (column, self.nx)))
        rows, columns = (index.ravel() for index in np.meshgrid(*around))
        best = (on_sphere(np.array(lat), np.array(lon)) @ on_sphere(*self.position(rows, columns))).argmax()
        return int(rows[best]), int(columns[best])

    def latlon(self) -> tuple[Floats, Floats]:
        """Read-only (lat, lon) of every point."""
        return _latlon(self) if len(self.strips()) == 1 else self.latlon_of(slice(None))

    def strips(self) -> list[slice]:
        """Runs of rows that keep the geometry of a very large grid within bounded memory."""
        rows = max(_STRIP_POINTS // self.nx, 1)
        return [slice(start, min(start + rows, self.ny)) for start in range(0, self.ny, rows)]

    def latlon_of(self, rows: slice) -> tuple[Floats, Floats]:
        if rows.indices(self.ny)[:2] == (0, self.ny) and len(self.strips()) == 1:
            return _latlon(self)
        return unproject(self.projection, *np.meshgrid(self.x, self.y[rows]))

    def cell_size_m(self) -> tuple[Floats, Floats]:
        """True distance between neighbours along y and along x, at every point."""
        sizes = np.empty((2, *self.shape))
        for rows in self.strips():
            first = max(rows.start - 1, 0)
            points = on_sphere(*self.latlon_of(slice(first, rows.stop + 1)))
            for size, axis in zip(sizes, (1, 2), strict=True):
                size[rows] = np.linalg.norm(np.gradient(points, axis=axis), axis=0)[
                    rows.start - first : rows.stop - first
                ]
        return sizes[0], sizes[1]

    @property
    def spacing_km(self) -> float:
        """True distance between rows in the middle of the grid."""
        points = on_sphere(*self.position(self.ny / 2 + np.arange(2.0), np.full(2, self.nx / 2)))
        return float(np.linalg.norm(points[:, 1] - points[:, 0])) / 1000

    @property
    def aspect(self) -> float:
        """A cell's true height over its true width, in the middle of the grid."""
        points = on_sphere(*self.position(np.full(2, self.ny / 2), self.nx / 2 + np.arange(2.0)))
        return 1000 * self.spacing_km / float(np.linalg.norm(points[:, 1] - points[:, 0]))

    def matches(self, other: "Grid") -> bool:
        """Whether both have the same points, within a fraction of a cell."""
        return self == other or (self.shape == other.shape and self.lies_at(*other.position(*self.probes())))

    def probes(self) -> tuple[Floats, Floats]:
        """(row, column) of a 5 x 5 sample of points, corners included."""
        rows, columns = np.meshgrid(*(np.linspace(0, n - 1, 5).round() for n in self.shape), indexing="ij")
        return rows, columns

    def lies_at(self, lat: Floats, lon: Floats) -> bool:
        """Whether the `probes` are at these positions."""
        offsets = np.subtract(self.locate(lat, lon), self.probes())
        return bool((np.abs(offsets) <= SAME_PLACE_CELLS).all())


@lru_cache(maxsize=2)
def _latlon(grid: Grid) -> tuple[Floats, Floats]:
    lat, lon = unproject(grid.projection, *np.meshgrid(grid.x, grid.y))
    lat.flags.writeable = lon.flags.writeable = False
    return lat, lon


def on_sphere(lat: Floats, lon: Floats) -> Floats:
    lat, lon = np.radians(lat), np.radians(lon)
    return NCEP_RADIUS_M * np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

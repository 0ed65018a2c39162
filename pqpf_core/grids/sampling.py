"""Values of one grid at the points of another, with the geometry worked out once for each pair."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pqpf_core.arrays import Floats, Integers, Mask
from pqpf_core.grids.grid import Grid


@dataclass(frozen=True, eq=False)
class _Stencil:
    south_west: Integers
    north: Floats
    east: Floats
    covered: Mask


def bilinear(values: Floats, source: Grid, target: Grid) -> Floats:
    """Interpolate to `target`; NaN beside a missing value and outside `source`."""
    if source.matches(target):
        return values
    stencil = _stencil(source, target)
    if source.wraps:
        values = np.hstack([values, values[:, :1]])
    flat, row = values.ravel(), values.shape[1]

    def along_row(offset: int) -> Floats:
        west, east = flat[offset:].take(stencil.south_west), flat[offset + 1 :].take(stencil.south_west)
        return west + stencil.east * (east - west)

    south = along_row(0)
    return np.where(stencil.covered, south + stencil.north * (along_row(row) - south), np.float32("nan"))


def needed_for_bilinear(source: Grid, target: Grid) -> Mask:
    """The points of `source` that `bilinear` reads."""
    if source.matches(target):
        return np.ones(source.shape, bool)
    needed = np.zeros((source.ny, source.nx + source.wraps), bool)
    row = needed.shape[1]
    for offset in (0, 1, row, row + 1):
        needed.ravel()[offset:][_stencil(source, target).south_west] = True
    needed[:, 0] |= source.wraps & needed[:, -1]
    return needed[:, : source.nx]


def nearest(values: Floats, source: Grid, target: Grid) -> Floats:
    """Take the closest value for each point of `target`; NaN outside `source`."""
    if source.matches(target):
        return values
    index, covered = _closest(source, target)
    return np.where(covered, values.ravel().take(index), np.float32("nan"))


def coverage(source: Grid, target: Grid) -> float:
    """The share of `target`'s points that lie within `source`'s cells."""
    return 1.0 if source.matches(target) else float(_closest(source, target)[1].mean())


def _locate(source: Grid, target: Grid) -> tuple[Floats, Floats, Mask]:
    rows, columns = source.locate(*target.latlon())
    covered = (np.abs(rows - (source.ny - 1) / 2) <= source.ny / 2) & (
        source.wraps | (np.abs(columns - (source.nx - 1) / 2) <= source.nx / 2)
    )
    return np.where(covered, rows, 0), np.where(covered, columns, 0), covered


@lru_cache(maxsize=4)
def _closest(source: Grid, target: Grid) -> tuple[Integers, Mask]:
    rows, columns, covered = _locate(source, target)
    row = rows.round().clip(0, source.ny - 1).astype(np.int32)
    column = columns.round().clip(0, source.nx - 1).astype(np.int32)
    return row * source.nx + column, covered


@lru_cache(maxsize=2)
def _stencil(source: Grid, target: Grid) -> _Stencil:
    rows, columns, covered = _locate(source, target)
    width = source.nx + source.wraps
    rows = rows.clip(0, source.ny - 1)
    columns = columns % source.nx if source.wraps else columns.clip(0, width - 1)
    row = np.minimum(rows.astype(np.int32), source.ny - 2)
    column = np.minimum(columns.astype(np.int32), width - 2)
    north, east = (rows - row).astype(np.float32), (columns - column).astype(np.float32)
    return _Stencil(row * width + column, north, east, covered)

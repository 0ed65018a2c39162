"""Values of one grid at the points of another, with the geometry worked out once for each pair."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pqpf_core.arrays import Floats, Integers, Mask, Rectangle, pieces
from pqpf_core.grids.grid import Grid


@dataclass(frozen=True, eq=False)
class _Stencil:
    south_west: Integers
    north: Floats
    east: Floats
    covered: Mask


def bilinear(values: Floats, source: Grid, target: Grid) -> Floats:
    """Interpolate to `target`; NaN beside a missing value and outside `source`."""
    if same_points := _same_points(source, target):
        return values[same_points]
    stencil = _stencil(source, target)
    if source.wraps:
        values = np.hstack([values, values[:, :1]])
    flat, row = values.ravel(), values.shape[1]
    result = np.full(target.shape, np.nan, np.result_type(values, np.float32))
    for rows in pieces(*target.shape):
        south_west, north, east = stencil.south_west[rows].astype(np.intp), stencil.north[rows], stencil.east[rows]
        sw, se, nw, ne = (flat[offset:].take(south_west) for offset in (0, 1, row, row + 1))
        lower, upper = sw + east * (se - sw), nw + east * (ne - nw)
        np.copyto(result[rows], lower + north * (upper - lower), where=stencil.covered[rows])
    return result


def needed_for_bilinear(source: Grid, target: Grid) -> Mask:
    """The points of `source` that `bilinear` reads."""
    needed = np.zeros((source.ny, source.nx + source.wraps), bool)
    if same_points := _same_points(source, target):
        needed[same_points] = True
        return needed[:, : source.nx]
    row = needed.shape[1]
    for offset in (0, 1, row, row + 1):
        needed.ravel()[offset:][_stencil(source, target).south_west] = True
    needed[:, 0] |= source.wraps & needed[:, -1]
    return needed[:, : source.nx]


def nearest(values: Floats, source: Grid, target: Grid) -> Floats:
    """Take the closest value for each point of `target`; NaN outside `source`."""
    if same_points := _same_points(source, target):
        return values[same_points]
    index, covered = _closest(source, target)
    return np.where(covered, values.ravel().take(index), np.float32("nan"))


def coverage(source: Grid, target: Grid) -> float:
    """The share of `target`'s points that lie within `source`'s cells."""
    return 1.0 if _same_points(source, target) else float(_closest(source, target)[1].mean())


def _same_points(source: Grid, target: Grid) -> Rectangle | None:
    """The points of `source` that are those of `target`, if it is that grid or the one from which that was cut."""
    if source.matches(target):
        return slice(0, source.ny), slice(0, source.nx)
    model_grid, rectangle = target.place_in_model_grid()
    return rectangle if source.matches(model_grid) else None


def _located(source: Grid, target: Grid) -> Iterator[tuple[slice, Floats, Floats, Mask]]:
    """For each strip of `target`, where its points lie in `source`, and whether they do."""
    for strip in target.strips():
        rows, columns = source.locate(*target.latlon_of(strip))
        covered = (np.abs(rows - (source.ny - 1) / 2) <= source.ny / 2) & (
            source.wraps | (np.abs(columns - (source.nx - 1) / 2) <= source.nx / 2)
        )
        yield strip, np.where(covered, rows, 0), np.where(covered, columns, 0), covered


@lru_cache(maxsize=4)
def _closest(source: Grid, target: Grid) -> tuple[Integers, Mask]:
    index, covered = np.empty(target.shape, np.int32), np.empty(target.shape, bool)
    for strip, rows, columns, is_inside in _located(source, target):
        row, column = rows.round().clip(0, source.ny - 1), columns.round().clip(0, source.nx - 1)
        index[strip], covered[strip] = row * source.nx + column, is_inside
    return index, covered


@lru_cache(maxsize=2)
def _stencil(source: Grid, target: Grid) -> _Stencil:
    stencil = _Stencil(*(np.empty(target.shape, kind) for kind in (np.int32, np.float32, np.float32, bool)))
    width = source.nx + source.wraps
    for strip, rows, columns, covered in _located(source, target):
        rows = rows.clip(0, source.ny - 1)
        columns = columns % source.nx if source.wraps else columns.clip(0, width - 1)
        row = np.minimum(rows.astype(np.int32), source.ny - 2)
        column = np.minimum(columns.astype(np.int32), width - 2)
        stencil.south_west[strip], stencil.covered[strip] = row * width + column, covered
        stencil.north[strip], stencil.east[strip] = rows - row, columns - column
    return stencil

"""Maps on blocks of points: summing them, smoothing them, and interpolating them back to the points.

What varies slowly need not be worked out at every point.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from pqpf_core.arrays import Floats, Integers
from pqpf_core.grids.grid import Grid

_BLOCKS_PER_SIGMA = 1.25


@dataclass(frozen=True, eq=False)
class Blocks:
    """Maps with one value for each block of points, from the grid's south-west corner on."""

    values: Floats
    """(map, block row, block column)."""
    size: tuple[int, int]
    """Of a block, in points along y and x."""

    def summed(self, size: tuple[int, int]) -> "Blocks":
        """The totals over larger blocks, whose size is a multiple of these blocks'."""
        values = self.values
        for axis, ours, theirs in zip((1, 2), self.size, size, strict=True):
            values = _sum_runs(values, theirs // ours, axis)
        return Blocks(values, size)

    def along(self, axis: int, points: Floats | Integers) -> tuple[Integers, Integers, Floats]:
        """For positions along y (0) or x (1): the blocks whose centres lie before and after, and the share between."""
        last = self.values.shape[1 + axis] - 1
        place = np.clip((points + 0.5) / self.size[axis] - 0.5, 0, last)
        before = place.astype(np.intp)
        return before, np.minimum(before + 1, last), (place - before).astype(np.float32)

    def on(self, rows: Floats | Integers, columns: Floats | Integers) -> Floats:
        """(map, row, column), interpolated to where these rows and columns of the grid cross."""
        (south, north, up), (west, east, across) = self.along(0, rows), self.along(1, columns)
        strip = self.values[:, south[0] : north[-1] + 1]
        strip = _between(strip.take(west, 2), strip.take(east, 2), across)
        return _between(strip.take(south - south[0], 1), strip.take(north - south[0], 1), up[:, None])

    def like(self, finer: "Blocks") -> "Blocks":
        """Interpolated to the centres of the finer blocks."""
        if self.size == finer.size:
            return self
        counts = finer.values.shape[1:]
        rows, columns = ((np.arange(n) + 0.5) * size - 0.5 for n, size in zip(counts, finer.size, strict=True))
        return Blocks(self.on(rows, columns), finer.size)

    def at(self, rows: Integers, columns: Integers) -> Floats:
        """(map, point), interpolated to single points."""
        (south, north, up), (west, east, across) = self.along(0, rows), self.along(1, columns)
        lower, upper = (
            _between(self.values[:, row, west], self.values[:, row, east], across) for row in (south, north)
        )
        return _between(lower, upper, up)


def in_points(distance_km: float, grid: Grid) -> Floats:
    """Along y and along x, in the middle of the grid."""
    return distance_km / np.array([grid.spacing_km, grid.spacing_km / grid.aspect])


def block_sums(maps: Iterable[NDArray[Any]], size: tuple[int, int]) -> Blocks:
    return Blocks(np.concatenate([Blocks(each[None], (1, 1)).summed(size).values for each in maps]), size)


def block_size(sigma_points: Floats, finer: tuple[int, int] = (1, 1)) -> tuple[int, int]:
    """The largest multiple of the finer blocks that still resolves the Gaussian."""
    rows, columns = np.maximum(sigma_points / _BLOCKS_PER_SIGMA // finer, 1) * finer
    return int(rows), int(columns)


def gaussian_sums(sums: Blocks, sigma_points: Floats) -> Floats:
    """With weights that add up to 1, and nothing beyond the grid."""
    size = np.array(sums.size)
    # Summing over a block has done a little of the smoothing already.
    sigma_blocks = np.sqrt(sigma_points**2 - (size**2 - 1) / 12) / size
    return ndimage.gaussian_filter(sums.values, sigma_blocks, mode="constant", axes=(1, 2))


def gaussian_means(sums: Blocks, sigma_points: Floats) -> Floats:
    """The first of the `sums` counts the points that have a value."""
    smooth = gaussian_sums(sums, sigma_points)
    return smooth[1:] / np.maximum(smooth[0], 1e-12)


def _sum_runs(values: Floats, length: int, axis: int) -> Floats:
    """Totals of each `length` values along an axis; the last may have fewer."""
    runs = np.moveaxis(values, axis, 0)
    totals = runs[::length].astype(np.float32, order="K")
    for offset in range(1, min(length, len(runs))):
        part = runs[offset::length]
        totals[: len(part)] += part
    return np.moveaxis(totals, 0, axis)


def _between(first: Floats, second: Floats, share: Floats) -> Floats:
    """Overwrites `second`, which saves a pass over a large map."""
    second -= first
    second *= share
    second += first
    return second

"""The regression's features: how wet the forecast is at each point, and round it at several distances.

Fitting and forecasting both build them here. A neighbourhood varies slowly, so it is worked out on blocks of
points and interpolated between the blocks' centres.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from pqpf_core.arrays import WHOLE, Floats, Integers, Mask, Rectangle
from pqpf_core.grids.grid import Grid
from pqpf_core.method.features import PRECIPITATION_CAP_MM

SIGMAS_KM = (10.0, 25.0, 80.0, 320.0)
"""Of the Gaussian neighbourhoods, narrowest first."""

_LEVELS_MM = (0.25, 1.0, 5.0, 10.0)
_QUANTITIES = (*(f"share reaching {level:g} mm" for level in _LEVELS_MM), "mean root amount")
_PACKING_SLACK_MM = 0.004
"""Packing can turn 1 mm into 0.998. The slack is the same for every file, so that only the amounts matter."""

_BLOCKS_PER_SIGMA = 1.25
_BLOCKS_PER_EXACT_SIGMA = 4
"""Enough for a probability to be within 0.01 of that from the points themselves."""


def feature_names(sigmas_km: Sequence[float]) -> tuple[str, ...]:
    around = (f"{quantity}, sigma {sigma:g} km" for sigma in sigmas_km for quantity in _QUANTITIES)
    return "own root amount", *around


@dataclass(frozen=True, eq=False)
class _Blocks:
    """Maps with one value for each block of points, from the grid's south-west corner on."""

    values: Floats
    """(map, block row, block column)."""
    size: tuple[int, int]
    """Of a block, in points along y and x."""

    def summed(self, size: tuple[int, int]) -> "_Blocks":
        """The totals over larger blocks, whose size is a multiple of these blocks'."""
        values = self.values
        for axis, ours, theirs in zip((1, 2), self.size, size, strict=True):
            values = _sum_runs(values, theirs // ours, axis)
        return _Blocks(values, size)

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

    def at(self, rows: Integers, columns: Integers) -> Floats:
        """(map, point), interpolated to single points."""
        (south, north, up), (west, east, across) = self.along(0, rows), self.along(1, columns)
        lower, upper = (
            _between(self.values[:, row, west], self.values[:, row, east], across) for row in (south, north)
        )
        return _between(lower, upper, up)


class Neighbourhoods:
    """The features of one forecast hour. Points that are missing, or beyond the grid, count for nothing."""

    def __init__(self, precipitation_mm: Floats, grid: Grid, sigmas_km: Sequence[float] = SIGMAS_KM) -> None:
        """The precipitation is on the model's whole grid, even where the features are for a region's `grid`."""
        model_grid, self._own_points = grid.place_in_model_grid()
        if precipitation_mm.shape != model_grid.shape:
            raise ValueError(f"precipitation of shape {precipitation_mm.shape} on a grid of shape {model_grid.shape}")
        self._root_amount = np.sqrt(np.fmin(np.fmax(precipitation_mm, 0), PRECIPITATION_CAP_MM), dtype=np.float32)
        spacing_km = np.array([model_grid.spacing_km, model_grid.spacing_km / model_grid.aspect])
        sigmas = [sigma_km / spacing_km for sigma_km in sigmas_km]
        size = _block_size(sigmas[0], (1, 1))
        quantities = (
            ~np.isnan(precipitation_mm),
            *(precipitation_mm >= level - _PACKING_SLACK_MM for level in _LEVELS_MM),
            self._root_amount,
        )
        sums = _block_sums(quantities, size)
        self._around = []
        for sigma in sigmas:
            sums = sums.summed(_block_size(sigma, sums.size))
            self._around.append(_smoothed_means(sums, sigma))

    def at(self, rows: Integers, columns: Integers) -> Floats:
        """(feature, point)."""
        rows, columns = rows + self._own_points[0].start, columns + self._own_points[1].start
        around = [self._on_finest_blocks(blocks).at(rows, columns) for blocks in self._around]
        return np.concatenate([self._root_amount[None, rows, columns], *around])

    def combined(self, coefficients: Floats) -> "LinearMaps":
        """Sums of the features, one for each row of (output, 1 + feature) coefficients, whose first is a constant."""
        coefficients = coefficients.astype(np.float32)
        constant, own, by_sigma = coefficients[:, 0], coefficients[:, 1], coefficients[:, 2:]
        total: Floats = constant[:, None, None]
        # Interpolation is linear, so six sums can be interpolated in place of every feature.
        for blocks, weights in zip(self._around, np.hsplit(by_sigma, len(self._around)), strict=True):
            weighted = _Blocks(np.einsum("of,fyx->oyx", weights, blocks.values), blocks.size)
            total = total + self._on_finest_blocks(weighted).values
        return LinearMaps(_Blocks(total, self._around[0].size), own, self._root_amount, self._own_points)

    def _on_finest_blocks(self, blocks: _Blocks) -> _Blocks:
        finest = self._around[0]
        if blocks.size == finest.size:
            return blocks
        counts = finest.values.shape[1:]
        rows, columns = ((np.arange(n) + 0.5) * size - 0.5 for n, size in zip(counts, finest.size, strict=True))
        return _Blocks(blocks.on(rows, columns), finest.size)


@dataclass(frozen=True, eq=False)
class LinearMaps:
    """Weighted sums of the features, which are brought to the grid's points a rectangle at a time."""

    _around: _Blocks
    _own_weights: Floats
    _root_amount: Floats
    _own_points: Rectangle
    """Of the model's grid, which the maps above cover whole."""

    def __getitem__(self, rectangle: Rectangle) -> Floats:
        """(output, y, x)."""
        rows, columns = (np.r_[own][part] for own, part in zip(self._own_points, rectangle, strict=True))
        maps = self._around.on(rows, columns)
        maps += self._own_weights[:, None, None] * self._root_amount[self._own_points][rectangle]
        return maps


def quickly_smoothed(
    maps: Iterable[Floats | Mask], has_value: Mask, sigma_points: float, wanted: Rectangle = WHOLE
) -> Iterator[Floats]:
    """Each map's Gaussian mean over the points that have a value. The maps must be 0 at the others."""
    side = max(int(sigma_points / _BLOCKS_PER_EXACT_SIGMA), 1)
    means = _gaussian_means(_block_sums([has_value, *maps], (side, side)), np.full(2, sigma_points))
    rows, columns = (np.arange(n)[part] for n, part in zip(has_value.shape, wanted, strict=True))
    return (_Blocks(mean[None], (side, side)).on(rows, columns)[0] for mean in means)


def _block_sums(maps: Iterable[NDArray[Any]], size: tuple[int, int]) -> _Blocks:
    return _Blocks(np.concatenate([_Blocks(each[None], (1, 1)).summed(size).values for each in maps]), size)


def _block_size(sigma_points: Floats, finer: tuple[int, int]) -> tuple[int, int]:
    """The largest multiple of the finer blocks that still resolves the Gaussian."""
    rows, columns = np.maximum(sigma_points / _BLOCKS_PER_SIGMA // finer, 1) * finer
    return int(rows), int(columns)


def _smoothed_means(sums: _Blocks, sigma_points: Floats) -> _Blocks:
    """The cube roots of the quantities' Gaussian means."""
    return _Blocks(np.cbrt(_gaussian_means(sums, sigma_points)), sums.size)


def _gaussian_means(sums: _Blocks, sigma_points: Floats) -> Floats:
    """The first of the `sums` counts the points that have a value."""
    size = np.array(sums.size)
    # Summing over a block has done a little of the smoothing already.
    sigma_blocks = np.sqrt(sigma_points**2 - (size**2 - 1) / 12) / size
    smooth = ndimage.gaussian_filter(sums.values, sigma_blocks, mode="constant", axes=(1, 2))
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

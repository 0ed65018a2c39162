"""The regression's features: how wet the forecast is at each point, and round it at several distances.

Fitting and forecasting both build them here. A neighbourhood varies slowly, so it is worked out on blocks of
points and interpolated between the blocks' centres.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pqpf_core.arrays import WHOLE, Floats, Integers, Mask, Rectangle
from pqpf_core.grids.grid import Grid
from pqpf_core.method.blocks import Blocks, block_size, block_sums, gaussian_means, in_points
from pqpf_core.method.features import PRECIPITATION_CAP_MM

SIGMAS_KM = (10.0, 25.0, 80.0, 320.0)
"""Of the Gaussian neighbourhoods, narrowest first."""

_LEVELS_MM = (0.25, 1.0, 5.0, 10.0)
_QUANTITIES = (*(f"share reaching {level:g} mm" for level in _LEVELS_MM), "mean root amount")
PACKING_SLACK_MM = 0.004
"""Packing can turn 1 mm into 0.998. The slack is the same for every file, so that only the amounts matter."""

_BLOCKS_PER_EXACT_SIGMA = 4
"""Enough for a probability to be within 0.01 of that from the points themselves."""


def feature_names(sigmas_km: Sequence[float]) -> tuple[str, ...]:
    around = (f"{quantity}, sigma {sigma:g} km" for sigma in sigmas_km for quantity in _QUANTITIES)
    return "own root amount", *around


class Scale(NamedTuple):
    sigma_points: Floats
    block_size: tuple[int, int]


def smoothing_scales(model_grid: Grid, sigmas_km: Sequence[float] = SIGMAS_KM) -> list[Scale]:
    """Each one's blocks consist of whole blocks of the one before."""
    scales, size = [], (1, 1)
    for sigma_km in sigmas_km:
        sigma = in_points(sigma_km, model_grid)
        scales.append(Scale(sigma, size := block_size(sigma, size)))
    return scales


def root_amount(precipitation_mm: Floats) -> Floats:
    """0 where the amount is missing."""
    return np.sqrt(np.fmin(np.fmax(precipitation_mm, 0), PRECIPITATION_CAP_MM), dtype=np.float32)


class Neighbourhoods:
    """The features of one forecast hour. Points that are missing, or beyond the grid, count for nothing."""

    def __init__(self, precipitation_mm: Floats, grid: Grid, sigmas_km: Sequence[float] = SIGMAS_KM) -> None:
        """The precipitation is on the model's whole grid, even where the features are for a region's `grid`."""
        model_grid, self._own_points = grid.place_in_model_grid()
        if precipitation_mm.shape != model_grid.shape:
            raise ValueError(f"precipitation of shape {precipitation_mm.shape} on a grid of shape {model_grid.shape}")
        self._root_amount = root_amount(precipitation_mm)
        scales = smoothing_scales(model_grid, sigmas_km)
        quantities = (
            ~np.isnan(precipitation_mm),
            *(precipitation_mm >= level - PACKING_SLACK_MM for level in _LEVELS_MM),
            self._root_amount,
        )
        sums = block_sums(quantities, scales[0].block_size)
        self._around = []
        for sigma, size in scales:
            sums = sums.summed(size)
            self._around.append(_smoothed_means(sums, sigma))

    def at(self, rows: Integers, columns: Integers) -> Floats:
        """(feature, point)."""
        rows, columns = rows + self._own_points[0].start, columns + self._own_points[1].start
        around = [self._on_finest_blocks(blocks).at(rows, columns) for blocks in self._around]
        return np.concatenate([self._root_amount[None, rows, columns], *around])

    def combined(self, coefficients: Floats, further: Sequence[Blocks] = ()) -> "LinearMaps":
        """Sums of the features, one for each row of (output, 1 + feature) coefficients, whose first is a constant.

        The `further` maps lie on the model's grid, and their coefficients come last.
        """
        coefficients = coefficients.astype(np.float32)
        constant, own, of_blocks = coefficients[:, 0], coefficients[:, 1], coefficients[:, 2:]
        total: Floats = constant[:, None, None]
        all_blocks = [*self._around, *further]
        ends = np.cumsum([len(blocks.values) for blocks in all_blocks])
        # Interpolation is linear, so six sums can be interpolated in place of every feature.
        for blocks, weights in zip(all_blocks, np.hsplit(of_blocks, ends[:-1]), strict=True):
            weighted = Blocks(np.einsum("of,fyx->oyx", weights, blocks.values), blocks.size)
            total = total + self._on_finest_blocks(weighted).values
        return LinearMaps(Blocks(total, self._around[0].size), own, self._root_amount, self._own_points)

    def _on_finest_blocks(self, blocks: Blocks) -> Blocks:
        return blocks.like(self._around[0])


@dataclass(frozen=True, eq=False)
class LinearMaps:
    """Weighted sums of the features, which are brought to the grid's points a rectangle at a time."""

    _around: Blocks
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
    means = gaussian_means(block_sums([has_value, *maps], (side, side)), np.full(2, sigma_points))
    rows, columns = (np.arange(n)[part] for n, part in zip(has_value.shape, wanted, strict=True))
    return (Blocks(mean[None], (side, side)).on(rows, columns)[0] for mean in means)


def _smoothed_means(sums: Blocks, sigma_points: Floats) -> Blocks:
    """The cube roots of the quantities' Gaussian means."""
    return Blocks(np.cbrt(gaussian_means(sums, sigma_points)), sums.size)

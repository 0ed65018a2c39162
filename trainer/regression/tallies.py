"""Where it rained and where rain was forecast, counted at every trusted point, and the maps that follow from that."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pqpf_core.arrays import Floats, Mask, Rectangle
from pqpf_core.field import Field
from pqpf_core.grids.grid import Grid
from pqpf_core.method.blocks import Blocks, block_size, block_sums, gaussian_sums, in_points
from pqpf_core.method.features import PRECIPITATION_CAP_MM

MAP_SIGMAS_KM = (15.0, 90.0)
RAIN_MM = 0.25
"""From this amount on, an hour counts as rainy."""

_NEUTRAL_HOURS = 4
"""So many rainy hours are added above and below each ratio, so that thin evidence moves it little."""

_TRUSTED, _OBSERVED, _FORECAST = 0, slice(1, 3), slice(3, 5)


@dataclass(frozen=True, eq=False)
class Tally:
    """Of one observed hour or total, in blocks of the model's grid. Only those that the radar spans are held."""

    valid_hour: int
    model_grid: Grid
    first_block: tuple[int, int]
    shares: Floats
    """(5, block row, block column) means over all of a block's points, of which the untrusted count as 0.

    They are of: 1; whether rain was observed, and the root of its amount; and the same two for the forecast.
    """

    @classmethod
    def of(cls, valid_hour: int, precipitation: Field, observed: Field, is_trusted: Mask) -> Self:
        model_grid, own_points = precipitation.grid.place_in_model_grid()
        size = _block_points(model_grid)
        is_trusted = is_trusted & ~np.isnan(precipitation.values + observed.values)
        maps = [is_trusted]
        for rain in (observed, precipitation):
            amounts = np.where(is_trusted, rain.values.clip(0, PRECIPITATION_CAP_MM), 0)
            maps += [rain.reaches(RAIN_MM) & is_trusted, np.sqrt(amounts, dtype=np.float32)]
        # A region may start in the middle of a block.
        (first_row, first_column), inset = np.divmod([part.start for part in own_points], size)
        sums = block_sums((np.pad(each, [(n, 0) for n in inset]) for each in maps), size).values
        rows, columns = _span(sums[_TRUSTED] > 0)
        first_block = int(first_row + rows.start), int(first_column + columns.start)
        return cls(valid_hour, model_grid, first_block, (sums[:, rows, columns] / np.prod(size)).astype(np.float16))

    @property
    def day(self) -> int:
        return self.valid_hour // 24

    @property
    def blocks(self) -> Rectangle:
        (row, column), (rows, columns) = self.first_block, self.shares.shape[1:]
        return slice(row, row + rows), slice(column, column + columns)

    def without(self, is_left_out: Mask) -> Self:
        """Without each block that has one of these points of the model's grid."""
        is_kept = block_sums([is_left_out], _block_points(self.model_grid)).values[0] == 0
        return replace(self, shares=self.shares * is_kept[self.blocks])


def one_for_each_hour(tallies: Iterable[Tally]) -> tuple[Tally, ...]:
    """Several forecasts of an hour become their mean, since its rain fell only once."""
    alike = defaultdict(list)
    for tally in tallies:
        alike[tally.valid_hour, tally.model_grid].append(tally)
    return tuple(group[0] if len(group) == 1 else _mean(group) for group in alike.values())


def summed(tallies: Iterable[Tally], model_grid: Grid) -> Blocks:
    """The tallies must be of this grid."""
    size = _block_points(model_grid)
    rows, columns = (-(-points // side) for points, side in zip(model_grid.shape, size, strict=True))
    total = np.zeros((5, rows, columns), np.float32)
    for tally in tallies:
        total[:, *tally.blocks] += tally.shares
    return Blocks(total, size)


def place_maps(total: Blocks, model_grid: Grid) -> list[Blocks]:
    """For each of the `MAP_SIGMAS_KM`, the maps that `PlaceMaps` holds, from `summed` tallies.

    Each compares the rain at a place with what would be expected there if the place were like the whole domain.
    """
    domain = np.maximum(total.values.sum(axis=(1, 2), dtype=np.float64), 1e-9).astype(np.float32)[:, None, None]
    neutral = _NEUTRAL_HOURS * domain[_OBSERVED] / domain[_OBSERVED][0]
    maps = []
    for sigma_km in MAP_SIGMAS_KM:
        sigma_points = in_points(sigma_km, model_grid)
        coarse = total.summed(block_size(sigma_points, total.size))
        near = gaussian_sums(coarse, sigma_points) * np.float32(np.prod(total.size) / np.prod(coarse.size))
        by_forecast = near[_FORECAST] * (domain[_OBSERVED] / domain[_FORECAST])
        by_domain = near[_TRUSTED] * (domain[_OBSERVED] / domain[_TRUSTED])
        ratios = [(near[_OBSERVED] + neutral) / (expected + neutral) for expected in (by_forecast, by_domain)]
        maps.append(Blocks(np.log(np.concatenate(ratios)), coarse.size))
    return maps


def _block_points(model_grid: Grid) -> tuple[int, int]:
    return block_size(in_points(MAP_SIGMAS_KM[0], model_grid))


def _mean(tallies: Sequence[Tally]) -> Tally:
    total = summed(tallies, tallies[0].model_grid).values
    rows, columns = _span(total[_TRUSTED] > 0)
    shares = (total[:, rows, columns] / len(tallies)).astype(np.float16)
    return replace(tallies[0], first_block=(rows.start, columns.start), shares=shares)


def _span(mask: Mask) -> Rectangle:
    """The smallest rectangle that holds all that is true."""
    rows, columns = np.flatnonzero(mask.any(axis=1)), np.flatnonzero(mask.any(axis=0))
    if not rows.size:
        return slice(0, 0), slice(0, 0)
    return slice(int(rows[0]), int(rows[-1]) + 1), slice(int(columns[0]), int(columns[-1]) + 1)

"""Which tiles of a case to train on: the paper's preference for heavy rain, with a few dry ones."""

import numpy as np

from pqpf_core.arrays import Floats
from trainer.data.case import Case

WET_TILE_MM = 0.5
MAX_BAD_SHARE = 0.5
DRY_TILES = (5, 8)
_MOST_WET_TILES = 35


def wet_tile_count(domain_mean_mm: float) -> int:
    return _MOST_WET_TILES if domain_mean_mm > 0.15 else 25 if domain_mean_mm >= 0.10 else 10


def most_tiles(shape: tuple[int, int], size: int) -> int:
    """That one case on a grid of this shape can give."""
    return min(_MOST_WET_TILES + max(DRY_TILES), (shape[0] // size) * (shape[1] // size))


def choose_tiles(case: Case, size: int, random: np.random.Generator) -> list[tuple[int, int]]:
    """The south-west (row, column) of tiles that do not overlap, from a tiling at a random offset."""
    rain = np.nan_to_num(case.precipitation_mm)
    if min(rain.shape) < size:
        return []
    # On a grid under two tiles wide, a full offset could leave no room for a tile.
    top, left = (int(random.integers(min(size, n - size + 1))) for n in rain.shape)
    rows, columns = (rain.shape[0] - top) // size, (rain.shape[1] - left) // size

    def tiled(values: Floats) -> Floats:
        return values[top : top + rows * size, left : left + columns * size].reshape(rows, size, columns, size)

    is_bad = np.isnan(tiled(case.observed_mm) + tiled(case.precipitation_mm) + tiled(case.humidity_percent))
    is_usable = is_bad.mean(axis=(1, 3)).ravel() <= MAX_BAD_SHARE
    is_wet = tiled(rain).max(axis=(1, 3)).ravel() >= WET_TILE_MM
    wet, dry = np.flatnonzero(is_usable & is_wet), np.flatnonzero(is_usable & ~is_wet)

    chosen = list(random.permutation(dry)[: random.integers(*DRY_TILES, endpoint=True)])
    if wet.size:
        weights = tiled(rain).mean(axis=(1, 3), dtype=np.float64).ravel()[wet] ** 1.5
        count = min(wet_tile_count(float(rain.mean())), wet.size)
        chosen += list(random.choice(wet, count, replace=False, p=weights / weights.sum()))
    return [(top + int(tile) // columns * size, left + int(tile) % columns * size) for tile in chosen]


def case_random(case: Case, seed: int, draw: int = 0) -> np.random.Generator:
    """Seeded by the date, so that a case gets the same tiles whatever else is in the archive."""
    return np.random.default_rng([seed, draw, int(case.init_time.timestamp()), case.lead_hours])

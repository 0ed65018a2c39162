"""Maps as means over coarse blocks, in which a forecast that is a little misplaced still agrees with what fell."""

import numpy as np

from pqpf_core.arrays import Floats, Integers

_FEWEST_BLOCKS = 20


def block_numbers(points: int, blocks: int) -> Integers:
    """Of each point along one axis."""
    return np.arange(points) * blocks // points


def block_means(values: Floats, blocks: tuple[int, int]) -> Floats:
    """NaN where more than half of a block is missing."""
    rows, columns = (
        np.searchsorted(block_numbers(points, count), range(count))
        for points, count in zip(values.shape, blocks, strict=True)
    )

    def sums(of: Floats) -> Floats:
        return np.add.reduceat(np.add.reduceat(of, columns, axis=1, dtype=np.float32), rows, axis=0, dtype=np.float64)

    is_known = np.isfinite(values)
    known = sums(is_known.astype(np.float32))
    points = np.outer(np.diff(rows, append=values.shape[0]), np.diff(columns, append=values.shape[1]))
    return sums(np.where(is_known, values, 0)) / np.where(known >= points / 2, known, np.nan)


def block_correlation(forecast: Floats, observed: Floats) -> float | None:
    """Over the blocks that both have. None if those are too few, or if either is uniform."""
    is_seen = np.isfinite(forecast + observed)
    forecast, observed = forecast[is_seen], observed[is_seen]
    if is_seen.sum() < _FEWEST_BLOCKS or min(forecast.std(), observed.std()) < 1e-6:
        return None
    return float(np.corrcoef(forecast, observed)[0, 1])

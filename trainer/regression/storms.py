"""How much a sample knows of each threshold. A thousand points of one thunderstorm are still one piece of evidence."""

import numpy as np
from scipy import ndimage

from pqpf_core.arrays import Integers
from trainer.regression.samples import Sample

FEWEST_STORMS = 10
"""With fewer, a threshold is unproven: their number alone is uncertain by a third."""

_CELL_KM = 100


def count_storms(sample: Sample) -> Integers:
    """By threshold. A storm is a group of touching cells in which the threshold was reached on one day.

    Light rain joins storms that heavy rain tells apart, so no threshold has fewer than a higher one.
    """
    day = np.unique(sample.day, return_inverse=True)[1]
    rows, columns = sample.rows_and_columns()
    cell_points = _CELL_KM / sample.model_grid.spacing_km if sample.model_grid else 1
    cells = (np.array([rows, columns]) // cell_points).astype(int)
    on_one_day = np.zeros((3, 3, 3), bool)
    on_one_day[1] = True
    counts = []
    for is_event in sample.events.T & sample.is_verifiable:
        was_reached = np.zeros((day.max() + 1, *cells.max(axis=1) + 1), bool)
        was_reached[day[is_event], *cells[:, is_event]] = True
        counts.append(ndimage.label(was_reached, on_one_day)[1])
    return np.maximum.accumulate(counts[::-1])[::-1]


def highest_proven_mm(sample: Sample) -> float:
    """The highest threshold with enough storms, or 0."""
    counted = zip(sample.thresholds_mm, count_storms(sample), strict=True)
    return max((threshold for threshold, storms in counted if storms >= FEWEST_STORMS), default=0.0)

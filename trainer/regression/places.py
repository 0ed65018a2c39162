"""The maps of a sample's places: as features of its own points, and as a calibration stores them."""

import numpy as np

from pqpf_core.arrays import Floats
from pqpf_core.models.place_maps import COMPARISONS, PlaceMaps, StoredMaps
from trainer.regression.samples import Sample
from trainer.regression.tallies import MAP_SIGMAS_KM, place_maps, summed

FEWEST_DAYS = 14
"""With fewer, the maps show where the last storms happened to pass, and cost a little skill."""

_PARTS = 6


def can_learn_places(sample: Sample) -> bool:
    return len({tally.day for tally in sample.tallies_on_its_grid() if tally.shares.size}) >= FEWEST_DAYS


def learn_places(sample: Sample) -> tuple[PlaceMaps, Floats]:
    """The maps from all its days, and (point, feature) from maps that have not seen the point's day.

    A map with a point's own rain in it would seem to foretell that rain, and be trusted far too much.
    """
    grid, tallies, days = sample.model_grid, sample.tallies_on_its_grid(), np.unique(sample.day)
    assert grid is not None
    features = np.zeros((len(sample), len(MAP_SIGMAS_KM) * len(COMPARISONS)), np.float32)
    (rows, columns), is_located = sample.rows_and_columns(), sample.is_on_its_grid()
    for part in (days[first::_PARTS] for first in range(_PARTS)):
        maps = place_maps(summed((tally for tally in tallies if tally.day not in part), grid), grid)
        points = is_located & np.isin(sample.day, part)
        features[points] = np.concatenate([each.at(rows[points], columns[points]) for each in maps]).T
    stored = map(StoredMaps.of, place_maps(summed(tallies, grid), grid), MAP_SIGMAS_KM)
    return PlaceMaps(model_grid=grid, by_sigma=tuple(stored)), features


def place_features(places: PlaceMaps, sample: Sample) -> Floats:
    """(point, feature), as a forecast would have them."""
    features = np.concatenate([each.at(*sample.rows_and_columns()) for each in places.unpacked()]).T
    is_same_grid = sample.model_grid is not None and places.are_for(sample.model_grid)
    return features * (sample.is_on_its_grid() & is_same_grid)[:, None]

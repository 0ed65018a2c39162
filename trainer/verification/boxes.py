"""Scores of the chances for square areas, from the same scenarios as `pqpf area` draws."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pqpf_core.arrays import Floats, Integers, Mask
from pqpf_core.field import Field
from pqpf_core.forecast import Forecast
from pqpf_core.grids.grid import Grid
from pqpf_core.method.correlations import Correlations
from pqpf_core.method.neighbourhoods import PACKING_SLACK_MM
from pqpf_core.method.reference import reference_sigma, smoothed_exceedance
from pqpf_core.method.scenarios import HourChances, Scenarios, reaches, window_amounts
from pqpf_core.times import hours_since_1970

MEMBERS = 100
RELIABILITY_EDGES = (0.05, 0.15, 0.3, 0.5, 0.7, 0.9)

_MOST_POINTS = 200_000
"""Of a larger domain, each window scores another random choice of its boxes."""

_POINTS_AT_A_TIME = 10_000


class VerifiedHour(NamedTuple):
    precipitation: Field
    forecast: Forecast
    observed: Field


class BoxQuestion(NamedTuple):
    window_hours: int
    anywhere: bool
    at_least_mm: float


@dataclass
class BoxSums:
    """For one question. The first three are by class of chance."""

    boxes: Floats = field(default_factory=lambda: np.zeros(len(RELIABILITY_EDGES) + 1))
    chances: Floats = field(default_factory=lambda: np.zeros(len(RELIABILITY_EDGES) + 1))
    events: Floats = field(default_factory=lambda: np.zeros(len(RELIABILITY_EDGES) + 1))
    squared_errors: float = 0.0
    smoothed_squared_errors: float = 0.0

    def add(self, chances: Floats, smoothed: Floats, events: Mask) -> None:
        classes = np.digitize(chances, RELIABILITY_EDGES)
        for total, values in ((self.boxes, None), (self.chances, chances), (self.events, events)):
            total += np.bincount(classes, values, len(total))
        # Less what so few members add to it, which more of them would not.
        self.squared_errors += float(np.sum((chances - events) ** 2 - chances * (1 - chances) / (MEMBERS - 1)))
        self.smoothed_squared_errors += float(np.sum((smoothed - events) ** 2))

    @property
    def bias(self) -> float | None:
        """The mean chance over the frequency."""
        return float(self.chances.sum() / self.events.sum()) if self.events.any() else None

    @property
    def brier_ratio(self) -> float | None:
        """To the smoothed forecast of the same event."""
        return self.squared_errors / self.smoothed_squared_errors if self.smoothed_squared_errors else None


class BoxScores:
    def __init__(self, side_km: float) -> None:
        self.side_km = side_km
        self.sums: dict[BoxQuestion, BoxSums] = {}
        self._windows_seen = 0

    def add(self, hours: Sequence[VerifiedHour], thresholds_mm: Sequence[float], correlations: Correlations) -> bool:
        """Score one window of consecutive hours. False if no box has a forecast and an observation all through."""
        self._windows_seen += 1
        grid, seed = hours[0].forecast.grid, self._windows_seen
        side = box_side(grid, self.side_km)
        observed_mm = np.sum([hour.observed.values for hour in hours], axis=0)
        has_forecast = ~np.isnan(sum(hour.forecast.probabilities[0] for hour in hours))
        boxes = _whole_boxes(has_forecast & ~np.isnan(observed_mm), side, np.random.default_rng(seed))
        if not len(boxes):
            return False
        drawn = np.concatenate(list(_drawn_amounts(hours, boxes, correlations, seed)), axis=-1)
        model = replace(hours[-1].precipitation, values=np.sum([hour.precipitation.values for hour in hours], axis=0))
        for anywhere, members in zip((False, True), drawn, strict=True):
            (observed,) = window_amounts(observed_mm.take(boxes)[None, None], window_hours=1, anywhere=anywhere)[0]
            smoothed = _smoothed_chances(model, side, thresholds_mm, anywhere=anywhere)
            for threshold, of_threshold in zip(thresholds_mm, smoothed, strict=True):
                self.sums.setdefault(BoxQuestion(len(hours), anywhere, threshold), BoxSums()).add(
                    chances=reaches(members, threshold).mean(axis=0),
                    smoothed=of_threshold.take(boxes[:, side[0] // 2 * side[1] + side[1] // 2]),
                    events=observed >= threshold - PACKING_SLACK_MM,
                )
        return True


def box_side(grid: Grid, side_km: float) -> tuple[int, int]:
    """In rows and in columns."""
    rows = side_km / grid.spacing_km
    return max(round(rows), 1), max(round(rows * grid.aspect), 1)


def _whole_boxes(is_usable: Mask, side: tuple[int, int], random: np.random.Generator) -> Integers:
    """(box, point) indices into the flattened grid. They lie side by side, and elsewhere for each window."""
    rows, columns = ndimage.minimum_filter(is_usable, side, mode="constant").nonzero()
    if not len(rows):
        return np.empty((0, 0), int)
    # One whole box is picked, and the others are laid from it.
    picked = random.integers(len(rows))
    top, left = (rows[picked] - side[0] // 2) % side[0], (columns[picked] - side[1] // 2) % side[1]
    indices = np.arange(is_usable.size).reshape(is_usable.shape)[top:, left:]
    down, across = indices.shape[0] // side[0], indices.shape[1] // side[1]
    tiled = indices[: down * side[0], : across * side[1]].reshape(down, side[0], across, side[1])
    boxes = tiled.swapaxes(1, 2).reshape(down * across, side[0] * side[1])
    whole = boxes[is_usable.take(boxes).all(axis=1)]
    return random.permutation(whole)[: max(_MOST_POINTS // whole.shape[1], 1)]


def _drawn_amounts(
    hours: Sequence[VerifiedHour], boxes: Integers, correlations: Correlations, seed: int
) -> Iterator[Floats]:
    """(2, member, box), some boxes at a time: the window's total as the mean, and at the wettest point."""
    grid, ends = hours[0].forecast.grid, np.array([hours_since_1970(hour.forecast.valid_time) for hour in hours])
    for some in np.array_split(boxes, min(-(-boxes.size // _POINTS_AT_A_TIME), len(boxes))):
        rows, columns = np.unravel_index(some.ravel(), grid.shape)
        chances = [
            HourChances(hour.forecast.thresholds_mm, hour.forecast.probabilities[:, rows, columns].round(4))
            for hour in hours
        ]
        positions_km = grid.in_space_km(rows, columns)
        groups = []
        for amounts in Scenarios(chances, ends, positions_km, correlations).draw(MEMBERS, seed):
            by_box = amounts.reshape(*amounts.shape[:2], *some.shape)
            groups.append([window_amounts(by_box, window_hours=len(hours), anywhere=each) for each in (False, True)])
        yield np.concatenate(groups, axis=1)[:, :, 0]


def _smoothed_chances(model: Field, side: tuple[int, int], thresholds_mm: Sequence[float], *, anywhere: bool) -> Floats:
    """At the middle of a box: the share of the boxes around it in which the model has the event."""
    over_a_box = ndimage.maximum_filter if anywhere else ndimage.uniform_filter
    amounts = np.where(np.isnan(model.values), np.float32("nan"), over_a_box(np.nan_to_num(model.values), side))
    return smoothed_exceedance(replace(model, values=amounts), thresholds_mm, reference_sigma(model.lead_hours))

"""A few thousand points that stand for an hour's whole grid: all that the regression is fitted and tested on."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import UTC, date, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pqpf_core.arrays import Floats, Integers, Mask
from pqpf_core.config.feeds import DeclaredPredictor
from pqpf_core.errors import GapError
from pqpf_core.field import Field
from pqpf_core.forecast import BORDER_POINTS, THRESHOLDS_MM
from pqpf_core.grids.grid import Grid
from pqpf_core.inference.methods import forecast_reference
from pqpf_core.method.neighbourhoods import PACKING_SLACK_MM, Neighbourhoods
from pqpf_core.method.predictor_maps import OWN_FEATURES, PredictorMaps
from pqpf_core.regions import as_a_whole_domain
from pqpf_core.times import HOUR, hours_since_1970
from trainer.regression.tallies import RAIN_MM, Tally, one_for_each_hour

POINTS_PER_DAY = 8000
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_PREFERENCE_FOR_RAIN = 8
_HEAVY_MM = 25
_NEAR_KM = 48
_SHARE_FOR_EACH_THRESHOLD = 0.03
"""Of the points, at least so many lie where a threshold was reached, and as many where it was forecast to be."""

_NOT_BY_POINT = ("thresholds_mm", "tallies", "predictors")


@dataclass(frozen=True, eq=False)
class Sample:
    """Every array has one row for each point."""

    thresholds_mm: tuple[float, ...]
    """At which a fit is made reliable and tested. They ascend."""
    tallies: tuple[Tally, ...]
    """Of its hours, from all their points and not only the drawn ones."""
    features: Floats
    observed_mm: Floats
    weight: Floats
    """How many of the grid's points this one stands for."""
    lead_hours: Integers
    valid_hour: Integers
    """Hours since 1970."""
    reference: Floats
    """The smoothed reference's chance of each threshold. NaN if the point was drawn for other thresholds."""
    events: Mask
    """Whether each of them was reached."""
    is_verifiable: Mask
    """Whether the observation is good enough to score on, and not only to fit on."""
    place: Integers
    """Its index in the model's flattened grid."""
    heaviest_near_mm: Floats
    """The most that was observed in the box of `near_side` around it. NaN unless all of that box is known."""
    predictors: Mapping[str, Floats] = field(default_factory=dict)
    """By definition, the (point, feature) values of a further predictor's maps. NaN where it is lacking."""

    @classmethod
    def joined(cls, samples: Iterable["Sample"]) -> "Sample":
        """They must have the same thresholds."""
        samples = list(samples)
        (thresholds_mm,) = {sample.thresholds_mm for sample in samples}
        tallies = one_for_each_hour(tally for sample in samples for tally in sample.tallies)
        arrays = {name: np.concatenate([getattr(each, name) for each in samples]) for name in samples[0].arrays}
        widths = {definition: values.shape[1] for each in samples for definition, values in each.predictors.items()}
        predictors = {
            definition: np.concatenate([each.of_predictor(definition, width) for each in samples])
            for definition, width in widths.items()
        }
        return cls(thresholds_mm, tallies, **arrays, predictors=predictors)

    @property
    def arrays(self) -> dict[str, NDArray[Any]]:
        return {part.name: getattr(self, part.name) for part in fields(self) if part.name not in _NOT_BY_POINT}

    def __len__(self) -> int:
        return len(self.weight)

    def __getitem__(self, points: Mask | Integers) -> "Sample":
        """An hour that loses all its points loses its tally too."""
        hours = set(np.unique(self.valid_hour[points]).tolist())
        tallies = tuple(tally for tally in self.tallies if tally.valid_hour in hours)
        arrays = {name: array[points] for name, array in self.arrays.items()}
        predictors = {definition: values[points] for definition, values in self.predictors.items()}
        return Sample(self.thresholds_mm, tallies, **arrays, predictors=predictors)

    def of_predictor(self, definition: str, width: int = 1) -> Floats:
        """All NaN, and so wide, if no point has it."""
        return self.predictors.get(definition, np.full((len(self), width), np.nan, np.float32))

    def has_predictors(self, definitions: Iterable[str]) -> Mask:
        """Which points have all of these."""
        has_all = np.ones(len(self), bool)
        for definition in definitions:
            has_all &= ~np.isnan(self.of_predictor(definition)).any(axis=1)
        return has_all

    def with_predictor(self, declared: DeclaredPredictor, lead_hours: int, maps: PredictorMaps, grid: Grid) -> "Sample":
        """For a sample of one observed hour. Other leads keep what they have. Raises a `GapError` if it is faulty."""
        model_grid, points = grid.place_in_model_grid()[0], self.lead_hours == lead_hours
        values = self.of_predictor(declared.definition, len(maps.blocks.values)).copy()
        values[points] = maps.blocks.at(*np.divmod(self.place[points], model_grid.nx)).T
        own, areas_km2 = self.features[points][:, OWN_FEATURES], self.weight[points] * grid.spacing_km**2
        if declared.is_precipitation and (fault := maps.fault_as_rain(values[points], own, areas_km2)):
            raise GapError(fault)
        return replace(self, predictors={**self.predictors, declared.definition: values})

    def without(self, is_left_out: Mask) -> "Sample":
        """Without these points of the model's grid, in its tallies too."""
        kept = self[~is_left_out.ravel()[self.place]]
        return replace(kept, tallies=tuple(tally.without(is_left_out) for tally in kept.tallies))

    def at_thresholds(self, thresholds_mm: Sequence[float]) -> "Sample":
        """Stored points may have been drawn for others."""
        reference = np.full((len(self), len(thresholds_mm)), np.nan, np.float32)
        events = self.observed_mm[:, None] >= np.array(thresholds_mm) - PACKING_SLACK_MM
        for number, threshold in enumerate(thresholds_mm):
            if threshold in self.thresholds_mm:
                own = self.thresholds_mm.index(threshold)
                reference[:, number], events[:, number] = self.reference[:, own], self.events[:, own]
        return replace(self, thresholds_mm=tuple(thresholds_mm), reference=reference, events=events)

    def thinned(self, most_points: int) -> "Sample":
        """Evenly, so that weighted means still estimate the grid's, while weighted sums no longer do."""
        return self[np.linspace(0, len(self) - 1, min(len(self), most_points)).round().astype(int)]

    @property
    def model_grid(self) -> Grid | None:
        """That of the newest hour. None if an earlier release drew all the points, without their places."""
        return max(self.tallies, key=lambda tally: tally.valid_hour).model_grid if self.tallies else None

    def tallies_on_its_grid(self) -> list[Tally]:
        newest = self.model_grid
        return [tally for tally in self.tallies if newest and tally.model_grid.matches(newest)]

    def is_on_its_grid(self) -> Mask:
        return np.isin(self.valid_hour, [tally.valid_hour for tally in self.tallies_on_its_grid()])

    def rows_and_columns(self) -> tuple[Integers, Integers]:
        """Of the `model_grid`, and 0 for points that are not on it."""
        return np.divmod(self.place * self.is_on_its_grid(), self.model_grid.nx if self.model_grid else 1)

    def is_after(self, time: datetime) -> Mask:
        return self.valid_hour > hours_since_1970(time)

    @property
    def trusted_weight(self) -> Floats:
        """For setting how often it rains, which a blocked beam would lower. If no point is verifiable, all count."""
        return self.weight * self.is_verifiable if self.is_verifiable.any() else self.weight

    def reaches(self, threshold_mm: float) -> Mask:
        return self.events[:, self.thresholds_mm.index(threshold_mm)]

    @property
    def day(self) -> Integers:
        """Of the valid time, in days since 1970."""
        return self.valid_hour // 24

    @property
    def dates(self) -> list[date]:
        return [(_EPOCH + 24 * int(day) * HOUR).date() for day in np.unique(self.day)]

    @property
    def period(self) -> tuple[datetime, datetime]:
        """The first and the last valid time."""
        return _EPOCH + int(self.valid_hour.min()) * HOUR, _EPOCH + int(self.valid_hour.max()) * HOUR


def tested_thresholds(published_mm: Iterable[float]) -> tuple[float, ...]:
    """Those that are published, and that of rain itself, by which the screen and the verdict count events."""
    return tuple(sorted({RAIN_MM, *published_mm}))


def sample_hour(
    precipitation: Field,
    observed: Field,
    count: int,
    is_verifiable: Mask | None = None,
    thresholds_mm: tuple[float, ...] = THRESHOLDS_MM,
) -> Sample:
    """About `count` points at which a product would have a value and something was observed.

    Most of a map is dry and teaches little, so points with rain, forecast or observed, are likelier to be drawn.
    Their weights undo that preference, so that every weighted mean estimates the whole grid's.
    A region's margin is drawn from too, since a small region alone sees too few storms.
    """
    reference = forecast_reference(as_a_whole_domain(precipitation), thresholds_mm=thresholds_mm).probabilities
    is_usable = ~np.isnan(reference[0] + observed.values)
    if not is_usable.any():
        raise GapError("no trusted observation inside the border")
    is_verifiable = np.ones_like(is_usable) if is_verifiable is None else is_verifiable
    valid_hour = hours_since_1970(precipitation.valid_time)
    random = np.random.default_rng([abs(valid_hour), precipitation.lead_hours])
    drawn, weight = _draw(observed.values[is_usable], reference[:, is_usable], thresholds_mm, count, random)
    rows, columns = np.unravel_index(np.flatnonzero(is_usable)[drawn], is_usable.shape)
    model_grid, (own_rows, own_columns) = precipitation.grid.place_in_model_grid()
    place = np.ravel_multi_index((rows + own_rows.start, columns + own_columns.start), model_grid.shape)
    return Sample(
        thresholds_mm=thresholds_mm,
        tallies=(Tally.of(valid_hour, precipitation, observed, is_verifiable),),
        features=Neighbourhoods(precipitation.model_values, precipitation.grid).at(rows, columns).T,
        observed_mm=observed.values[rows, columns].astype(np.float32),
        weight=weight.astype(np.float32),
        lead_hours=np.full(len(drawn), precipitation.lead_hours, np.int16),
        valid_hour=np.full(len(drawn), valid_hour, np.int32),
        reference=reference[:, rows, columns].T,
        events=np.stack([observed.reaches(threshold)[rows, columns] for threshold in thresholds_mm], axis=1),
        is_verifiable=is_verifiable[rows, columns],
        place=place.astype(np.int32),
        heaviest_near_mm=_heaviest_near(observed.values, rows, columns, near_side(model_grid)),
    )


def near_side(model_grid: Grid) -> int:
    """In points: about a large catchment's width, and never more than the border leaves room for."""
    return int(np.clip(round(_NEAR_KM / model_grid.spacing_km), 1, BORDER_POINTS))


def _heaviest_near(observed_mm: Floats, rows: Integers, columns: Integers, side: int) -> Floats:
    boxes = np.lib.stride_tricks.sliding_window_view(observed_mm, (side, side))
    return boxes[rows - side // 2, columns - side // 2].max(axis=(1, 2)).astype(np.float32)


def _draw(
    observed_mm: Floats, reference: Floats, thresholds_mm: Sequence[float], count: int, random: np.random.Generator
) -> tuple[Integers, Floats]:
    """Indices of points, and how many each stands for. The reference is (threshold, point)."""
    wetness = np.sqrt(reference[0]) + np.sqrt(np.minimum(observed_mm, _HEAVY_MM))
    preference = 1 + _PREFERENCE_FOR_RAIN * wetness
    share = preference / preference.sum(dtype=np.float64)
    for threshold, chance in zip(thresholds_mm, reference, strict=True):
        for where in (observed_mm >= threshold, chance):
            # Under one point's worth is rounding error in the reference.
            np.maximum(share, where * np.float32(_SHARE_FOR_EACH_THRESHOLD / max(where.sum(), 1)), out=share)
    chance = np.minimum(share * (count / share.sum()), 1)
    # Alike points are put side by side, so that the draw takes its due share of each kind and little is left to luck.
    amount_class = np.digitize(observed_mm, (0, *thresholds_mm), right=True)
    order = np.argsort((100 * amount_class + preference).astype(np.int16), kind="stable")
    drawn = order[_draw_evenly(chance[order], random)]
    return drawn, 1 / chance[drawn]


def _draw_evenly(chance: Floats, random: np.random.Generator) -> Integers:
    """Indices, each drawn with its chance. Equal strides through the summed chances spread them evenly."""
    totals = np.cumsum(chance)
    return np.searchsorted(totals, np.arange(random.random(), totals[-1]), side="right")

"""A few thousand points that stand for an hour's whole grid: all that the regression is fitted and tested on."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from datetime import UTC, date, datetime

import numpy as np

from pqpf_core.arrays import Floats, Integers, Mask
from pqpf_core.errors import GapError
from pqpf_core.field import Field
from pqpf_core.inference.methods import forecast_reference
from pqpf_core.method.neighbourhoods import Neighbourhoods
from pqpf_core.regions import as_a_whole_domain
from pqpf_core.times import HOUR

THRESHOLDS_MM = (0.25, 1.0, 5.0, 10.0)
"""At which a fit is tested."""

POINTS_PER_DAY = 8000
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_PREFERENCE_FOR_RAIN = 8
_HEAVY_MM = 25


@dataclass(frozen=True, eq=False)
class Sample:
    """Every array has one row for each point."""

    features: Floats
    observed_mm: Floats
    weight: Floats
    """How many of the grid's points this one stands for."""
    lead_hours: Integers
    valid_hour: Integers
    """Hours since 1970."""
    reference: Floats
    """The smoothed reference's chance of each of the `THRESHOLDS_MM`."""
    events: Mask
    """Whether each of them was reached."""
    is_verifiable: Mask
    """Whether the observation is good enough to score on, and not only to fit on."""
    place: Integers
    """Its index in the flattened grid."""

    @classmethod
    def joined(cls, samples: Iterable["Sample"]) -> "Sample":
        samples = list(samples)
        return cls(*(np.concatenate([getattr(sample, part.name) for sample in samples]) for part in fields(cls)))

    def __len__(self) -> int:
        return len(self.weight)

    def __getitem__(self, points: Mask | Integers) -> "Sample":
        return Sample(*(getattr(self, part.name)[points] for part in fields(self)))

    def thinned(self, most_points: int) -> "Sample":
        """Evenly, so that weighted means still estimate the grid's, while weighted sums no longer do."""
        return self[np.linspace(0, len(self) - 1, min(len(self), most_points)).round().astype(int)]

    def is_after(self, time: datetime) -> Mask:
        return self.valid_hour > (time - _EPOCH) // HOUR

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


def sample_hour(precipitation: Field, observed: Field, count: int, is_verifiable: Mask | None = None) -> Sample:
    """About `count` points at which a product would have a value and something was observed.

    Most of a map is dry and teaches little, so points with rain, forecast or observed, are likelier to be drawn.
    Their weights undo that preference, so that every weighted mean estimates the whole grid's.
    A region's margin is drawn from too, since a small region alone sees too few storms.
    """
    reference = forecast_reference(as_a_whole_domain(precipitation), thresholds_mm=THRESHOLDS_MM).probabilities
    is_usable = ~np.isnan(reference[0] + observed.values)
    if not is_usable.any():
        raise GapError("no trusted observation inside the border")
    wetness = np.sqrt(reference[0][is_usable]) + np.sqrt(np.minimum(observed.values[is_usable], _HEAVY_MM))
    preference = 1 + _PREFERENCE_FOR_RAIN * wetness.astype(np.float64)
    chance = np.minimum(count * preference / preference.sum(), 1)
    valid_hour = (precipitation.valid_time - _EPOCH) // HOUR
    # Alike points are put side by side, so that the draw takes its due share of each kind and little is left to luck.
    amount_class = np.digitize(observed.values[is_usable], (0, *THRESHOLDS_MM), right=True)
    order = np.argsort((100 * amount_class + preference).astype(np.int16), kind="stable")
    random = np.random.default_rng([abs(valid_hour), precipitation.lead_hours])
    drawn = order[_draw_evenly(chance[order], random)]
    rows, columns = np.unravel_index(np.flatnonzero(is_usable)[drawn], is_usable.shape)
    return Sample(
        features=Neighbourhoods(precipitation.model_values, precipitation.grid).at(rows, columns).T,
        observed_mm=observed.values[rows, columns].astype(np.float32),
        weight=(1 / chance[drawn]).astype(np.float32),
        lead_hours=np.full(len(drawn), precipitation.lead_hours, np.int16),
        valid_hour=np.full(len(drawn), valid_hour, np.int32),
        reference=reference[:, rows, columns].T,
        events=np.stack([observed.reaches(threshold)[rows, columns] for threshold in THRESHOLDS_MM], axis=1),
        is_verifiable=np.ones(len(drawn), bool) if is_verifiable is None else is_verifiable[rows, columns],
        place=np.ravel_multi_index((rows, columns), is_usable.shape).astype(np.int32),
    )


def _draw_evenly(chance: Floats, random: np.random.Generator) -> Integers:
    """Indices, each drawn with its chance. Equal strides through the summed chances spread them evenly."""
    totals = np.cumsum(chance)
    return np.searchsorted(totals, np.arange(random.random(), totals[-1]), side="right")

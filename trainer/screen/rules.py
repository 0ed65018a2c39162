"""What tells a broken feed from a bust or a drought. Each rule asks for more than real weather was seen to give."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import groupby
from typing import Self

import numpy as np
from scipy import ndimage

from pqpf_core.arrays import Floats, Integers, Mask
from pqpf_core.windows import ForecastKey
from trainer.screen.blocks import block_correlation
from trainer.screen.sketch import Sketch

_BUST_DAYS = 3
"""Wide rain can be a bust on fewer days than this."""

_WIDE_KM2, _WIDE_SHARES = 5000, (0.05, 0.3)
"""Rain is wide if it covers that area, taken as a share between these of where it is looked for."""

_BEYOND_A_BUST_KM2 = 300_000
"""So much rain is never missed or made up altogether."""

_LEAST_WET_SHARE_OF_A_REPEAT = 0.001
"""Dry hours are alike, and so are a few points of clutter."""

_BLANK_DAYS = (3, 8)
_BLANK_HOURS, _BLANK_SHARE_OF_THE_RAIN = 5, 0.2
"""Some part of a map is always dry, so a blank one must miss that share of the forecast rain in so many hours."""

LEAST_CORRELATION, _LONG_SPELL_DAYS = 0.15, 8
"""Less could not give the skill over the base rate that a fit needs. It takes so many rainy days to be sure of it."""

_SHARE_OF_GOOD_DAYS, _LOWEST_BAR = 0.25, 0.05
"""A few days must fall to this share of the site's good days' correlation, since a small domain often has busts."""

_SOUND_CORRELATION = 0.3
"""A day that reaches this is kept, whatever the days around it are."""

_RAINY_DAY_KM2, _MOST_HOURS_A_DAY = 50_000, 12
"""A day with less rain, summed over at most so many hours, counts as part of a rainy day."""


@dataclass(frozen=True, eq=False)
class Series:
    """Observed windows of one length on one grid, oldest first, each with the mean of its forecasts.

    The maps are (window, row, column).
    """

    times: Sequence[datetime]
    checksums: Sequence[str]
    domain_km2: float
    forecast_wet: Floats
    forecast_root: Floats
    observed_wet: Floats
    observed_root: Floats

    @classmethod
    def of(cls, sketches: Sequence[Sketch]) -> Self:
        by_time = defaultdict(list)
        for sketch in sorted(sketches, key=lambda sketch: (sketch.key.valid_time, sketch.key.lead_hours)):
            by_time[sketch.key.valid_time].append(sketch)
        observed = [group[0].observed for group in by_time.values()]
        forecasts = [[sketch.forecast for sketch in group] for group in by_time.values()]
        return cls(
            times=list(by_time),
            checksums=[each.checksum for each in observed],
            domain_km2=sketches[0].domain_km2,
            forecast_wet=np.stack([_known_mean([each.wet_share for each in group]) for group in forecasts]),
            forecast_root=np.stack([_known_mean([each.root_mm for each in group]) for group in forecasts]),
            observed_wet=np.stack([each.wet_share for each in observed]),
            observed_root=np.stack([each.root_mm for each in observed]),
        )

    @property
    def days(self) -> Integers:
        return np.array([time.toordinal() for time in self.times])

    def each_day(self) -> list[Integers]:
        """The numbers of its windows."""
        days = self.days
        return [np.flatnonzero(days == day) for day in np.unique(days)]

    def without(self, left_out: Mask) -> Self:
        """As if these (window, row, column) had not been observed."""
        wet, root = (np.where(left_out, np.nan, each) for each in (self.observed_wet, self.observed_root))
        return replace(self, observed_wet=wet, observed_root=root)

    def wet_share(self, wet: Floats) -> Floats:
        """Of the domain in each window, counting only what was observed."""
        return np.nan_to_num(np.where(np.isnan(self.observed_wet), 0, wet)).mean(axis=(1, 2))


def dry_radar(series: Series, known: Collection[datetime] = ()) -> Mask:
    """The windows of each spell without a trace of rain, in which too much was forecast for a bust.

    A spell that has one of the times `known` to be faulty needs no more proof.
    """
    is_dry = np.fmax.reduce(series.observed_root, axis=(1, 2)) == 0
    is_known = np.array([time in known for time in series.times])
    return _beyond_a_bust(is_dry, is_known, series.wet_share(series.forecast_wet), series.days, series.domain_km2)


def dry_model(sketches: Sequence[Sketch], known: Collection[datetime] = ()) -> list[ForecastKey]:
    """Likewise for forecasts without a trace, taken run after run, while it rained."""
    if not (ordered := sorted(sketches, key=lambda sketch: sketch.key)):
        return []
    is_dry = np.array([sketch.forecast.is_all_dry for sketch in ordered])
    observed = np.array([np.nan_to_num(sketch.observed.wet_share).mean() for sketch in ordered])
    days = np.array([sketch.key.valid_time.toordinal() for sketch in ordered])
    is_known = np.array([sketch.key.valid_time in known for sketch in ordered])
    is_faulty = _beyond_a_bust(is_dry, is_known, observed, days, ordered[0].domain_km2)
    return [ordered[number].key for number in np.flatnonzero(is_faulty)]


def repeats(series: Series) -> Mask:
    """The hours whose rain another hour has too. Nothing says that the first of them is the true one."""
    counts = Counter(series.checksums)
    is_repeated = np.array([bool(checksum) and counts[checksum] > 1 for checksum in series.checksums])
    return is_repeated & (series.wet_share(series.observed_wet) >= _LEAST_WET_SHARE_OF_A_REPEAT)


def blank_parts(series: Series) -> Mask:
    """(hour, row, column): connected blocks that stay without a trace, though they get much of the forecast rain."""
    days, is_dry, is_wet = series.days, series.observed_root == 0, series.observed_root > 0
    forecast = np.nan_to_num(series.forecast_wet) * (is_dry | is_wet)
    much_rain = _BLANK_SHARE_OF_THE_RAIN * forecast.sum(axis=(1, 2))
    blank = np.zeros_like(is_dry)
    for hours in _stretches(days):
        parts, _ = ndimage.label(is_dry[hours].any(axis=0) & ~is_wet[hours].any(axis=0))
        for number in np.unique(parts[forecast[hours].any(axis=0) & (parts > 0)]):
            part = parts == number
            rain = forecast[hours][:, part].sum(axis=1)
            is_missed = _is_wide(rain / part.sum(), series.domain_km2 * part.mean()) & (rain >= much_rain[hours])
            if is_missed.sum() >= _BLANK_HOURS and len(set(days[hours][is_missed])) >= _BUST_DAYS:
                # The blocks around it are blank in part.
                blank[hours] |= ndimage.binary_dilation(part, np.ones((3, 3)))
    return blank


def unrelated(series: Series, suspected: Mask) -> Mask:
    """The hours of each spell of rainy days on which it did not rain where and when that was forecast.

    Hours that are `suspected` already need no spell around them.
    """

    def correlation(hours: Integers) -> float | None:
        return block_correlation(series.forecast_root[hours], series.observed_root[hours])

    each_day, is_unrelated = series.each_day(), suspected.copy()
    daily, rainy = np.array([correlation(hours) or 0 for hours in each_day]), _how_rainy(series)
    of_good_days = np.quantile(daily[rainy >= 0.5], 0.75) if rainy.max() >= 0.5 else 0
    short_spells_bar = np.clip(_SHARE_OF_GOOD_DAYS * of_good_days, _LOWEST_BAR, LEAST_CORRELATION)
    for length, bar in ((_BUST_DAYS, short_spells_bar), (_LONG_SPELL_DAYS, LEAST_CORRELATION)):
        for spell in _rainy_spells(rainy, length):
            found = correlation(hours := np.concatenate(each_day[spell]))
            is_unrelated[hours] |= found is not None and found < bar
    for hours, found in zip(each_day, daily, strict=True):
        is_unrelated[hours] &= found < _SOUND_CORRELATION
    return is_unrelated


def overall_correlation(series: Series) -> float | None:
    """None if there is too little rain to tell."""
    return block_correlation(series.forecast_root, series.observed_root) if _how_rainy(series).sum() >= 1 else None


def _beyond_a_bust(is_dry: Mask, is_known: Mask, others_wet_share: Floats, days: Integers, domain_km2: float) -> Mask:
    is_faulty = np.zeros_like(is_dry)
    for is_dry_spell, numbers in groupby(range(len(is_dry)), is_dry.__getitem__):
        if is_dry_spell:
            wet_share = others_wet_share[spell := list(numbers)]
            wide_days = set(days[spell][_is_wide(wet_share, domain_km2)])
            is_vast = wet_share.max() * domain_km2 >= _BEYOND_A_BUST_KM2
            is_faulty[spell] = is_known[spell].any() or is_vast or len(wide_days) >= _BUST_DAYS
    return is_faulty


def _is_wide(wet_share: Floats, area_km2: float) -> Mask:
    least, most = _WIDE_SHARES
    return wet_share >= min(max(_WIDE_KM2 / area_km2, least), most)


def _stretches(days: Integers) -> Iterator[slice]:
    """Of as many hours as a few days have, from every hour on."""
    for length in {min(round(count * len(days) / len(set(days))), len(days)) for count in _BLANK_DAYS}:
        yield from (slice(first, first + length) for first in range(len(days) - length + 1))


def _how_rainy(series: Series) -> Floats:
    """From 0 to 1 for each day, by the geometric mean of the forecast and the observed area."""
    forecast, observed = series.wet_share(series.forecast_wet), series.wet_share(series.observed_wet)
    shares = [
        np.sqrt(forecast[day].mean() * observed[day].mean()) * min(len(day), _MOST_HOURS_A_DAY)
        for day in series.each_day()
    ]
    return np.minimum(np.array(shares) * series.domain_km2 / _RAINY_DAY_KM2, 1)


def _rainy_spells(rainy: Floats, length: int) -> Iterator[slice]:
    """Up to each day, the fewest days that come to about so many rainy ones."""
    for last in range(len(rainy)):
        if (is_enough := rainy[last::-1].cumsum() > length - 0.5).any():
            yield slice(last - is_enough.argmax(), last + 1)


def _known_mean(maps: Sequence[Floats]) -> Floats:
    known = np.isfinite(maps).sum(axis=0)
    return np.nansum(maps, axis=0) / np.where(known > 0, known, np.nan)

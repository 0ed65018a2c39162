"""Noticing that the observations would fit the forecasts clearly better upside down, or shifted by an hour."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from itertools import islice, zip_longest
from statistics import fmean

import numpy as np
import structlog

from pqpf_core.arrays import Floats
from pqpf_core.config.feeds import MAX_SHIFT_HOURS
from pqpf_core.config.schema import Config
from pqpf_core.errors import GapError, InputError
from pqpf_core.field import Field
from pqpf_core.hours.catalogue import Catalogue, Run
from pqpf_core.hours.observations import Observations
from pqpf_core.hours.source import Hours
from pqpf_core.times import USUAL_LEADS, hours_between
from pqpf_core.windows import ForecastKey
from trainer.data.side_by_side import side_by_side
from trainer.screen.blocks import block_correlation, block_means
from trainer.screen.sketch import WET_MM

log = structlog.get_logger()

FEW_HOURS, MANY_HOURS = 6, 16
"""How many forecast hours to compare. Each costs four readings of an observation."""

_FEWEST_HOURS = 3
_TRIES_PER_HOUR = 3
"""So many forecasts may be read to find one with rain."""

_MOST_LISTINGS = 200
_LEADS = sorted(USUAL_LEADS, key=lambda lead: (lead % 3 != 0, abs(lead - 7)))
"""+6 h first: earlier leads may lean on the radar of the run's start, and later ones misplace more."""

_LEAST_RAINY_SHARE = 0.01
_BLOCK_KM, _FEWEST_BLOCKS_ACROSS = 16, 8
_CYCLE_HOURS = 6
"""Runs that are closer than this share their errors, and count as one piece of evidence."""

_HIGHEST_CORRELATION = 0.95
_LEAST_GAIN = 0.05
_PRIOR_SPREAD = 0.2
"""Of the gain from run to run. It is added to what is seen, since a few runs can agree by chance."""


@dataclass(frozen=True)
class Correction:
    """The two settings that say how to read a radar whose files do not say it themselves."""

    upside_down: bool = False
    shift_hours: int = 0


@dataclass(frozen=True)
class _Bar:
    least_correlation: float
    standard_errors: float


_TO_FLIP = _Bar(least_correlation=0.15, standard_errors=2)
"""Real forecasts of +24 h at 4 km reach only 0.2 with the radar the right way up."""

_TO_SHIFT = _Bar(least_correlation=0.35, standard_errors=3)
"""Higher, since a model that puts its storms in the wrong place often fits another hour better, though still badly."""


@dataclass(frozen=True)
class ComparedHour:
    """One forecast hour, and its correlation with the observation under each correction that could be tried."""

    init_time: datetime
    correlations: dict[Correction, float] = field(default_factory=dict)


def correlation(forecast_mm: Floats, observed_mm: Floats, spacing_km: float) -> float:
    """Of the amounts' square roots, averaged in blocks. It is 0 if either is uniform, or too little is observed."""
    side = max(min(round(_BLOCK_KM / spacing_km), min(forecast_mm.shape) // _FEWEST_BLOCKS_ACROSS), 1)
    rows, columns = (size // side for size in forecast_mm.shape)
    is_known = np.isfinite(forecast_mm + observed_mm)
    roots = (np.sqrt(np.where(is_known, each, np.nan).clip(0)) for each in (forecast_mm, observed_mm))
    return (
        block_correlation(*(block_means(each[: rows * side, : columns * side], (rows, columns)) for each in roots))
        or 0.0
    )


def has_rain(forecast_mm: Floats) -> bool:
    """Enough to tell anything by."""
    return bool((forecast_mm >= WET_MM).sum() >= _LEAST_RAINY_SHARE * np.isfinite(forecast_mm).sum())


def best_correction(hours: Sequence[ComparedHour], configured: Correction) -> Correction:
    """The configured one, unless another is clearly better. The flip is settled first, and then the hour."""
    flipped = _flipped(configured)
    oriented = flipped if _is_clearly_better(hours, flipped, configured, _TO_FLIP) else configured
    better = [rival for rival in _shifted(oriented) if _is_clearly_better(hours, rival, oriented, _TO_SHIFT)]
    return max(better, key=partial(_mean_correlation, hours), default=oriented)


def alignment_warning(config: Config, first_run: datetime, last_run: datetime, *, most_hours: int) -> str | None:
    """Which setting to try, if a sample of these runs clearly calls for one. It never raises, and stores nothing."""
    if config.observations is None:
        return None
    configured = Correction(config.observations.upside_down, config.observations.shift_hours)
    try:
        source = Hours(config)
        forecasts = _rainy_forecasts(source, first_run, last_run, most_hours)
        hours = _compare(list(islice(forecasts, most_hours)), source.observations, configured)
    except Exception as error:
        # This is only advice, and the command's own work reports whatever is wrong with the feeds.
        log.info("could not compare the observations' alignment with the forecasts", error=repr(error))
        return None
    best = best_correction(hours, configured)
    return None if best == configured else _advice(hours, configured, best)


def _flipped(correction: Correction) -> Correction:
    return replace(correction, upside_down=not correction.upside_down)


def _shifted(correction: Correction) -> list[Correction]:
    """By an hour each way, and back to the files' own times."""
    shifts = {correction.shift_hours - 1, correction.shift_hours + 1, 0} - {correction.shift_hours}
    return [replace(correction, shift_hours=shift) for shift in sorted(shifts) if abs(shift) <= MAX_SHIFT_HOURS]


def _is_clearly_better(hours: Sequence[ComparedHour], rival: Correction, present: Correction, bar: _Bar) -> bool:
    """A paired test on the hours that have both. Gains are in Fisher's z, where 0.7 to 0.9 outweighs 0.1 to 0.3."""
    paired = [hour for hour in hours if rival in hour.correlations and present in hour.correlations]
    if len(paired) < _FEWEST_HOURS or _mean_correlation(paired, rival) < bar.least_correlation:
        return False
    by_cycle = defaultdict(list)
    for hour in paired:
        cycle = hour.init_time.date(), hour.init_time.hour // _CYCLE_HOURS
        by_cycle[cycle].append(_fisher_z(hour.correlations[rival]) - _fisher_z(hour.correlations[present]))
    gains = np.array([fmean(each) for each in by_cycle.values()])
    standard_error = np.sqrt((gains.var() + _PRIOR_SPREAD**2 / len(gains)) / len(gains))
    return bool(gains.mean() >= max(_LEAST_GAIN, bar.standard_errors * standard_error))


def _fisher_z(value: float) -> float:
    return float(np.arctanh(np.clip(value, -_HIGHEST_CORRELATION, _HIGHEST_CORRELATION)))


def _mean_correlation(hours: Sequence[ComparedHour], correction: Correction) -> float:
    return fmean(hour.correlations[correction] for hour in hours if correction in hour.correlations)


def _advice(hours: Sequence[ComparedHour], configured: Correction, best: Correction) -> str:
    faults, settings = [], []
    if best.upside_down != configured.upside_down:
        faults.append("upside down")
        settings.append(f"`upside_down = {str(best.upside_down).lower()}`")
    if off := abs(best.shift_hours - configured.shift_hours):
        faults.append("an hour off" if off == 1 else f"{off} hours off")
        settings.append(f"`shift_hours = {best.shift_hours}`")
    paired = [hour for hour in hours if best in hour.correlations and configured in hour.correlations]
    runs = [hour.init_time for hour in paired]
    return (
        f"the observations seem to be {' and '.join(faults)}; try {' and '.join(settings)} under [observations]. "
        f"On {len(paired)} hours of the runs from {min(runs):%Y-%m-%d} to {max(runs):%Y-%m-%d}, that takes their "
        f"correlation with the forecasts from {_mean_correlation(paired, configured):.2f} "
        f"to {_mean_correlation(paired, best):.2f}"
    )


def _rainy_forecasts(source: Hours, first_run: datetime, last_run: datetime, most_hours: int) -> Iterator[Field]:
    """Each of another observed hour. Every run gives one before any gives a second."""
    tries = _TRIES_PER_HOUR * most_hours
    runs = islice(_spread_runs(source.catalogue, first_run, last_run), tries)
    turns = zip_longest(*([ForecastKey(run.init_time, lead) for lead in _LEADS if run.file(lead)] for run in runs))
    by_valid_time: dict[datetime, ForecastKey] = {}
    for key in (candidate for turn in turns for candidate in turn if candidate):
        by_valid_time.setdefault(key.valid_time, key)
    observed = (hour for hour in islice(by_valid_time, _MOST_LISTINGS) if source.observations.files(hour)[0])
    for valid_time in islice(observed, tries):
        try:
            forecast = source.forecasts.get(by_valid_time[valid_time]).field
        except (GapError, InputError):
            continue
        if has_rain(forecast.values):
            yield forecast


def _spread_runs(catalogue: Catalogue, first_run: datetime, last_run: datetime) -> Iterator[Run]:
    """In a shuffled order that is the same every time, the main cycles first. A long period is never listed whole."""
    inits = hours_between(first_run, last_run, every=catalogue.config.precipitation.run_every)
    shuffled = [inits[number] for number in np.random.default_rng(0).permutation(len(inits))]
    for init in sorted(shuffled, key=lambda init: init.hour % _CYCLE_HOURS != 0)[:_MOST_LISTINGS]:
        yield from catalogue.runs(init, init)


def _compare(forecasts: Sequence[Field], observations: Observations, configured: Correction) -> list[ComparedHour]:
    """Other hours are read only the way up that fits, which saves a third of the readings."""
    if len(forecasts) < _FEWEST_HOURS:
        return []
    hours = [ComparedHour(forecast.init_time) for forecast in forecasts]

    def add(corrections: Sequence[Correction]) -> None:
        results = side_by_side(partial(_correlations, observations, corrections), forecasts)
        for hour, found in zip(hours, results, strict=True):
            hour.correlations.update(found)

    add([configured, _flipped(configured)])
    add(_shifted(best_correction(hours, configured)))
    return hours


def _correlations(
    observations: Observations, corrections: Iterable[Correction], forecast: Field
) -> dict[Correction, float]:
    found = {}
    for correction in corrections:
        with suppress(GapError, InputError):
            observed = observations.amounts_as_if(forecast.valid_time, forecast.grid, **vars(correction))
            found[correction] = correlation(forecast.values, observed.values, forecast.grid.spacing_km)
    return found

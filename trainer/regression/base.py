"""The regression of a training's own days: the base that a network corrects, and the rival that it must beat."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pqpf_core.config.feeds import DeclaredPredictor
from pqpf_core.errors import GapError, InputError
from pqpf_core.field import Field
from pqpf_core.forecast import THRESHOLDS_MM
from pqpf_core.grids.grid import Grid
from pqpf_core.windows import ForecastKey
from trainer.data.case import Case
from trainer.fitting.survey import TooLittleDataError
from trainer.regression.fit import MOST_POINTS
from trainer.regression.samples import POINTS_PER_DAY, Sample, sample_hour

_MOST_CASES = 240
_MOST_GRIDS = 2
"""The whole sample has at most so many grids' worth of points. On a small grid more would repeat each other."""

_PACKING_MM = 0.008
"""A case does not say how it was packed, so the most that `Field.reaches` ever forgives is forgiven."""


def sample_cases(
    keys: Sequence[ForecastKey],
    load: Callable[[ForecastKey], Iterable[Case]],
    grid: Grid,
    thresholds_mm: tuple[float, ...] = THRESHOLDS_MM,
    predictors: Sequence[DeclaredPredictor] = (),
) -> Sample:
    """Of a bounded number of the cases."""
    drawn = sampled_keys(keys)
    days = len({key.valid_time.date() for key in drawn})
    count = min(POINTS_PER_DAY * days, MOST_POINTS, _MOST_GRIDS * grid.ny * grid.nx) // len(drawn)
    cases = (case for key in drawn for case in load(key))
    if not (samples := [sample for _, sample in samples_of(cases, grid, count, thresholds_mm, predictors)]):
        raise TooLittleDataError("no training hour has a trusted observation inside the border")
    return Sample.joined(samples)


def sampled_keys(keys: Sequence[ForecastKey]) -> list[ForecastKey]:
    return at_random(keys, _MOST_CASES)


def at_random(keys: Sequence[ForecastKey], most: int) -> list[ForecastKey]:
    """So that no lead or hour of the day is favoured. They stay in order."""
    return [keys[number] for number in sorted(np.random.default_rng(0).permutation(len(keys))[:most])]


def samples_of(
    cases: Iterable[Case],
    grid: Grid,
    count: int,
    thresholds_mm: tuple[float, ...],
    predictors: Sequence[DeclaredPredictor] = (),
) -> Iterator[tuple[Case, Sample]]:
    """Of each case that has a trusted observation inside the border."""
    for case in cases:
        forecast, observed = (
            Field(values, grid, case.init_time, case.valid_time, _PACKING_MM)
            for values in (case.precipitation_mm, case.observed_mm)
        )
        forecast = replace(forecast, uncut_values=case.uncut_precipitation_mm)
        try:
            sample = sample_hour(forecast, observed, count, case.is_verifiable, thresholds_mm)
        except (GapError, InputError):
            continue
        for declared in predictors:
            if maps := case.predictors.get(declared.definition):
                with suppress(GapError):
                    sample = sample.with_predictor(declared, case.lead_hours, maps, grid)
        yield case, sample

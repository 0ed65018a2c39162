"""int8 for weights that were trained elsewhere: ranges measured and checked on the site's recent forecasts."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from itertools import islice
from pathlib import Path

import numpy as np

from pqpf_core.arrays import spread
from pqpf_core.config.schema import Config
from pqpf_core.errors import GapError, InputError, PqpfError
from pqpf_core.field import Field
from pqpf_core.hours.catalogue import Run
from pqpf_core.hours.source import Hours
from pqpf_core.inference.methods import forecast_network
from pqpf_core.inference.network import Predictor
from pqpf_core.inputs.humidity import humidity_on
from pqpf_core.models.weights import load_weights
from pqpf_core.times import DAY
from pqpf_core.windows import ForecastKey
from trainer.compression.fidelity import Agreement
from trainer.compression.int8_ranges import HOURS, with_int8_ranges
from trainer.data.case import Case
from trainer.verdicts import MIN_EVENTS

_DAYS = 30
_CHECKED_HOURS = 2
_LEAD_IF_UNKNOWN = 12


def add_int8_ranges(
    config: Config, paths: Sequence[Path], now: datetime, on_progress: Callable[[float], None]
) -> Agreement:
    """Rewrite each file with ranges from older hours. Refuses weights if int8 changes the newest wet hours too much."""
    source, agreement = Hours(config), Agreement()
    runs = source.catalogue.runs(now - _DAYS * DAY, now)
    for done, path in enumerate(paths, 1):
        full = load_weights(path)
        lead = full.description.lead_hours or _LEAD_IF_UNKNOWN
        usable = [run for run in runs if run.file(lead)]
        wet = (hour for hour in _hours(source, usable[::-1], lead) if hour[0].reaches(1).sum() >= MIN_EVENTS)
        newest = list(islice(wet, _CHECKED_HOURS))
        older = [run for run in usable if newest and run.init_time < newest[-1][0].init_time]
        if not (cases := [_case(*hour) for hour in _hours(source, spread(older, HOURS), lead)]):
            raise PqpfError(
                f"{config.precipitation.url}: int8 needs at least {_CHECKED_HOURS + 1} runs of the last {_DAYS} days "
                f"that have precipitation and humidity at +{lead} h, the later ones with rain"
            )
        terrain = source.site.terrain_on(newest[0][0].grid)[0]
        rounded = with_int8_ranges(
            full, (case for case in cases if case.precipitation_mm.shape == terrain.grid.shape), terrain
        )
        thresholds, predictors = config.products.thresholds, (Predictor(rounded, "openvino"), Predictor(full))
        for hour in newest:
            agreement.add(*(forecast_network(*hour, terrain, each, thresholds_mm=thresholds) for each in predictors))
        rounded.save(path)
        on_progress(done / len(paths))
    if fault := agreement.int8_fault():
        raise PqpfError(f"these weights do not suit int8: {fault}; import them without --int8")
    return agreement


def _hours(source: Hours, runs: Sequence[Run], lead_hours: int) -> Iterator[tuple[Field, Field]]:
    for run in runs:
        with suppress(GapError, InputError):
            precipitation = source.forecasts.get(ForecastKey(run.init_time, lead_hours)).field
            yield precipitation, source.forecasts.humidity(precipitation)


def _case(precipitation: Field, humidity: Field) -> Case:
    moisture = humidity_on(humidity, precipitation.grid).values
    unobserved = np.broadcast_to(np.float32("nan"), moisture.shape)
    return Case.of(precipitation, moisture, unobserved)

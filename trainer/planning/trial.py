"""Taking a few whole cases through the code that will use them, before thousands are downloaded."""

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import partial

from pqpf_core.errors import GapError, InputError
from pqpf_core.hours.observation_files import encode_observation
from pqpf_core.hours.observations import Storing
from pqpf_core.hours.predictor_files import stored_size
from pqpf_core.hours.source import Hours
from pqpf_core.inputs.humidity import humidity_on
from pqpf_core.method.features import Terrain
from pqpf_core.windows import ForecastKey
from trainer.cluster import Cluster
from trainer.data.case import Case
from trainer.data.gaps import summarise
from trainer.data.inventory import files_of_case
from trainer.data.side_by_side import outlasting_outage
from trainer.data.wanted import WantedHour
from trainer.fitting.survey import TooLittleDataError

_ENOUGH = 4
_SIXTEENTHS = (0, 8, 4, 12, 2, 10, 6, 14, 1, 9, 5, 13, 3, 11, 7, 15)
"""The places that are tried. However many are taken from its start, they spread over the seasons."""


@dataclass(frozen=True, eq=False)
class TriedCase:
    case: Case
    terrain: Terrain
    inputs_bytes: int
    observation_bytes: int
    """Both as the cache would store them."""
    inputs_seconds: float
    observation_seconds: float


def try_cases(hours: Hours, wanted: Sequence[WantedHour], outage_wait: timedelta, cluster: Cluster) -> list[TriedCase]:
    """Nothing is stored. Refuses an archive that has cases, of which none that is tried can be used."""
    new, stored = [key for hour in wanted for key in hour.new], [key for hour in wanted for key in hour.stored]
    attempt = cluster.install(partial(_try_case, hours), needs=partial(files_of_case, hours))
    tried: list[TriedCase] = []
    faults: Counter[str] = Counter()
    for case in (*_spread(new), *_spread(stored)):
        outcome = outlasting_outage(partial(attempt, case), outage_wait)
        if isinstance(outcome, str):
            faults[outcome] += 1
            continue
        tried.append(outcome)
        if len(tried) == _ENOUGH:
            break
    if faults and not tried:
        raise TooLittleDataError(
            f"none of the {faults.total()} cases that were tried, from all over the archive, can be used, "
            f"so the rest is not read: {'; '.join(summarise(faults))}"
        )
    return tried


def _spread(cases: Sequence[ForecastKey]) -> list[ForecastKey]:
    places = dict.fromkeys(sixteenth * len(cases) // 16 for sixteenth in _SIXTEENTHS)
    return [cases[place] for place in places] if cases else []


def _try_case(hours: Hours, key: ForecastKey) -> TriedCase | str:
    """The case, or what is wrong with it."""
    started = time.monotonic()
    try:
        precipitation, humidity = inputs = hours.cases.peek(key)
        inputs_bytes = len(hours.cases.files.encode(inputs))
        of_the_base = hours.config.predictors if hours.config.training.base == "regression" else ()
        inputs_bytes += sum(
            map(stored_size, hours.predictors.offer(of_the_base, key, precipitation.grid).maps.values())
        )
        inputs_read_at = time.monotonic()
        observation = hours.observations.get(key.valid_time, precipitation.grid, storing=Storing.NOWHERE)
        observation.refuse_blank()
        observation_bytes = len(encode_observation(observation))
        observation_read_at = time.monotonic()
        terrain = hours.site.terrain_on(precipitation.grid)[0]
    except (GapError, InputError) as error:
        return str(error)
    humidity_percent = humidity_on(humidity, precipitation.grid).values
    return TriedCase(
        Case.of(precipitation, humidity_percent, observation.for_training().values),
        terrain,
        inputs_bytes,
        observation_bytes,
        inputs_seconds=inputs_read_at - started,
        observation_seconds=observation_read_at - inputs_read_at,
    )

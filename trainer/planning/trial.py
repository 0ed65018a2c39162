"""Taking a few whole cases through the code that will use them, before thousands are downloaded."""

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import partial

from pqpf_core.errors import InputError
from pqpf_core.inputs.humidity import humidity_on
from pqpf_core.method.features import Terrain
from trainer.cluster import Cluster
from trainer.data.cache import CaseCache
from trainer.data.case import Case
from trainer.data.case_files import encode_case
from trainer.data.gaps import GapError, summarise
from trainer.data.listing import ListedCase
from trainer.data.side_by_side import outlasting_outage
from trainer.fitting.survey import TooLittleDataError
from trainer.planning.stock import HourStock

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


def try_cases(
    cache: CaseCache, stock: Sequence[HourStock], outage_wait: timedelta, cluster: Cluster
) -> list[TriedCase]:
    """Nothing is stored. Refuses an archive that has cases, of which none that is tried can be used."""
    new, stored = [c for hour in stock for c in hour.new_cases], [c for hour in stock for c in hour.stored_cases]
    attempt = cluster.install(partial(_try_case, cache), needs=lambda case: cache.files(case.key))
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


def _spread(cases: Sequence[ListedCase]) -> list[ListedCase]:
    places = dict.fromkeys(sixteenth * len(cases) // 16 for sixteenth in _SIXTEENTHS)
    return [cases[place] for place in places] if cases else []


def _try_case(cache: CaseCache, listed: ListedCase) -> TriedCase | str:
    """The case, or what is wrong with it."""
    key, started = listed.key, time.monotonic()
    try:
        precipitation, humidity = cache.stored_inputs(key) if cache.serving(*listed) else cache.archived_inputs(*listed)
        inputs_bytes = len(encode_case(precipitation, humidity, cache.config))
        inputs_read_at = time.monotonic()
        observation = cache.observations.at(key.valid_time, precipitation.grid, keep=False)
        observation.refuse_blank()
        observation_bytes = len(observation.encode([]))
        observation_read_at = time.monotonic()
        terrain = cache.archive.site.terrain_on(precipitation.grid)[0]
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

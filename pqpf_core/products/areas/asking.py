"""Areas from Python: the chance of an amount, and the scenarios behind it."""

import os
import warnings
from collections.abc import Sequence
from datetime import datetime

import xarray as xr

from pqpf_core.errors import ConfigError
from pqpf_core.products.areas.chances import AreaChances
from pqpf_core.products.areas.members import to_dataset
from pqpf_core.products.areas.period import hours_asked, parse_time
from pqpf_core.products.areas.questions import MEMBERS, AreaAnswer, Question, answer
from pqpf_core.products.areas.reader import read_chances
from pqpf_core.products.areas.shapes import Area
from pqpf_core.products.places.notation import UTC_AND_MM, Amount
from pqpf_core.products.product_store import ProductStore
from pqpf_core.products.reading.timeline import CURRENT, RunChoice, Timelines
from pqpf_core.storage import open_store
from pqpf_core.times import as_utc


def area_chance(
    products: str | os.PathLike[str],
    area: Area,
    *,
    at_least: float | str,
    start: datetime | str | None = None,
    end: datetime | str | None = None,
    anywhere: bool = False,
    within_hours: int | None = None,
    run: RunChoice = CURRENT,
    members: int = MEMBERS,
    seed: int = 0,
) -> AreaAnswer:
    """What `pqpf area` says, from the folder or bucket of all products. `at_least` is in mm, or a text such as "1in".

    The window is the hours that end after `start` and up to `end`, and must have a product for each.
    A time without a zone is UTC.
    """
    amount = Amount.parse(str(at_least))
    question = Question(at_least=amount, anywhere=anywhere, within_hours=within_hours, members=members, seed=seed)
    chances = _read(products, [area], run, start, end)
    chances.refuse_missing_hours()
    return answer(chances, area, question)


def draw_scenarios(
    products: str | os.PathLike[str],
    areas: Sequence[Area],
    *,
    members: int,
    start: datetime | str | None = None,
    end: datetime | str | None = None,
    run: RunChoice = CURRENT,
    seed: int = 0,
    gridded: bool = False,
) -> xr.Dataset:
    """`precipitation` in mm: each area's mean as (area, realization, time), or `gridded` as (realization, time, y, x).

    A member is the same weather in every area. An hour without a product is NaN. Each caution is also a warning.
    """
    dataset = to_dataset(_read(products, areas, run, start, end), areas, members=members, seed=seed, gridded=gridded)
    for caution in dataset.attrs["cautions"].splitlines():
        warnings.warn(caution, stacklevel=2)
    return dataset


def _read(
    products: str | os.PathLike[str],
    areas: Sequence[Area],
    run: RunChoice,
    start: datetime | str | None,
    end: datetime | str | None,
) -> AreaChances:
    if run != CURRENT and not isinstance(run, datetime):
        raise ConfigError(f'run must be "{CURRENT}" or a datetime, not {run!r}')
    if not areas or len({area.name for area in areas}) < len(areas):
        raise ConfigError("give at least one area, and each a name of its own")
    timeline = Timelines(ProductStore(open_store(os.fspath(products)))).of(run if run == CURRENT else as_utc(run))
    given = {"start": start, "end": end}
    window = (parse_time(str(time), UTC_AND_MM, name) if time else None for name, time in given.items())
    return read_chances(timeline, areas, hours_asked(timeline, *window))

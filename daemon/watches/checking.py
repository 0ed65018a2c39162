"""Asking each watch's question of the current forecast. This runs in a process of its own."""

from collections.abc import Callable
from datetime import datetime
from functools import partial

from daemon.runtime.logs import configure_logs
from daemon.runtime.priority import lower_priority
from daemon.timelines import timelines_for
from daemon.watches.decisions import Checked, NoAnswer
from pqpf_core.config.areas import Watch
from pqpf_core.config.schema import Config
from pqpf_core.errors import ConfigError, MissingInputError, PqpfError
from pqpf_core.products.areas.chances import AreaChances
from pqpf_core.products.areas.questions import Question, answer
from pqpf_core.products.areas.reader import read_chances
from pqpf_core.products.areas.shapes import Area, area_named, read_areas
from pqpf_core.products.places.notation import Amount
from pqpf_core.products.product_store import ProductStore
from pqpf_core.products.reading.timeline import CURRENT
from pqpf_core.times import HOUR, floor_hour, hours_between

_NICENESS = 15
"""It gets a thirtieth of a core that a forecast wants."""


def start_checking(config: Config) -> Callable[[datetime], dict[Watch, Checked]]:
    lower_priority(_NICENESS)
    configure_logs()
    return partial(check_watches, config)


def check_watches(config: Config, now: datetime) -> dict[Watch, Checked]:
    """The areas are read afresh, so that a changed file needs no restart."""
    assert config.areas.file is not None
    watches = dict.fromkeys(config.watches)
    try:
        areas = read_areas(config.areas.file, name_from=config.areas.name_from)
        watched = [area for area in areas if any(watch.area == area.name for watch in watches)]
        if (chances := _coming_hours(config, watched, now)) is None:
            return dict.fromkeys(watches, NoAnswer("There is no forecast for the coming hours.", is_fault=False))
    except PqpfError as error:
        return dict.fromkeys(watches, NoAnswer(str(error), is_fault=True))
    return {watch: _check(watch, areas, chances) for watch in watches}


def _coming_hours(config: Config, areas: list[Area], now: datetime) -> AreaChances | None:
    product_store = ProductStore(config.store(config.products.url))
    try:
        timeline = timelines_for(product_store, config, clock=lambda: now).of(CURRENT)
    except MissingInputError:
        return None
    if not timeline.leads:
        return None
    return read_chances(timeline, areas, hours_between(floor_hour(now) + HOUR, timeline.leads[-1].key.valid_time))


def _check(watch: Watch, areas: list[Area], chances: AreaChances) -> Checked:
    chances = chances.first_hours(watch.ahead or len(chances.valid_times))
    if not chances.hours:
        return NoAnswer(f"There is no forecast for the coming {watch.ahead} hours.", is_fault=False)
    # A forecast that is still short is asked about the hours that it has.
    within_hours = watch.within and min(watch.within, len(chances.valid_times))
    question = Question(at_least=Amount.parse(watch.at_least), anywhere=watch.anywhere, within_hours=within_hours)
    try:
        return answer(chances, area_named(areas, watch.area), question)
    except ConfigError as error:
        return NoAnswer(f"{watch.area}: {error}", is_fault=True)

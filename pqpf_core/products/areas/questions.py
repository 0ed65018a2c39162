"""The chance that an area gets an amount in a window, from the share of its scenarios in which it does."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np

from pqpf_core.arrays import Floats, Mask
from pqpf_core.errors import ConfigError
from pqpf_core.method.scenarios import Scenarios, reaches, window_amounts
from pqpf_core.products.areas.chances import AreaChances, check_members
from pqpf_core.products.areas.shapes import Area
from pqpf_core.products.places.notation import Amount, Notation
from pqpf_core.times import HOUR, hours_since_1970

MEMBERS = 1000
PERCENTILES = (10, 25, 50, 75, 90, 99)

_ROUNDING = 1.02
"""An inch is forgiven for being a little over 25 mm."""


@dataclass(frozen=True, kw_only=True)
class Question:
    at_least: Amount
    anywhere: bool = False
    """At any one point. Otherwise, as the area's mean."""
    within_hours: int | None = None
    """In any so many consecutive hours. Otherwise, in the whole window."""
    members: int = MEMBERS
    seed: int = 0

    def __post_init__(self) -> None:
        check_members(self.members, self.seed)
        if self.within_hours is not None and self.within_hours < 1:
            raise ConfigError(f"within must be 1 hour or more, not {self.within_hours}")

    def __str__(self) -> str:
        hours = {None: "", 1: " within an hour"}.get(self.within_hours, f" within {self.within_hours} hours")
        return (
            f"{self.at_least} or more{hours} {'anywhere in the area' if self.anywhere else 'as the mean of the area'}"
        )


class Likeliest(NamedTuple):
    """Those consecutive hours in which the most members reach the amount."""

    start: datetime
    end: datetime
    percent: float


@dataclass(frozen=True, kw_only=True)
class AreaAnswer:
    name: str
    question: Question
    start: datetime
    end: datetime
    percent: float
    percentiles_mm: dict[int, float]
    """Of the amount that was asked about."""
    likeliest: Likeliest | None
    """With `within_hours`, if any member reaches the amount."""
    points: int
    share_covered: float
    runs: list[datetime]
    """The newest first."""
    simulated: bool
    lacks_hours: bool
    is_partial: bool
    """Whether hours, or parts of the area, are left out."""
    is_old: bool
    is_unproven: bool
    has_fitted_correlations: bool
    cautions: list[str]


def answer(chances: AreaChances, area: Area, question: Question) -> AreaAnswer:
    """An hour without a product counts as dry, so the chance is then too low. Raises `ConfigError` if there is none."""
    count, within_hours = len(chances.valid_times), question.within_hours or len(chances.valid_times)
    if within_hours > count:
        raise ConfigError(f"the window has {count} hours, so it has no {within_hours} in a row.")
    if question.at_least.mm > within_hours * chances.heaviest_hour_mm:
        limit = Notation(units=question.at_least.units).amount(chances.heaviest_hour_mm)
        raise ConfigError(f"scenarios stop at {limit} an hour, so they can say nothing of {question.at_least}.")
    own = chances.scenarios(area)
    by_window = np.concatenate(list(_window_amounts(own.scenarios, chances, question, within_hours)))
    is_reached, start = reaches(by_window, question.at_least.mm), chances.valid_times[0] - HOUR
    heaviest, likeliest = by_window.max(axis=1), None
    if question.within_hours and is_reached.any():
        first = int(is_reached.sum(axis=0).argmax())
        likeliest = Likeliest(
            start + first * HOUR, start + (first + within_hours) * HOUR, _percent(is_reached[:, first])
        )
    percentiles_mm = dict(zip(PERCENTILES, np.percentile(heaviest, PERCENTILES).tolist(), strict=True))
    doubts = list(_doubts(chances, question.at_least))
    beyond = [level for level, mm in percentiles_mm.items() if mm > _ROUNDING * within_hours * chances.proven_up_to_mm]
    of_percentiles = [f"The percentiles are unproven from the {beyond[0]}th up."] if beyond and not doubts else []
    return AreaAnswer(
        name=area.name,
        question=question,
        start=start,
        end=chances.valid_times[-1],
        percent=_percent(reaches(heaviest, question.at_least.mm)),
        percentiles_mm=percentiles_mm,
        likeliest=likeliest,
        points=len(own.points),
        share_covered=own.share_covered,
        runs=chances.runs,
        simulated=chances.simulated,
        lacks_hours=chances.lack is not None,
        is_partial=bool(chances.lack or own.cautions),
        is_old=bool(chances.old),
        is_unproven=bool(doubts),
        has_fitted_correlations=chances.fitted_correlations is not None,
        cautions=[*own.cautions, *doubts, *of_percentiles, *chances.cautions],
    )


def _window_amounts(scenarios: Scenarios, chances: AreaChances, question: Question, hours: int) -> Iterator[Floats]:
    """(member, window), some members at a time."""
    places = scenarios.hours - hours_since_1970(chances.valid_times[0])
    for amounts in scenarios.draw(question.members, question.seed):
        every_hour = amounts
        if len(places) < len(chances.valid_times):
            every_hour = np.zeros((len(amounts), len(chances.valid_times), amounts.shape[2]), np.float32)
            every_hour[:, places] = amounts
        yield window_amounts(every_hour, window_hours=hours, anywhere=question.anywhere)


def _percent(is_so: Mask) -> float:
    return round(100 * float(is_so.mean()), 2)


def _doubts(chances: AreaChances, amount: Amount) -> Iterator[str]:
    notation = Notation(units=amount.units)
    if amount.mm > _ROUNDING * chances.proven_up_to_mm:
        proven = notation.amount(chances.proven_up_to_mm)
        reach = f" for an hour of over {proven}" if chances.proven_up_to_mm else ""
        yield f"{amount} is unproven: the chances have not been shown to be right{reach}."
    if _ROUNDING * amount.mm < chances.lowest_threshold_mm:
        lowest = notation.amount(chances.lowest_threshold_mm)
        yield f"Scenarios leave out hours of under {lowest}, so the chance of {amount} is too low."

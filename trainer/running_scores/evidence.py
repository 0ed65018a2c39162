"""Whether a method has been worse, or better, than its fallback or the base rate for too long to be chance."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from scipy import special

from pqpf_core.arrays import Floats
from pqpf_core.forecast import Method
from trainer.running_scores.day import ScoredDay, Sums
from trainer.running_scores.steps import Evidence, Steps
from trainer.verification.binned_sums import skill

FEWEST_DAYS, MOST_DAYS = 4, 14
"""Rainy ones. A few show a sudden large loss, and more a small one."""

_CONFIDENCE = 0.99
"""High, because the question is asked anew every day."""

_LARGE_LOSS, _CONFIDENCE_IN_A_LARGE_LOSS = 0.1, 0.95
"""To wait for more days then costs more than to step down in error."""

_TOLERATED_LOSS = 0.01
"""Methods that are as good as each other must not take turns."""

_LEAST_WET_SHARE, _FEWEST_WET_POINTS = 0.005, 100
"""What makes a day rainy: that share of all its scored points, and so many at one lead."""


@dataclass(frozen=True)
class Findings:
    losing: list[Evidence]
    """Of methods that serve."""
    recovered: list[Evidence]
    """Of methods that are benched."""


def weigh(days: Sequence[ScoredDay], steps: Steps, model: str | None, today: date) -> Findings:
    """Each method is compared with the one that would stand in for it. Only whole days since its last step count."""
    findings, rival = Findings(losing=[], recovered=[]), Method.REFERENCE
    whole_days = {scored.day: scored.sums() for scored in days if scored.day < today}
    for method, version in ((Method.REGRESSION, None), (Method.NETWORK, model)):
        last_step, is_benched = steps.last(method), method in steps.benched()
        since_the_step = {day: sums for day, sums in whole_days.items() if not last_step or day > last_step.day}
        candidates = _evidence_of_recent_days(since_the_step, method, rival, version)
        if is_benched:
            recovery = next((each for each in candidates if each.low > 0), None)
            if recovery:
                findings.recovered.append(recovery)
            may_serve = recovery is not None
        else:
            loss = next((each for each in candidates if each.high < -_TOLERATED_LOSS), None)
            if loss:
                findings.losing.append(loss)
            may_serve = loss is None
        if may_serve and any(method in each.lineup.methods for sums in whole_days.values() for each in sums):
            rival = method
    return findings


def lack_of_skill(days: Sequence[ScoredDay], today: date) -> str | None:
    """If the hourly products were no better than the base rate, neither over the last rainy days nor on one of them.

    Skill against the reference cannot show this, since that is made from the same forecast.
    """
    hourly = {each.day: [sums for sums in each.sums() if sums.lineup.period_hours == 1] for each in days}
    rainy = [day for day, sums in hourly.items() if day < today and _is_rainy(sums)][-FEWEST_DAYS:]
    if len(rainy) < FEWEST_DAYS:
        return None
    points, events, errors = np.transpose([_at_the_lowest_threshold(hourly[day]) for day in rainy])
    gain = skill(errors.sum(), events.sum() * (1 - events.sum() / points.sum()))
    if not gain <= 0 or (errors < events * (1 - events / points)).any():
        return None
    return (
        f"the products have no skill over the base rate: on {len(rainy)} rainy days from {rainy[0]} to {rainy[-1]}, "
        f"their Brier score was {abs(gain):.0%} worse"
    )


def _at_the_lowest_threshold(day: Sequence[Sums]) -> Floats:
    """The points, the events and the squared errors of what was published."""
    tables = [sums.of(sums.lineup.published)[int(np.argmin(sums.lineup.thresholds_mm))] for sums in day]
    return np.sum([(table.points, table.events, table.squared_errors) for table in tables], axis=0)


def _evidence_of_recent_days(
    days: dict[date, list[Sums]], method: Method, rival: Method, model: str | None
) -> Iterator[Evidence]:
    """That of the last few rainy days, then of one more, and so on."""
    errors = {}
    for day in sorted(days):
        paired = [each for each in days[day] if _compares(each, method, rival, model)]
        if _is_rainy(paired):
            errors[day] = [sum(each.of(scored).total_squared_error for each in paired) for scored in (method, rival)]
    for count in range(FEWEST_DAYS, min(len(errors), MOST_DAYS) + 1):
        recent = list(errors)[-count:]
        gain, low, high = gain_with_interval(*np.transpose([errors[day] for day in recent]))
        yield Evidence(method=method, rival=rival, model=model, days=tuple(recent), gain=gain, low=low, high=high)


def gain_with_interval(errors: np.ndarray, rival_errors: np.ndarray) -> tuple[float, float, float]:
    """From each day's squared errors, by leaving out one day at a time.

    Resampling, as `verify` does, gives far too narrow an interval on so few days.
    """
    count = len(errors)
    gain = skill(errors.sum(), rival_errors.sum())
    without_each_day = skill(errors.sum() - errors, rival_errors.sum() - rival_errors)
    standard_error = np.sqrt((count - 1) * np.var(without_each_day))
    confidence = _CONFIDENCE_IN_A_LARGE_LOSS if gain < -_LARGE_LOSS else _CONFIDENCE
    margin = standard_error * special.stdtrit(count - 1, (1 + confidence) / 2)
    return float(gain), float(gain - margin), float(gain + margin)


def _compares(sums: Sums, method: Method, rival: Method, model: str | None) -> bool:
    """Only hours count, and for the network only its present version."""
    lineup = sums.lineup
    is_of_version = method is not Method.NETWORK or lineup.model == model
    return lineup.period_hours == 1 and {method, rival} <= set(lineup.methods) and is_of_version


def _is_rainy(day: Sequence[Sums]) -> bool:
    wet_points = [sums.wet_points for sums in day]
    is_widespread = sum(wet_points) >= _LEAST_WET_SHARE * sum(sums.points for sums in day)
    return is_widespread and max(wet_points, default=0) >= _FEWEST_WET_POINTS

"""What each of a training's days is used for."""

from collections.abc import Collection, Iterable
from datetime import date

from pqpf_core.models.card import Days
from pqpf_core.windows import ForecastKey

_TEST_SHARE, _FEWEST_TEST_DAYS, MOST_TEST_DAYS = 0.15, 2, 14
_VALIDATION_EVERY = 6


def split_days(days: Collection[date]) -> Days:
    """The newest days test, since no earlier model can have seen them; every sixth of the others validates."""
    ordered = sorted(set(days))
    held_out = min(max(round(_TEST_SHARE * len(ordered)), _FEWEST_TEST_DAYS), MOST_TEST_DAYS)
    rest, test = ordered[:-held_out], ordered[-held_out:]
    validation = sorted(rest[-2::-_VALIDATION_EVERY])
    return Days(training=tuple(sorted({*rest} - {*validation})), validation=tuple(validation), test=tuple(test))


def on_days(keys: Iterable[ForecastKey], days: Collection[date]) -> list[ForecastKey]:
    wanted = set(days)
    return [key for key in keys if key.valid_time.date() in wanted]

"""Cron expressions, always in UTC."""

import re
from datetime import UTC, datetime, timedelta

from apscheduler.triggers.base import BaseTrigger
from apscheduler.triggers.combining import OrTrigger
from apscheduler.triggers.cron import CronTrigger

_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_WEEKDAY_RANGE = re.compile(f"({'|'.join(_WEEKDAYS)})-({'|'.join(_WEEKDAYS)})")


def parse_cron(expression: str) -> BaseTrigger:
    """As cron reads it, which differs from APScheduler in its weekdays and in how the two day fields combine."""
    try:
        *time, day, month, weekday = expression.lower().split()
        if re.search(r"\d", weekday):
            # APScheduler counts weekdays from Monday, and cron from Sunday.
            raise ValueError("give the day of the week by name, such as mon")
        weekday = _WEEKDAY_RANGE.sub(_listed_weekdays, weekday)
        # If both day fields are restricted, a day that fits either one fires.
        days = [(day, weekday)] if day.startswith("*") or weekday == "*" else [(day, "*"), ("*", weekday)]
        lines = (" ".join([*time, of_month, month, of_week]) for of_month, of_week in days)
        return OrTrigger([CronTrigger.from_crontab(line, timezone=UTC) for line in lines])
    except ValueError as error:
        cause = error if len(expression.split()) == 5 else "it needs five fields"
        raise ValueError(f'{expression!r} is not a cron expression such as "0 3 1 * *", nor "off": {cause}') from None


def next_firing(trigger: BaseTrigger, after: datetime) -> datetime | None:
    return trigger.get_next_fire_time(None, after + timedelta(seconds=1))


def _listed_weekdays(span: re.Match[str]) -> str:
    """APScheduler's week ends on Sunday, so it refuses a range such as sun-thu."""
    first, last = map(_WEEKDAYS.index, span.groups())
    return ",".join(_WEEKDAYS[(first + n) % 7] for n in range((last - first) % 7 + 1))

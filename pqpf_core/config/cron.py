"""Cron expressions, always in UTC."""

import re
from datetime import UTC, datetime, timedelta

from apscheduler.triggers.cron import CronTrigger


def parse_cron(expression: str) -> CronTrigger:
    fields = expression.split()
    if len(fields) == 5 and re.search(r"\d", fields[4]):
        # APScheduler counts weekdays from Monday, and cron from Sunday.
        raise ValueError(f"{expression!r}: give the day of the week by name, such as mon")
    try:
        trigger = CronTrigger.from_crontab(expression, timezone=UTC)
    except ValueError as error:
        raise ValueError(f'{expression!r} is not a cron expression such as "0 3 1 * *", nor "off": {error}') from None
    return trigger


def next_firing(trigger: CronTrigger, after: datetime) -> datetime | None:
    return trigger.get_next_fire_time(None, after + timedelta(seconds=1))

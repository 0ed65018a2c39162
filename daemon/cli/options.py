"""Options that several commands share."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from pqpf_core.errors import ConfigError
from pqpf_core.times import MAX_LEAD_HOURS, as_utc, floor_hour, format_time
from pqpf_core.windows import TOTAL_LENGTHS


def _hour(text: str) -> datetime:
    try:
        time = as_utc(datetime.fromisoformat(text))
    except ValueError:
        time = None
    if time is None or time != floor_hour(time) or len(text) <= len("2025-06-01") or not 1900 < time.year < 9000:
        raise typer.BadParameter(f"{text!r} is not an hour in the form YYYY-MM-DDTHH, such as 2025-06-01T12")
    return time


def _run(text: str) -> str:
    return text if text == "current" else _hour(text).isoformat()


def parse_month(text: str) -> datetime:
    return _start_of(text, "%Y-%m", "a month in the form YYYY-MM")


def parse_day(text: str) -> datetime:
    return _start_of(text, "%Y-%m-%d", "a day in the form YYYY-MM-DD")


def _start_of(text: str, form: str, expected: str) -> datetime:
    try:
        start = datetime.strptime(text, form).replace(tzinfo=UTC)
    except ValueError:
        start = None
    if start is None or not 1900 < start.year < 9000:
        raise typer.BadParameter(f"{text!r} is not {expected}")
    return start


def _folder(text: str) -> Path:
    if "://" in text:
        raise typer.BadParameter("must be a folder on this machine")
    return Path(text)


def _total(text: str) -> int:
    if (hours := str(text).removesuffix("h")) not in map(str, (1, *TOTAL_LENGTHS)):
        raise typer.BadParameter(f"a total is of 3, 6, 12 or 24 hours, not {text}")
    return int(hours)


def hour_option(help: str) -> Any:
    return Option(parser=_hour, metavar="YYYY-MM-DDTHH", help=help)


def lead_option(help: str) -> Any:
    return Option(min=1, max=MAX_LEAD_HOURS, help=help)


ConfigFile = Annotated[Path, Option("--config", "-c", metavar="FILE", help="The configuration.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON, for scripts.")]
Start = Annotated[datetime | None, hour_option("The period's first hour.")]
End = Annotated[datetime | None, hour_option("Its last hour, included.")]
Run = Annotated[
    str | None,
    Option(
        parser=_run,
        metavar="YYYY-MM-DDTHH|current",
        help="current takes each hour from its newest run. Default: products.default_run.",
    ),
]
Timezone = Annotated[str | None, Option(metavar="NAME", help="Give times there, as in America/Denver. Default: UTC.")]
Units = Annotated[str, Option(metavar="mm|in", help="Of the amounts.")]
Total = Annotated[
    int, Option(parser=_total, metavar="HOURS", show_default=False, help="Take the totals of this length.")
]
Out = Annotated[Path, Option(parser=_folder, metavar="DIR", help="The folder to write to.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Do the work on this Dask cluster.")]
Share = Annotated[str | None, Option(metavar="URL", help="Pass files through here, if its workers lack `state`.")]
AnyWeights = Annotated[bool, Option("--any-weights", help="Allow weights and calibrations fitted on the runs.")]
DEFAULT_CONFIG = Path("pqpf.toml")


def period(start: datetime | None, end: datetime | None) -> tuple[datetime, datetime]:
    if start is None or end is None:
        raise ConfigError("give the period as --start YYYY-MM-DDTHH --end YYYY-MM-DDTHH")
    if end < start:
        raise ConfigError(f"--end {format_time(end)} is before --start {format_time(start)}")
    return start, end


def numbers(option: str, text: str, largest: int) -> list[int]:
    parts = [part.strip() for part in text.split(",")]
    if not all(part.isdecimal() and 1 <= int(part) <= largest for part in parts):
        raise ConfigError(f"{option} {text}: give whole numbers from 1 to {largest}, with commas between")
    return sorted(set(map(int, parts)))

"""Reading what a request asks for. Whatever is faulty raises a `ConfigError` that names the parameter."""

import math
import re
from collections.abc import Collection
from datetime import UTC, datetime

from daemon.runtime.web import Request
from pqpf_core.errors import ConfigError
from pqpf_core.products.layers import Layer
from pqpf_core.products.reading.timeline import CURRENT, RunChoice
from pqpf_core.times import MAX_LEAD_HOURS
from pqpf_core.windows import TOTAL_LENGTHS


def refuse_unknown(request: Request, parameters: Collection[str]) -> None:
    if unknown := sorted(set(request.query) - set(parameters)):
        raise ConfigError(f"there is no parameter {unknown[0]}; there are {', '.join(parameters)}")


def text(request: Request, name: str) -> str:
    if not (given := request.query.get(name)):
        raise ConfigError(f"{name} is required")
    return given


def flag(request: Request, name: str) -> bool:
    if (given := request.query.get(name, "false").lower()) not in ("true", "false", "1", "0"):
        raise ConfigError(f"{name} must be true or false")
    return given in ("true", "1")


def whole_number(request: Request, name: str) -> int:
    if not re.fullmatch("[0-9]{1,9}", given := text(request, name)):
        raise ConfigError(f"{name} must be a whole number")
    return int(given)


def run(request: Request) -> datetime:
    """Also in the form in which answers give it, so that one can be passed back."""
    given = request.query.get("run", "").removesuffix("Z").removesuffix(":00").removesuffix(":00")
    try:
        time = datetime.strptime(given, "%Y-%m-%dT%H").replace(tzinfo=UTC)
    except ValueError:
        time = None
    if time is None or not 1900 < time.year < 9000:
        raise ConfigError("run must be an hour in the form YYYY-MM-DDTHH")
    return time


def run_or_current(request: Request) -> RunChoice:
    if request.query.get("run") == CURRENT:
        return CURRENT
    try:
        return run(request)
    except ConfigError as error:
        raise ConfigError(f"{error}, or {CURRENT}") from None


def lead(request: Request) -> int:
    return int(number(request, "lead", 0, MAX_LEAD_HOURS))


def period(request: Request, name: str = "hours") -> int:
    if (hours := request.query.get(name, "1")) not in map(str, (1, *TOTAL_LENGTHS)):
        raise ConfigError(f"{name} must be 1, 3, 6, 12 or 24")
    return int(hours)


def threshold(request: Request) -> Layer:
    return Layer("probability", number(request, "threshold", 0, 1000))


def layer(request: Request) -> Layer:
    if "mean" in request.query:
        return Layer("mean")
    if "percentile" in request.query:
        return Layer("percentile", number(request, "percentile", 1, 99))
    return threshold(request)


def position(request: Request) -> tuple[float, float]:
    return number(request, "latitude", -90, 90), number(request, "longitude", -180, 360)


def number(request: Request, name: str, least: float, largest: float) -> float:
    try:
        value = float(request.query.get(name, ""))
    except ValueError:
        value = math.nan
    if not least <= value <= largest:
        raise ConfigError(f"{name} must be a number from {least} to {largest}")
    return value

"""The kinds of value that settings take: places, durations, patterns and field selectors."""

import os
import re
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import unquote

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from pqpf_core.errors import ConfigError
from pqpf_core.formats.selectors import Selector
from pqpf_core.storage.patterns import Pattern

_UNIT_SECONDS = {
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
}
_LONGEST_SECONDS = 200 * 365 * 86400


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", validate_default=True, allow_inf_nan=False)


def _duration(value: Any) -> timedelta:
    if isinstance(value, timedelta):
        return value
    if value in (0, "0"):
        return timedelta()
    found = re.fullmatch(r"(\d+(?:\.\d+)?)\s*([a-z]+)", str(value).strip().lower())
    if not found or found[2] not in _UNIT_SECONDS:
        raise ValueError(f'{value!r} is not a duration; write a number and a unit, as in "30s", "10min", "3h" or "2d"')
    return timedelta(seconds=min(float(found[1]) * _UNIT_SECONDS[found[2]], _LONGEST_SECONDS))


def _url(value: str, info: ValidationInfo) -> str:
    value = value.strip()
    if not value or "\0" in value:
        raise ValueError("must name a file or folder")
    if value.startswith("file://"):
        value = unquote(value.removeprefix("file://"))
    if "://" in value:
        raise ValueError(f"{value!r} is not a path")
    base = (info.context or {}).get("folder", Path.cwd())
    return os.path.normpath(base / os.path.expanduser(value))  # noqa: PTH111 - pathlib's raises on "~x"


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _pattern(text: str) -> str:
    try:
        return Pattern(text).text
    except ConfigError as error:
        raise ValueError(str(error)) from None


Octet = Annotated[int, Field(ge=0, le=255)]


class FieldKeys(Section):
    """A GRIB field by its numeric keys."""

    discipline: Octet
    category: Octet
    number: Octet
    level_type: Octet | None = None
    centre: int | None = None
    scale: float = Field(1.0, gt=0)

    def selector(self) -> Selector:
        return Selector(**self.model_dump())


Duration = Annotated[timedelta, BeforeValidator(_duration)]
Url = Annotated[str, AfterValidator(_url)]
LocalPath = Annotated[Path, BeforeValidator(lambda value, info: _url(str(value), info))]
Patterns = Annotated[tuple[Annotated[str, AfterValidator(_pattern)], ...], BeforeValidator(_listed)]
Fields = Annotated[tuple[FieldKeys, ...], BeforeValidator(_listed)]

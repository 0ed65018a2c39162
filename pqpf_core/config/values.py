"""The kinds of value that settings take: places, durations, patterns and field selectors."""

import os
import re
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any, Self
from urllib.parse import unquote, urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SecretStr,
    ValidationInfo,
    model_validator,
)

from pqpf_core.errors import ConfigError
from pqpf_core.formats.selectors import Accumulation, Selector, Selectors, Sum, Variable, adjusted, parts_of
from pqpf_core.storage.patterns import Pattern
from pqpf_core.storage.s3 import SCHEME, split_url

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
    if value[: len(SCHEME)].lower() != SCHEME:
        return _path(value, info, "a path or s3://bucket/prefix")
    bucket, key = split_url(value[len(SCHEME) :].rstrip("/"))
    if not re.fullmatch(r"[\w.-]{3,255}", bucket, re.ASCII):
        # Not quoted, since it may hold credentials.
        raise ValueError("needs a bucket's name after s3://, and nothing else before the next slash")
    return f"{SCHEME}{bucket}/{key}".rstrip("/")


def _path(value: str, info: ValidationInfo, expected: str = "a path on this machine") -> str:
    value = value.strip()
    if not value or "\0" in value:
        raise ValueError("must name a file or folder")
    if value.startswith("file://"):
        value = unquote(value.removeprefix("file://"))
    if "://" in value:
        raise ValueError(f"must be {expected}, not {value.partition('://')[0]}://")
    base = (info.context or {}).get("folder", Path.cwd())
    return os.path.normpath(base / os.path.expanduser(value))  # noqa: PTH111 - pathlib's raises on "~x"


def portable_url(url: str) -> str:
    """A path without the folders above it, which differ wherever the site is put. A bucket is the same everywhere."""
    return url if url.startswith(SCHEME) else f"/{Path(url).name}"


def _web_address(value: str, *, may_hold_login: bool = False) -> str:
    """Its errors never quote it, since it may hold a secret."""
    value = value.strip()
    try:
        parts = urlsplit(value)
        is_sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_sound = False
    if not is_sound or not re.fullmatch(r"[!-~]+", value):
        raise ValueError("must be an address that starts with http:// or https://, in ASCII and without spaces")
    if "@" in parts.netloc and not may_hold_login:
        raise ValueError("must not hold credentials; give them in the environment or in an AWS profile")
    return value


def _secret_address(value: SecretStr) -> SecretStr:
    return SecretStr(_web_address(value.get_secret_value(), may_hold_login=True))


def split_listen(value: str) -> tuple[str, int]:
    """The host and the port of "127.0.0.1:8642" or "[::1]:8642"."""
    found = re.fullmatch(r"(?:\[([\da-fA-F:]+)\]|([\w.-]+)):(\d{1,5})", value, re.ASCII)
    if not found or int(found[3]) > 65535:
        raise ValueError(f'{value!r} is not a host and a port, such as "127.0.0.1:8642"')
    return found[1] or found[2], int(found[3])


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _pattern(text: str, *, may_be_series: bool = False) -> str:
    try:
        return Pattern(text, may_be_series).text
    except ConfigError as error:
        raise ValueError(str(error)) from None


Octet = Annotated[int, Field(ge=0, le=255)]


class FieldKeys(Section):
    """A field by its GRIB numbers, by its NetCDF name, or as a sum. With none of these, the default fields."""

    discipline: Octet | None = None
    category: Octet | None = None
    number: Octet | None = None
    level_type: Octet | None = None
    centre: int | None = None
    scale: float = Field(1.0, gt=0)
    variable: str | None = Field(None, min_length=1)
    sum: tuple["FieldKeys", ...] = ()
    accumulation: Accumulation | None = None
    level: int | None = None

    @model_validator(mode="after")
    def _names_one_field(self) -> Self:
        numbers = {"discipline": self.discipline, "category": self.category, "number": self.number}
        is_grib = any(key is not None for key in (*numbers.values(), self.level_type, self.centre))
        if is_grib and (missing := [name for name, value in numbers.items() if value is None]):
            raise ValueError(f"a GRIB field also needs {' and '.join(missing)}")
        if self.level is not None and self.level_type is None:
            raise ValueError("a level also needs its level_type, such as 100 for hPa")
        if [is_grib, self.variable is not None, bool(self.sum)].count(True) > 1:
            raise ValueError("give either GRIB numbers, or a variable, or a sum")
        are_grib, are_netcdf = [part.number is not None for part in self.sum], [part.variable for part in self.sum]
        if not (all(are_grib) or all(are_netcdf)):
            raise ValueError("the parts of a sum must all be GRIB numbers, or all be variables")
        if not self.model_fields_set:
            raise ValueError("needs discipline, category and number, or a variable, a sum, a scale or an accumulation")
        return self

    def selectors(self, defaults: Selectors) -> Selectors:
        named: Selectors = defaults
        if self.sum:
            named = [Sum(tuple(part for keys in self.sum for part in parts_of(keys.selectors(())[0])))]
        elif self.variable is not None:
            named = [Variable(self.variable)]
        elif self.discipline is not None and self.category is not None and self.number is not None:
            named = [
                Selector(self.discipline, self.category, self.number, self.level_type, self.centre, level=self.level)
            ]
        return adjusted(named, self.scale if "scale" in self.model_fields_set else None, self.accumulation)

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        """Caches are named after this text, so keys that came later appear in it only when they are set."""
        for name, value in super().__repr_args__():
            if value not in (None, ()) or name not in ("variable", "sum", "accumulation", "level"):
                yield name, value


Duration = Annotated[timedelta, BeforeValidator(_duration)]
Url = Annotated[str, AfterValidator(_url)]
LocalPath = Annotated[Path, BeforeValidator(lambda value, info: _path(str(value), info))]
WebAddress = Annotated[str, AfterValidator(lambda value: _web_address(value))]
WebAddresses = Annotated[tuple[WebAddress, ...], BeforeValidator(_listed)]
SecretAddress = Annotated[SecretStr, AfterValidator(_secret_address)]
Patterns = Annotated[tuple[Annotated[str, AfterValidator(lambda text: _pattern(text))], ...], BeforeValidator(_listed)]
_ObservationPattern = Annotated[str, AfterValidator(lambda text: _pattern(text, may_be_series=True))]
ObservationPatterns = Annotated[tuple[_ObservationPattern, ...], BeforeValidator(_listed)]
Fields = Annotated[tuple[FieldKeys, ...], BeforeValidator(_listed)]

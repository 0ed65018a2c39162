"""File-name patterns, which turn times into keys and keys back into times."""

import re
import string
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache

from pqpf_core.errors import ConfigError
from pqpf_core.storage.store import check_key
from pqpf_core.times import HOUR

_DIGITS = {"Y": 4, "y": 2, "m": 2, "d": 2, "j": 3, "H": 2, "M": 2, "S": 2}
_COMPRESSION = re.compile(r"\.(gz|bz2)\Z")


@dataclass(frozen=True)
class Times:
    """What a name says. An observation has no run; a file of a whole run has no valid time."""

    init: datetime | None = None
    valid: datetime | None = None

    @property
    def lead_hours(self) -> int | None:
        return (self.valid - self.init) // HOUR if self.init and self.valid else None


@dataclass(frozen=True)
class Pattern:
    """A key with `{init:%Y%m%d%H}`, `{valid:...}` and `{lead}` or `{lead:03}` in it.

    A key matches with or without a final `.gz` or `.bz2`, whichever the pattern has.
    """

    text: str
    may_be_series: bool = False
    """Whether it may name a file of many hours: by its day, its month or its year, or by no time at all."""

    def __post_init__(self) -> None:
        if not _compile(self.text).is_whole and not (self.may_be_series and self.is_series):
            raise ConfigError(f"{self.text!r}: does not give a whole time; it needs a year, month, day and hour")

    @property
    def is_series(self) -> bool:
        return not re.search(r"\{init|\{lead|%H", self.text)

    def fits(self, key: str) -> bool:
        """By its form alone, whatever time it gives."""
        return _compile(self.text).regex.fullmatch(_COMPRESSION.sub("", key)) is not None

    @property
    def fields(self) -> frozenset[str]:
        """Which of `init` and `valid` a key reveals."""
        return _compile(self.text).reveals

    @property
    def fixed_prefix(self) -> str:
        return _compile(self.text).stem.partition("{")[0]

    def run_prefix(self, init_time: datetime) -> str | None:
        """How all the keys of a run start, if that alone tells it from other runs."""
        head = re.split(r"\{(?:valid|lead)", _compile(self.text).stem)[0]
        codes = {f"init_{code}" for spec in re.findall(r"\{init:(.*?)\}", head) for code in re.findall("%(.)", spec)}
        return head.format(init=init_time) if _is_whole(codes, "init") else None

    def format(self, times: Times) -> str:
        return self.text.format(init=times.init, valid=times.valid, lead=times.lead_hours)

    def stem(self, times: Times) -> str:
        """The key without its compression suffix."""
        return _COMPRESSION.sub("", self.format(times))

    def parse(self, key: str) -> Times | None:
        stem = _COMPRESSION.sub("", key)
        if not (found := _compile(self.text).regex.fullmatch(stem)):
            return None
        groups = found.groupdict()
        try:
            init, valid = _time(groups, "init"), _time(groups, "valid")
            if "lead" in groups:
                lead = int(groups["lead"]) * HOUR
                init, valid = init or (valid and valid - lead), valid or (init and init + lead)
        except (ValueError, OverflowError):
            return None
        times = Times(init, valid)
        # The round trip rejects wrong padding, times off the hour, and parts that contradict each other.
        return times if self.stem(times) == stem else None


@dataclass(frozen=True)
class _Compiled:
    stem: str
    regex: re.Pattern[str]
    reveals: frozenset[str]
    is_whole: bool
    """Whether every time that it mentions is given in full."""


@lru_cache
def _compile(text: str) -> _Compiled:
    stem = _COMPRESSION.sub("", check_key(text))
    groups: set[str] = set()

    def group(name: str, digits: str) -> str:
        known = name in groups
        groups.add(name)
        return digits if known else f"(?P<{name}>{digits})"

    try:
        parts = list(string.Formatter().parse(stem))
    except ValueError as error:
        raise ConfigError(f"{text!r}: {error}") from None
    regex = ""
    for literal, field, spec, conversion in parts:
        regex += re.escape(literal)
        if field == "lead" and not conversion and re.fullmatch(r"(0\d)?d?", spec or ""):
            regex += group("lead", r"\d{1,9}")
        elif field in ("init", "valid") and spec and not conversion:
            for percent, code in re.findall("(%?)(.)", spec):
                if percent and code not in _DIGITS:
                    raise ConfigError(f"{text!r}: %{code} is not one of %{' %'.join(_DIGITS)}")
                regex += group(f"{field}_{code}", rf"\d{{{_DIGITS[code]}}}") if percent else re.escape(code)
        elif field is not None:
            raise ConfigError(
                f"{text!r}: cannot use {{{field}}} like this; write {{init:%Y%m%d%H}}, {{valid:%Y%m%d%H}}, "
                "{lead} or {lead:03}"
            )
    used = {name.partition("_")[0] for name in groups}
    reveals = {name for name in ("init", "valid") if _is_whole(groups, name)}
    if reveals and "lead" in used:
        reveals = {"init", "valid"}
    is_whole = bool(reveals) and used <= {*reveals, "lead"}
    return _Compiled(stem, re.compile(regex, re.ASCII), frozenset(reveals), is_whole)


def _is_whole(groups: set[str], name: str) -> bool:
    codes = {group[-1] for group in groups if group.startswith(name)}
    return bool(codes & {"Y", "y"}) and "H" in codes and ("j" in codes or {"m", "d"} <= codes)


def _time(groups: dict[str, str], name: str) -> datetime | None:
    if not _is_whole(set(groups), name):
        return None
    part = {group[-1]: int(digits) for group, digits in groups.items() if group.startswith(name)}
    year = part["Y"] if "Y" in part else 2000 + part["y"]
    if "j" in part:
        return datetime(year, 1, 1, part["H"], tzinfo=UTC) + timedelta(days=part["j"] - 1)
    return datetime(year, part["m"], part["d"], part["H"], tzinfo=UTC)

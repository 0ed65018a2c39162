"""The time zone and the units in which an answer is written."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pqpf_core.errors import ConfigError
from pqpf_core.products.layers import Layer
from pqpf_core.times import format_time

_MM_PER_UNIT = {"mm": 1.0, "in": 25.4}


class Amount(NamedTuple):
    """In the units in which it was given."""

    number: float
    units: str = "mm"

    @classmethod
    def parse(cls, text: str) -> Self:
        """A bare number is in mm."""
        found = re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*(mm|in|inch|inches)?", text.strip().lower())
        if found is None or not 0 < float(found[1]) < math.inf:
            raise ConfigError(f"{text!r} is not an amount above 0, such as 25mm or 1in")
        return cls(float(found[1]), (found[2] or "mm")[:2])

    @property
    def mm(self) -> float:
        return self.number * _MM_PER_UNIT[self.units]

    def __str__(self) -> str:
        return f"{self.number:g} {self.units}"


@dataclass(frozen=True)
class Notation:
    timezone: ZoneInfo | None = None
    units: str = "mm"

    @classmethod
    def of(cls, timezone: str | None, units: str) -> Self:
        """From what a user has typed."""
        if units not in _MM_PER_UNIT:
            raise ConfigError("units must be mm or in")
        try:
            return cls(None if timezone is None else ZoneInfo(timezone), units)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ConfigError(f"timezone must be a name such as America/Denver, not {timezone!r}") from None

    def time(self, time: datetime) -> str:
        """ISO 8601. Its offset tells apart the two hours that share a name when the clocks go back."""
        return _written(time, self.timezone)

    def in_local_time(self, sentence: str) -> str:
        """With the end of each hour or total in this zone. Runs are known by their time in UTC, and keep it."""
        return re.sub(r"(?<=ending )[-\d]+T[:\d]+Z", lambda time: self.time(datetime.fromisoformat(time[0])), sentence)

    def converted(self, amount_mm: float) -> float:
        return amount_mm / _MM_PER_UNIT[self.units]

    def amount(self, threshold_mm: float) -> Amount:
        return Amount(self.threshold(threshold_mm), self.units)

    def threshold(self, threshold_mm: float) -> float:
        """In inches it keeps four figures, since 25 mm is not quite an inch."""
        return threshold_mm if self.units == "mm" else float(f"{self.converted(threshold_mm):.4g}")

    def threshold_meant(self, amount: float, thresholds_mm: Sequence[float]) -> float:
        """The one that is written as this amount. In inches 2% are forgiven, so that 0.01 finds 0.25 mm."""
        if self.units == "mm":
            return amount
        nearest = min(thresholds_mm, key=lambda each: abs(self.threshold(each) - amount))
        if abs(self.threshold(nearest) - amount) > 0.02 * amount:
            written = ", ".join(f"{self.threshold(each):g}" for each in thresholds_mm)
            raise ConfigError(f"there is no threshold of {amount:g} {self.units}; there are {written}")
        return nearest

    def value(self, layer: Layer, stored: float | None) -> float | None:
        if stored is None or layer.kind == "probability" or self.units == "mm":
            return stored
        return round(self.converted(stored), 4)

    def column(self, layer: Layer) -> str:
        """Its name in CSV and JSON."""
        if layer.kind == "probability":
            return f"percent_{self.threshold(layer.level):g}{self.units}"
        return f"mean_{self.units}" if layer.kind == "mean" else f"p{layer.level:g}_{self.units}"

    def title(self, layer: Layer) -> str:
        if layer.kind == "probability":
            return f"Chance of {self.amount(layer.level)} or more, %"
        return layer.title.removesuffix("mm") + self.units


UTC_AND_MM = Notation()


def plain_name(text: str) -> str:
    """Names that look alike become equal, whatever their spaces, accents and hidden characters are made of."""
    shown = (" " if unicodedata.category(each) == "Cc" else each for each in unicodedata.normalize("NFC", text))
    return " ".join("".join(shown).split())


def describe_chance(percent: float) -> str:
    """No number of scenarios can show that a thing is certain, or impossible."""
    if percent < 1:
        return "under 1%"
    return "over 99%" if percent > 99 else f"{math.floor(percent + 0.5)}%"


@lru_cache(maxsize=512)
def _written(time: datetime, timezone: ZoneInfo | None) -> str:
    """Every place of a list has the same hours."""
    return time.astimezone(timezone).isoformat(timespec="minutes") if timezone else format_time(time)

"""Saying which field of a file is wanted. GRIB is chosen by numbers, since ecCodes' names change between versions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

SURFACE = 1
WHOLE_COLUMN = 200
_ECMWF = 98

Accumulation: TypeAlias = Literal["hour", "run"]
"""For a file that does not say: its amounts are those of the hour that ends at their time, or since the run's start."""


@dataclass(frozen=True)
class Selector:
    """A GRIB2 parameter; `level_type` and `centre` match anything when left out."""

    discipline: int
    category: int
    number: int
    level_type: int | None = None
    centre: int | None = None
    scale: float = 1.0
    """Multiplies the values, into mm, percent or metres."""
    accumulation: Accumulation | None = None

    def __str__(self) -> str:
        level = "" if self.level_type is None else f" on level type {self.level_type}"
        return f"{self.discipline}/{self.category}/{self.number}{level}"

    def accepts(self, found: "Selector") -> bool:
        return (
            (self.discipline, self.category, self.number) == (found.discipline, found.category, found.number)
            and self.level_type in (None, found.level_type)
            and self.centre in (None, found.centre)
        )


@dataclass(frozen=True)
class Variable:
    """A NetCDF variable. Without a name, the one that the file's own convention marks as precipitation."""

    name: str | None = None
    scale: float | None = None
    """Multiplies the values into mm, in place of the units that the file states."""
    accumulation: Accumulation | None = None

    def __str__(self) -> str:
        return self.name or "a variable marked as precipitation"


@dataclass(frozen=True)
class Sum:
    """Fields that are added up. A time that lacks any of them is not there."""

    parts: tuple[Selector | Variable, ...]

    def __str__(self) -> str:
        return " + ".join(map(str, self.parts))


Selectors: TypeAlias = Sequence[Selector | Variable | Sum]
"""Alternatives, in order of preference."""


def parts_of(selector: Selector | Variable | Sum) -> tuple[Selector | Variable, ...]:
    return selector.parts if isinstance(selector, Sum) else (selector,)


def adjusted(selectors: Selectors, scale: float | None, accumulation: Accumulation | None) -> Selectors:
    """The same fields, with this scale and this accumulation in place of their own wherever one is given."""
    given: dict[str, Any] = {"scale": scale, "accumulation": accumulation}
    changes = {name: value for name, value in given.items() if value is not None}
    return [
        Sum(tuple(replace(part, **changes) for part in each.parts))
        if isinstance(each, Sum)
        else replace(each, **changes)
        for each in selectors
    ]


_RAIN, _SNOW, _GRAUPEL = (Selector(0, 1, number, SURFACE) for number in (65, 66, 75))
PRECIPITATION = (
    Selector(0, 1, 8, SURFACE),
    Selector(0, 1, 52, SURFACE),
    Selector(0, 1, 193, SURFACE, centre=_ECMWF, scale=1000.0),
    Sum((_RAIN, _SNOW, _GRAUPEL)),
    Variable(),
)
HUMIDITY = (Selector(0, 1, 1, WHOLE_COLUMN), Selector(0, 1, 1, level_type=10))
TERRAIN = (
    Selector(0, 3, 5, SURFACE),
    Selector(2, 0, 7),
    Selector(0, 3, 6, SURFACE),
    Selector(0, 3, 4, SURFACE, scale=1 / 9.80665),
)
OBSERVATIONS = (Selector(209, 6, 37), *PRECIPITATION)
QUALITY = (Selector(209, 8, 10),)

HOURLY_MRMS = tuple(Selector(209, 6, number) for number in (2, 9, 16, 23, 30, 37))
"""Radar only, gauge-corrected, gauges only, Mountain Mapper, Pass 1 and Pass 2. Their files state no period."""

_GRIB1_WMO = {6: (0, 3, 4), 7: (0, 3, 5), 8: (0, 3, 6), 52: (0, 1, 1), 61: (0, 1, 8)}
_GRIB1_ECMWF = {(128, 129): (0, 3, 4), (128, 228): (0, 1, 193), (228, 228): (0, 1, 52)}


def from_grib1(centre: int, table: int, parameter: int, level_type: int) -> Selector:
    """The GRIB2 identity of a GRIB1 parameter; an unknown one becomes 255/table/parameter."""
    known = _GRIB1_WMO.get(parameter) if table <= 3 else None
    if centre == _ECMWF:
        known = _GRIB1_ECMWF.get((table, parameter), known)
    return Selector(*(known or (255, table, parameter)), level_type, centre)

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
class Quantity:
    """What is wanted of a file, in the words of its errors."""

    name: str
    key: str
    """The setting that chooses its field."""
    unit: str

    @property
    def scale_advice(self) -> str:
        return f"give `{self.key}` a `scale` that turns its values into {self.unit}"


FORECAST_AMOUNT = Quantity("precipitation", "field", "mm")
OBSERVED_AMOUNT = Quantity("observed precipitation", "field", "mm")
QUALITY_INDEX = Quantity("quality index", "quality_field", "a share from 0 to 1")
COLUMN_HUMIDITY = Quantity("column relative humidity", "humidity.field", "percent")
PREDICTOR_FIELD = Quantity("such field", "predictors.field", "numbers")
TERRAIN_HEIGHT = Quantity("terrain height", "terrain_field", "metres")


@dataclass(frozen=True)
class Selector:
    """A GRIB2 parameter; `level_type`, `level` and `centre` match anything when left out."""

    discipline: int
    category: int
    number: int
    level_type: int | None = None
    centre: int | None = None
    scale: float = 1.0
    """Multiplies the values, into mm, percent or metres."""
    accumulation: Accumulation | None = None
    level: int | None = None
    """As ecCodes gives it: in hPa for a pressure, and in metres for a height."""

    def __repr__(self) -> str:
        """Downloads are named after this text, so the level appears in it only when it is set."""
        keys = (f"{name}={value!r}" for name, value in vars(self).items() if name != "level" or value is not None)
        return f"Selector({', '.join(keys)})"

    def __str__(self) -> str:
        level = "" if self.level_type is None else f" on level type {self.level_type}"
        level += "" if self.level is None else f" at {self.level}"
        return f"{self.discipline}/{self.category}/{self.number}{level}"

    def accepts(self, found: "Selector") -> bool:
        return (
            (self.discipline, self.category, self.number) == (found.discipline, found.category, found.number)
            and self.level_type in (None, found.level_type)
            and self.level in (None, found.level)
            and self.centre in (None, found.centre)
        )


@dataclass(frozen=True)
class Variable:
    """A NetCDF variable. Without a name, the one that the file's own convention marks as what is wanted."""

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


def variables_of(selectors: Selectors) -> list[Variable]:
    """For terrain and humidity, whose NetCDF files are read even where the configuration gives only GRIB numbers."""
    parts = [part for each in selectors for part in parts_of(each) if isinstance(part, Variable)]
    return parts or [Variable()]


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
HUMIDITY = (Selector(0, 1, 1, WHOLE_COLUMN), Selector(0, 1, 1, level_type=10), Variable())
TERRAIN = (
    Selector(0, 3, 5, SURFACE),
    Selector(2, 0, 7),
    Selector(0, 3, 6, SURFACE),
    Selector(0, 3, 4, SURFACE, scale=1 / 9.80665),
    Variable(),
)
OBSERVATIONS = (Selector(209, 6, 37), *PRECIPITATION)
QUALITY = (Selector(209, 8, 10),)

_GRIB1_WMO = {6: (0, 3, 4), 7: (0, 3, 5), 8: (0, 3, 6), 52: (0, 1, 1), 61: (0, 1, 8)}
_GRIB1_ECMWF = {(128, 129): (0, 3, 4), (128, 228): (0, 1, 193), (228, 228): (0, 1, 52)}


def from_grib1(centre: int, table: int, parameter: int, level_type: int) -> Selector:
    """The GRIB2 identity of a GRIB1 parameter; an unknown one becomes 255/table/parameter."""
    known = _GRIB1_WMO.get(parameter) if table <= 3 else None
    if centre == _ECMWF:
        known = _GRIB1_ECMWF.get((table, parameter), known)
    return Selector(*(known or (255, table, parameter)), level_type, centre)

"""Choosing GRIB messages by their numeric keys, since names change between ecCodes versions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

SURFACE = 1
WHOLE_COLUMN = 200
_ECMWF = 98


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

    def __str__(self) -> str:
        level = "" if self.level_type is None else f" on level type {self.level_type}"
        return f"{self.discipline}/{self.category}/{self.number}{level}"

    def accepts(self, found: "Selector") -> bool:
        return (
            (self.discipline, self.category, self.number) == (found.discipline, found.category, found.number)
            and self.level_type in (None, found.level_type)
            and self.centre in (None, found.centre)
        )


Selectors: TypeAlias = Sequence[Selector]
"""Alternatives, in order of preference."""

PRECIPITATION = (
    Selector(0, 1, 8, SURFACE),
    Selector(0, 1, 52, SURFACE),
    Selector(0, 1, 193, SURFACE, centre=_ECMWF, scale=1000.0),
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

_GRIB1_WMO = {6: (0, 3, 4), 7: (0, 3, 5), 8: (0, 3, 6), 52: (0, 1, 1), 61: (0, 1, 8)}
_GRIB1_ECMWF = {(128, 129): (0, 3, 4), (128, 228): (0, 1, 193), (228, 228): (0, 1, 52)}


def from_grib1(centre: int, table: int, parameter: int, level_type: int) -> Selector:
    """The GRIB2 identity of a GRIB1 parameter; an unknown one becomes 255/table/parameter."""
    known = _GRIB1_WMO.get(parameter) if table <= 3 else None
    if centre == _ECMWF:
        known = _GRIB1_ECMWF.get((table, parameter), known)
    return Selector(*(known or (255, table, parameter)), level_type, centre)

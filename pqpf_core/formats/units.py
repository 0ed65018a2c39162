"""The units in which NetCDF files give precipitation and heights."""

import re
import unicodedata
from dataclasses import dataclass

_MILLIMETRES = {
    **dict.fromkeys(("mm", "millimeter", "millimeters", "millimetre", "millimetres", "kgm-2"), 1.0),
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1000.0),
    **dict.fromkeys(("in", "inch", "inches"), 25.4),
    "cm": 10.0,
}
_PER_HOUR = {"s": 3600, "sec": 3600, "second": 3600, "h": 1, "hr": 1, "hour": 1, "d": 1 / 24, "day": 1 / 24}

_METRES = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres", "gpm"), 1.0),
    **dict.fromkeys(("km", "kilometer", "kilometers", "kilometre", "kilometres"), 1000.0),
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
    **dict.fromkeys(("m2s-2", "m2/s2", "m2/sec2", "m2sec-2", "j/kg", "jkg-1"), 1 / 9.80665),
    "dam": 10.0,
    "dm": 0.1,
    "cm": 0.01,
}
_QUALIFIERS = re.compile(r"^geopotential|(a?msl|asl|above(mean)?sealevel)$")


@dataclass(frozen=True)
class Unit:
    factor: float
    """Into mm, or for a rate into mm an hour."""
    is_rate: bool = False


def precipitation_unit(text: str) -> Unit | None:
    """None for one that is not known."""
    plain = _plain(text).replace("kg/m2s", "kg/m2/s").replace("kg/m2", "kgm-2").replace("/s-1", "s-1")
    for amount, millimetres in _MILLIMETRES.items():
        if plain == amount:
            return Unit(millimetres)
        for time, per_hour in _PER_HOUR.items():
            if plain in (f"{amount}/{time}", f"{amount}{time}-1"):
                return Unit(millimetres * per_hour, is_rate=True)
    return None


def height_in_metres(text: str) -> float | None:
    """Of one unit of height or of geopotential. None for one that is not known."""
    return _METRES.get(_QUALIFIERS.sub("", _plain(text)))


def _plain(text: str) -> str:
    """Without the spaces and signs by which spellings differ. Raised digits become plain ones."""
    plain = unicodedata.normalize("NFKC", text).lower().replace("\N{MINUS SIGN}", "-")
    return re.sub(r"[\s*^._(){}\[\]\N{MIDDLE DOT}]", "", plain)

"""The units in which NetCDF files give precipitation."""

import re
from dataclasses import dataclass

_MILLIMETRES = {
    **dict.fromkeys(("mm", "millimeter", "millimeters", "millimetre", "millimetres", "kgm-2"), 1.0),
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1000.0),
    **dict.fromkeys(("in", "inch", "inches"), 25.4),
    "cm": 10.0,
}
_PER_HOUR = {"s": 3600, "sec": 3600, "second": 3600, "h": 1, "hr": 1, "hour": 1, "d": 1 / 24, "day": 1 / 24}


@dataclass(frozen=True)
class Unit:
    factor: float
    """Into mm, or for a rate into mm an hour."""
    is_rate: bool = False


def precipitation_unit(text: str) -> Unit | None:
    """None for one that is not known."""
    plain = re.sub(r"[\s*^.]", "", text.lower()).replace("kg/m2", "kgm-2")
    for amount, millimetres in _MILLIMETRES.items():
        if plain == amount:
            return Unit(millimetres)
        for time, per_hour in _PER_HOUR.items():
            if plain in (f"{amount}/{time}", f"{amount}{time}-1"):
                return Unit(millimetres * per_hour, is_rate=True)
    return None

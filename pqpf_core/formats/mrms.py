"""The periods of MRMS's products, which its files do not state."""

import re
from datetime import datetime, timedelta

from pqpf_core.formats.selectors import Selector
from pqpf_core.formats.stored import Period
from pqpf_core.times import DAY, HOUR

_DISCIPLINE, _PRECIPITATION, _QUALITY = 209, 6, 8
_LENGTHS_HOURS = (1, 3, 6, 12, 24, 48, 72)
"""Each kind of total has these, under consecutive numbers."""

_FIRST_NUMBERS = (2, 9, 16, 23, 30, 37)
"""Radar only, gauge-corrected, gauges only, Mountain Mapper, Pass 1 and Pass 2."""

_FIRST_QUALITY_NUMBER = 10
_SINCE_12Z = 46
_INSTANT = Period(timedelta())
_PERIODS = {
    **{(_PRECIPITATION, number): _INSTANT for number in (0, 1, 44)},
    (_PRECIPITATION, 45): Period(HOUR / 4, is_total=True),
    **{
        (_PRECIPITATION, first + offset): Period(hours * HOUR, is_total=True)
        for first in _FIRST_NUMBERS
        for offset, hours in enumerate(_LENGTHS_HOURS)
    },
    **{(_QUALITY, _FIRST_QUALITY_NUMBER + offset): Period(hours * HOUR) for offset, hours in enumerate(_LENGTHS_HOURS)},
}


def period_by_number(product: Selector, valid_time: datetime) -> Period:
    """Unstated for anything that is not known as one of MRMS's."""
    if product.discipline != _DISCIPLINE:
        return Period()
    if (product.category, product.number) == (_PRECIPITATION, _SINCE_12Z):
        return _since_12z(valid_time)
    return _PERIODS.get((product.category, product.number), Period())


def period_by_name(variable: str, valid_time: datetime) -> Period:
    """Of a product that has been converted to NetCDF, and is named as MRMS or wgrib2 names it."""
    name = variable.removeprefix("MRMS").replace("_", "")
    if re.match(r"PrecipRate(\d+mabove|altitude|$)", name):
        return _INSTANT
    if not (found := re.match(r"(?:RadarOnly|MultiSensor|Gauge\w+?|MountainMapper)QPE(\d\d[HM]|Since12Z)", name)):
        return Period()
    if found[1] == "Since12Z":
        return _since_12z(valid_time)
    return Period(int(found[1][:2]) * (HOUR if found[1].endswith("H") else HOUR / 60), is_total=True)


def _since_12z(valid_time: datetime) -> Period:
    return Period((valid_time - valid_time.replace(hour=12, minute=0, second=0)) % DAY or DAY, is_total=True)

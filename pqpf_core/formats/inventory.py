"""wgrib2's `.idx` inventories, which say at which byte each message of a GRIB file starts."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from pqpf_core.formats.selectors import SURFACE, WHOLE_COLUMN, Selector

SUFFIX = ".idx"

_LINE = re.compile(r"\d+(?:\.\d+)?:(\d{1,15}):d=\d+:([^:]*):([^:]*):([^:]*)(.*)", re.ASCII)
_NOT_AN_AMOUNT = re.compile(r"\bprob\b|% level")
"""Probabilities and percentiles go by the name of the amount that they describe."""

_ACCUMULATION = re.compile(r"(\d{1,6})-(\d{1,6}) (min|hour|day) acc", re.ASCII)
_MINUTES = {"min": 1, "hour": 60, "day": 1440}
_NAMES = {
    (0, 0, 0): "TMP",
    (0, 0, 6): "DPT",
    (0, 1, 0): "SPFH",
    (0, 1, 1): "RH",
    (0, 1, 3): "PWAT",
    (0, 1, 7): "PRATE",
    (0, 1, 8): "APCP",
    (0, 1, 52): "TPRATE",
    (0, 2, 2): "UGRD",
    (0, 2, 3): "VGRD",
    (0, 2, 8): "VVEL",
    (0, 3, 5): "HGT",
    (0, 7, 6): "CAPE",
    (0, 7, 7): "CIN",
    (0, 16, 5): "REFC",
    (0, 16, 196): "REFC",
    (2, 0, 7): "MTERH",
}
_LEVELS = {
    SURFACE: ("surface", "0 m above ground"),
    10: ("entire atmosphere",),
    WHOLE_COLUMN: ("entire atmosphere (considered as a single layer)",),
}
_LEVEL_UNITS = {100: "mb", 103: "m above ground"}


@dataclass(frozen=True)
class Line:
    start: int
    stop: int | None
    """None for the last message, which runs to the file's end."""
    name: str
    level: str
    time: str
    remarks: str = ""

    @property
    def is_one_hour(self) -> bool:
        """Whether it is an accumulation over one hour; "0-1 day" is not."""
        found = _ACCUMULATION.match(self.time)
        return found is not None and (int(found[2]) - int(found[1])) * _MINUTES[found[3]] == 60


def parse_inventory(data: bytes) -> list[Line]:
    """Its lines, or none at all if any makes no sense. Fields of one message share its bytes."""
    found = [_LINE.match(line) for line in data.decode("utf-8-sig", "replace").splitlines() if line.strip()]
    rows = [(int(match[1]), match[2], match[3], match[4], match[5]) for match in found if match]
    if len(rows) < len(found):
        return []
    stops = dict(pairwise(sorted({row[0] for row in rows})))
    return [Line(start, stops.get(start), *parts) for start, *parts in rows]


def lines_of(lines: Sequence[Line], selector: Selector) -> list[Line] | None:
    """The lines of a parameter; None if it is not known what an inventory calls it."""
    name = _NAMES.get((selector.discipline, selector.category, selector.number))
    levels: tuple[str, ...] = _LEVELS.get(selector.level_type or 0, ())
    if selector.level is not None and selector.level_type in _LEVEL_UNITS:
        levels = (f"{selector.level} {_LEVEL_UNITS[selector.level_type]}",)
    if name is None or not (levels or selector.level_type is None):
        return None
    named = [line for line in lines if line.name == name and not _NOT_AN_AMOUNT.search(line.remarks)]
    return [line for line in named if selector.level_type is None or line.level in levels]

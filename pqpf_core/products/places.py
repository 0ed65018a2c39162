"""A list of named places, from a CSV file in any of the forms that spreadsheets save."""

import codecs
import csv
import io
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from pqpf_core.errors import InputError
from pqpf_core.formats.blob import read_bytes

_DELIMITERS = ",;\t"
_HEADINGS = {
    "name": ("name", "place", "station", "site", "location", "city", "id"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon", "long", "lng"),
}
"""For each column, the words by which it is found, the likeliest first."""

_DEGREES = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_ADVICE = "a line of headings must name the columns name, latitude and longitude"


class Place(NamedTuple):
    latitude: float
    longitude: float
    name: str | None = None
    line: int | None = None
    """In the file that it came from."""

    @property
    def position(self) -> str:
        return f"{self.latitude:g}, {self.longitude:g}"


def read_places(path: Path) -> list[Place]:
    """A title, other columns and empty lines are passed over. Names lose only the spaces at their ends."""
    text = _decode(path, read_bytes(path))
    # Excel's own way to state the delimiter. It is blanked, so that the other lines keep their numbers.
    stated = re.match(r'"?sep=(.)"?(?=[\r\n])', text, re.IGNORECASE)
    for delimiter in stated[1] if stated else _DELIMITERS:
        rows = _rows(path, text[stated.end() :] if stated else text, delimiter)
        for number, (_, headings) in enumerate(rows):
            if columns := _columns(headings):
                if not (beneath := rows[number + 1 :]):
                    raise InputError(str(path), "has no place beneath its headings")
                return [_place(path, line, cells, columns, len(headings)) for line, cells in beneath]
    raise InputError(str(path), f"is not a list of places: {_ADVICE}")


def _decode(path: Path, data: bytes) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(str(path), "is a spreadsheet's own file; save it as CSV")
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Excel's plain CSV is in the system's code page, which for western languages is this one.
    for encoding in ["utf-16"] if is_utf16 else ["utf-8-sig", "cp1252"]:
        with suppress(UnicodeDecodeError):
            return data.decode(encoding)
    raise InputError(str(path), "is in an unknown encoding; save it as CSV in UTF-8")


def _rows(path: Path, text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    """Those that are not empty, each with the number of its last line."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        return [(reader.line_num, [cell.strip() for cell in row]) for row in reader if "".join(row).strip()]
    except csv.Error as error:
        raise InputError(str(path), f"line {reader.line_num} is not CSV: {error}") from None


def _columns(headings: Sequence[str]) -> list[int] | None:
    """Where the latitude, the longitude and the name are. "Station name" and "Lat (deg)" are understood too."""
    words = [re.findall(r"[a-z]+", heading.lower()) for heading in headings]
    found: list[int] = []
    # The name goes last, or it could take a heading such as "Station latitude".
    for known in (_HEADINGS["latitude"], _HEADINGS["longitude"], _HEADINGS["name"]):
        shortest_first = sorted(range(len(words)), key=lambda column: len(words[column]))
        candidates = [column for word in known for column in shortest_first if word in words[column]]
        if (column := next((each for each in candidates if each not in found), None)) is None:
            return None
        found.append(column)
    return found


def _place(path: Path, line: int, cells: Sequence[str], columns: Sequence[int], headings: int) -> Place:
    # An unquoted decimal comma would shift the cells, and could give another place that looks sound.
    if any(cells[headings:]):
        raise InputError(str(path), f"line {line} has more cells than there are headings; quote any that has a comma")
    *position, name = (cells[column] if column < len(cells) else "" for column in columns)
    degrees = []
    for heading, cell in zip(("latitude", "longitude"), position, strict=True):
        number = cell.replace("\N{MINUS SIGN}", "-").removesuffix("\N{DEGREE SIGN}")
        if not _DEGREES.fullmatch(number):
            raise InputError(str(path), f"line {line} has the {heading} {cell!r}; give decimal degrees, such as -105.2")
        degrees.append(float(number.replace(",", ".")))
    return Place(degrees[0], degrees[1], name, line)

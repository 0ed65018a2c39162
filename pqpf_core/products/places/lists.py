"""A list of named places, from a CSV file in any of the forms that spreadsheets save."""

import codecs
import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TypeAlias

from pqpf_core.errors import InputError
from pqpf_core.formats.blob import read_bytes
from pqpf_core.products.places.degrees import LATITUDE, LONGITUDE, Axis, DegreesColumn, hemisphere_letters, words_of

MAX_PLACES = 100_000
"""Their values are all held at once, so that each product is read only once: 38 MB for each layer of 48 leads."""

MAX_LIST_BYTES = 100_000_000
"""A thousand for each place."""

_DELIMITERS = ",;\t"
_LATITUDE, _LONGITUDE = {"latitude", "lat"}, {"longitude", "lon", "lng"}
_NAME = "name", "place", "station", "site", "location", "city"
"""The words by which the column of names is found, the likeliest first."""

_HEMISPHERE = {"hemisphere", "hemi", "hem", "direction", "dir", "or"}
_TOO_LONG = "split it, or take whole maps from the products"
_ADVICE = "a line of headings must name the columns name, latitude and longitude"


_Row: TypeAlias = tuple[int, list[str]]


class Place(NamedTuple):
    latitude: float
    longitude: float
    name: str | None = None
    line: int | None = None
    """In the file that it came from."""

    @property
    def position(self) -> str:
        return f"{self.latitude:g}, {self.longitude:g}"


class _Columns(NamedTuple):
    headings: Sequence[str]
    name: int
    position: dict[int, DegreesColumn]
    """The latitude, and then the longitude."""
    hemispheres: list[int]
    """Those that may hold a hemisphere's letter by itself."""


def read_places(path: Path) -> list[Place]:
    """A title, other columns and empty lines are passed over. Names lose only the spaces at their ends."""
    if path.is_file() and (size := path.stat().st_size) > MAX_LIST_BYTES:
        raise InputError(str(path), f"has {size:,} bytes, over the limit of {MAX_LIST_BYTES:,} on a list; {_TOO_LONG}")
    text = _decode(path, read_bytes(path))
    # Excel's own way to state the delimiter. It is blanked, so that the other lines keep their numbers.
    stated = re.match(r'"?sep=(.)"?(?=[\r\n])', text, re.IGNORECASE)
    text = text[stated.end() :] if stated else text
    for delimiter in stated[1] if stated else _DELIMITERS:
        # A wrong delimiter makes sound quotes look faulty, so they are checked only once the headings are found.
        for number, (_, headings) in enumerate(islice(_rows(path, text, delimiter, strict=False), MAX_PLACES)):
            if columns := _columns(path, headings):
                return _places(path, islice(_rows(path, text, delimiter, strict=True), number + 1, None), columns)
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


def _rows(path: Path, text: str, delimiter: str, *, strict: bool) -> Iterator[_Row]:
    """Those that are not empty, each with the number of its first line."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for row in reader:
            if "".join(row).strip():
                yield line, [cell.strip() for cell in row]
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(str(path), f"line {line} is not CSV, so check its quotes: {error}") from None


def _columns(path: Path, headings: Sequence[str]) -> _Columns | None:
    """Where the latitude, the longitude and the name are. "Station name" and "LatDeg" are understood too."""
    words = {column: set(words_of(heading)) for column, heading in enumerate(headings)}

    def having(wanted: set[str]) -> list[int]:
        return [column for column in words if words[column] & wanted]

    latitudes, longitudes = having(_LATITUDE), having(_LONGITUDE) or having({"long"})
    names = [column for word in (*_NAME, "id") for column in having({word}) if column not in latitudes + longitudes]
    if not (latitudes and longitudes and names) or latitudes == longitudes:
        return None
    for candidates in (latitudes, longitudes):
        if len(candidates) > 1:
            both = " and ".join(repr(headings[column]) for column in candidates)
            raise InputError(str(path), f"has the columns {both}; keep one of them, in decimal degrees")
    # "Station" is likelier to be the place's own name than "County name" is.
    name = min(names, key=lambda column: not words[column].issubset(_NAME))
    latitude, longitude = latitudes[0], longitudes[0]
    position = {
        latitude: DegreesColumn.under(headings[latitude], LATITUDE),
        longitude: DegreesColumn.under(headings[longitude], LONGITUDE),
    }
    # "degs" is a plural, but beside "dege" or "degw" it may be degrees south.
    if "degs" in words[latitude] and words[longitude] & {"dege", "degw"}:
        position[latitude] = DegreesColumn(LATITUDE, headings[latitude], sign=None)
    hemispheres = [column for column in words if all(map(hemisphere_letters, words[column] - _HEMISPHERE))]
    return _Columns(headings=headings, name=name, position=position, hemispheres=hemispheres)


def _places(path: Path, rows: Iterator[_Row], columns: _Columns) -> list[Place]:
    places = [_place(path, line, cells, columns) for line, cells in islice(rows, MAX_PLACES)]
    if not places:
        raise InputError(str(path), "has no place beneath its headings")
    if next(rows, None):
        raise InputError(str(path), f"is over the limit of {MAX_PLACES:,} places in one list; {_TOO_LONG}")
    return places


def _place(path: Path, line: int, cells: Sequence[str], columns: _Columns) -> Place:
    # An unquoted decimal comma would shift the cells, and could give another place that looks sound.
    if any(cells[len(columns.headings) :]):
        raise InputError(str(path), f"line {line} has more cells than there are headings; quote any that has a comma")
    cells = [*cells, *[""] * (len(columns.headings) - len(cells))]
    position = []
    for number, column in columns.position.items():
        try:
            position.append(column.degrees(cells[number]))
            _refuse_other_hemisphere(position[-1], column.axis, cells, columns)
        except ValueError as error:
            found = f"the {column.axis.name} {cells[number]!r} under {column.heading!r}"
            raise InputError(str(path), f"line {line} has {found}; {error}") from None
    return Place(position[0], position[1], cells[columns.name], line)


def _refuse_other_hemisphere(degrees: float, axis: Axis, cells: Sequence[str], columns: _Columns) -> None:
    """A column such as "E/W" is not trusted to give the sign, since it could be a bearing. Nor is it passed over."""
    for number in columns.hemispheres:
        if axis.signs.get(hemisphere_letters(cells[number])) == -1 and 0 < degrees < axis.most_degrees:
            found = f"{cells[number]!r} under {columns.headings[number]!r}"
            raise ValueError(f"if {found} is its hemisphere, make the number negative; if not, rename that column")

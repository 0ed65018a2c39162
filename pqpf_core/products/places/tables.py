"""A place's hours as text: a table for people, CSV and JSON for programs."""

import json
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

from pqpf_core.forecast import describe_unproven
from pqpf_core.products.cf_attributes import period_attribute
from pqpf_core.products.layers import Layer
from pqpf_core.products.places.points import PointForecast, PointHour
from pqpf_core.products.reading.run import LeftOut, describe_left_out
from pqpf_core.times import HOUR, MAX_LEAD_HOURS, format_time
from pqpf_core.windows import describe_period, windows_of_run

FORMAT_VERSION = 1

_format_hour = lru_cache(maxsize=2 * MAX_LEAD_HOURS)(format_time)
"""Every place of a run has the same hours."""


def to_table(point: PointForecast) -> str:
    layers, ending = point.layers, f"{describe_period(point.period_hours)} ending"
    name = "" if point.name is None else f"{printable(point.name)}: "
    mark = "SIMULATED. " if point.simulated else ""
    run = f"Run {format_time(point.init_time)} at {point.latitude}, {point.longitude}"
    lines = [
        f"{name}{mark}{run}",
        f"{'lead':>4}  {ending:<19}{'method':<11}" + "".join(f"{_heading(layer):>9}" for layer in layers),
    ]
    for hour, valid, values in _rows(point, layers):
        cells = "".join(f"{cell:>9}" for cell in map(_cell, layers, values))
        lines.append(f"{hour.lead_hours:>+4}  {valid:<19}{hour.method:<11}{cells}")
    expected = windows_of_run(point.init_time, point.hours[-1].lead_hours, [point.period_hours])
    published = {hour.lead_hours for hour in point.hours} | {each.lead_hours for each in point.left_out}
    if absent := sorted({window.lead_hours for window in expected} - published):
        lines.append(f"No product at {', '.join(f'+{lead}' for lead in absent)} h.")
    if unproven := sorted({threshold for hour in point.hours for threshold in hour.unproven_mm}):
        lines.append(f"The chances are {describe_unproven(unproven)}.")
    return "\n".join(lines + describe_left_out(point.left_out))


def to_csv(point: PointForecast) -> str:
    return f"{_csv_headings(point)}\n{_csv_rows(point)}"


def stream_tables(points: Iterable[PointForecast]) -> Iterator[str]:
    """Like the other streams, it gives whole lines, a place at a time, and nothing if there is no place."""
    for number, point in enumerate(points):
        yield ("\n" if number else "") + f"{to_table(point)}\n"


def stream_csv(points: Iterable[PointForecast]) -> Iterator[str]:
    """Of the places of one list. Each has all the list's columns, whichever layers its own leads hold."""
    for number, point in enumerate(points):
        yield f"{_csv_rows(point) if number else to_csv(point)}\n"


def stream_json(points: Iterable[PointForecast]) -> Iterator[str]:
    """An array, with a line for each place."""
    documents = (json.dumps(to_document(point)) for point in points)
    if (waiting := next(documents, None)) is None:
        return
    yield "[\n"
    for document in documents:
        yield f"{waiting},\n"
        waiting = document
    yield f"{waiting}\n]\n"


def to_document(point: PointForecast) -> dict[str, Any]:
    """For JSON."""
    columns = list(map(_column, point.layers))
    hours = [
        {"lead_hours": hour.lead_hours, "valid_time": valid, "method": hour.method}
        | dict(zip(columns, values, strict=True))
        | ({"unproven_mm": list(hour.unproven_mm)} if hour.unproven_mm else {})
        for hour, valid, values in _rows(point, point.layers)
    ]
    name = {} if point.name is None else {"name": point.name}
    place = {"latitude": point.latitude, "longitude": point.longitude}
    about = {"format_version": FORMAT_VERSION, **name, "init_time": format_time(point.init_time), **place}
    document = about | period_attribute(point.period_hours) | {"simulated": point.simulated, "hours": hours}
    return document | left_out_entry(point.left_out)


def left_out_entry(left_out: Sequence[LeftOut]) -> dict[str, Any]:
    """For JSON, which has the key only if something was left out."""
    return {"left_out": [each._asdict() for each in sorted(left_out)]} if left_out else {}


def printable(name: str) -> str:
    """Without line breaks, or anything that would command a terminal."""
    return "".join(" " if unicodedata.category(character) == "Cc" else character for character in name)


def _rows(point: PointForecast, layers: Sequence[Layer]) -> Iterator[tuple[PointHour, str, list[float | None]]]:
    """Each hour, its valid time and its value of each layer."""
    for hour in point.hours:
        yield hour, _format_hour(point.init_time + hour.lead_hours * HOUR), list(map(hour.values.get, layers))


def _csv_headings(point: PointForecast) -> str:
    name = [] if point.name is None else ["name"]
    headings = ["init_time", "latitude", "longitude", "lead_hours", "valid_time", "method", "simulated"]
    return ",".join([*name, *headings, *period_attribute(point.period_hours), *map(_column, point.layers_of_list)])


def _csv_rows(point: PointForecast) -> str:
    name = "" if point.name is None else f"{_as_text_cell(point.name)},"
    place = f"{name}{format_time(point.init_time)},{point.latitude},{point.longitude}"
    period, lines = period_attribute(point.period_hours), []
    for hour, valid, values in _rows(point, point.layers_of_list):
        cells = hour.lead_hours, valid, hour.method, int(point.simulated), *period.values(), *values
        lines.append(",".join([place, *["" if cell is None else str(cell) for cell in cells]]))
    return "\n".join(lines)


def _as_text_cell(name: str) -> str:
    """Quotes alone do not keep a spreadsheet from running a formula. An apostrophe before it does."""
    text = f"'{name}" if name.startswith(("=", "+", "-", "@")) else name
    return '"' + text.replace('"', '""') + '"'


def _column(layer: Layer) -> str:
    names = {"probability": f"percent_{layer.level:g}mm", "percentile": f"p{layer.level:g}_mm", "mean": "mean_mm"}
    return names[layer.kind]


def _heading(layer: Layer) -> str:
    return f">={layer.level:g}mm" if layer.kind == "probability" else _column(layer).replace("_", " ")


def _cell(layer: Layer, value: float | None) -> str:
    return "-" if value is None else f"{value:.1f}%" if layer.kind == "probability" else f"{value:.2f}"

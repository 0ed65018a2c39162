"""A place's hours as text: a table for people, CSV and JSON for programs."""

import json
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from pqpf_core.products.cf_attributes import period_attribute
from pqpf_core.products.layers import Layer
from pqpf_core.products.places.notation import UTC_AND_MM, Notation
from pqpf_core.products.places.points import PointForecast, PointHour
from pqpf_core.products.reading.run import LeftOut, describe_left_out
from pqpf_core.times import format_time
from pqpf_core.windows import describe_period

FORMAT_VERSION = 1


def to_table(point: PointForecast, notation: Notation = UTC_AND_MM) -> str:
    layers, ending = point.layers, f"{describe_period(point.period_hours)} ending"
    name = "" if point.name is None else f"{printable(point.name)}: "
    mark = "SIMULATED. " if point.simulated else ""
    source = "Current forecast" if point.is_current else f"Run {format_time(point.init_time)}"
    time_width = len(notation.time(point.init_time)) + 2
    headings = [_heading(layer, notation) for layer in layers]
    widths = [max(len(heading) + 1, 9) for heading in headings]

    def row(run: str, lead: str, time: str, method: str, cells: Iterable[str], change: str) -> str:
        values = "".join(f"{cell:>{width}}" for cell, width in zip(cells, widths, strict=True))
        line = f"{lead:>4}  {time:<{time_width}}{method:<11}{values}"
        return f"{run:<7}{line}{change:>9}" if point.is_current else line

    lines = [
        f"{name}{mark}{source} at {point.latitude}, {point.longitude}",
        row("run", "lead", ending, "method", headings, "change"),
    ]
    for hour in point.hours:
        cells = (_cell(layer, hour, notation) for layer in layers)
        change = "-" if (points := hour.change(layers[0])) is None else f"{points:+.1f}"
        time = notation.time(hour.valid_time)
        lines.append(row(f"{hour.init_time:%d %H}Z", f"{hour.lead_hours:+}", time, hour.method, cells, change))
    if point.is_current:
        lines.append(f"The change is that of {headings[0]} since the run before, in percentage points.")
    if unproven := [threshold for hour in point.hours for threshold in hour.unproven_mm]:
        amount = notation.amount(min(unproven))
        lines.append(f"The chances are unproven from {amount} up: the fit has not been shown to be right there.")
    return "\n".join(
        [*lines, *describe_left_out(point.left_out), *map(notation.in_local_time, point.cautions.sentences)]
    )


def to_csv(point: PointForecast, notation: Notation = UTC_AND_MM) -> str:
    return f"{_csv_headings(point, notation)}\n{_csv_rows(point, notation)}"


def stream_tables(points: Iterable[PointForecast], notation: Notation = UTC_AND_MM) -> Iterator[str]:
    """Like the other streams, it gives whole lines, a place at a time, and nothing if there is no place."""
    for number, point in enumerate(points):
        yield ("\n" if number else "") + f"{to_table(point, notation)}\n"


def stream_csv(points: Iterable[PointForecast], notation: Notation = UTC_AND_MM) -> Iterator[str]:
    """Of the places of one list. Each has all the list's columns, whichever layers its own leads hold."""
    for number, point in enumerate(points):
        yield f"{(_csv_rows if number else to_csv)(point, notation)}\n"


def stream_json(points: Iterable[PointForecast], notation: Notation = UTC_AND_MM) -> Iterator[str]:
    """An array, with a line for each place."""
    documents = (json.dumps(to_document(point, notation)) for point in points)
    if (waiting := next(documents, None)) is None:
        return
    yield "[\n"
    for document in documents:
        yield f"{waiting},\n"
        waiting = document
    yield f"{waiting}\n]\n"


def to_document(point: PointForecast, notation: Notation = UTC_AND_MM) -> dict[str, Any]:
    """For JSON."""
    columns = {layer: notation.column(layer) for layer in point.layers}

    def of_hour(hour: PointHour) -> dict[str, Any]:
        entry: dict[str, Any] = {"init_time": UTC_AND_MM.time(hour.init_time)} if point.is_current else {}
        entry |= {"lead_hours": hour.lead_hours, "valid_time": notation.time(hour.valid_time), "method": hour.method}
        entry |= {column: notation.value(layer, hour.values.get(layer)) for layer, column in columns.items()}
        if hour.unproven_mm:
            entry[f"unproven_{notation.units}"] = list(map(notation.threshold, hour.unproven_mm))
        if hour.run_before:
            changes = {column: notation.value(layer, hour.change(layer)) for layer, column in columns.items()}
            entry["change"] = {"since": UTC_AND_MM.time(hour.run_before.init_time), **changes}
        elif point.is_current:
            entry["change"] = None
        return entry

    return {
        "format_version": FORMAT_VERSION,
        **({} if point.name is None else {"name": point.name}),
        "init_time": format_time(point.init_time),
        "latitude": point.latitude,
        "longitude": point.longitude,
        **period_attribute(point.period_hours),
        "simulated": point.simulated,
        **point.cautions.to_document(),
        "hours": list(map(of_hour, point.hours)),
        **left_out_entry(point.left_out),
    }


def left_out_entry(left_out: Sequence[LeftOut]) -> dict[str, Any]:
    """For JSON, which has the key only if something was left out."""
    return {"left_out": [each._asdict() for each in sorted(left_out)]} if left_out else {}


def printable(name: str) -> str:
    """Without line breaks, or anything that would command a terminal."""
    return "".join(" " if unicodedata.category(character) == "Cc" else character for character in name)


def _csv_headings(point: PointForecast, notation: Notation) -> str:
    name = [] if point.name is None else ["name"]
    headings = ["init_time", "latitude", "longitude", "lead_hours", "valid_time", "method", "simulated"]
    columns = list(map(notation.column, point.layers_of_list))
    changes = ["change_since", *(f"change_{column}" for column in columns)] if point.is_current else []
    return ",".join([*name, *headings, *period_attribute(point.period_hours), *columns, *changes])


def _csv_rows(point: PointForecast, notation: Notation) -> str:
    name = [] if point.name is None else [as_text_cell(point.name)]
    place, period, lines = f"{point.latitude},{point.longitude}", period_attribute(point.period_hours).values(), []
    for hour in point.hours:
        run, valid = UTC_AND_MM.time(hour.init_time), notation.time(hour.valid_time)
        cells: list[object] = [*name, run, place, hour.lead_hours, valid, hour.method, int(point.simulated), *period]
        cells += [notation.value(layer, hour.values.get(layer)) for layer in point.layers_of_list]
        if point.is_current:
            cells.append(hour.run_before and UTC_AND_MM.time(hour.run_before.init_time))
            cells += [notation.value(layer, hour.change(layer)) for layer in point.layers_of_list]
        lines.append(",".join(["" if cell is None else str(cell) for cell in cells]))
    return "\n".join(lines)


def as_text_cell(name: str) -> str:
    """Quotes alone do not keep a spreadsheet from running a formula. An apostrophe before it does."""
    text = f"'{name}" if name.startswith(("=", "+", "-", "@")) else name
    return '"' + text.replace('"', '""') + '"'


def _heading(layer: Layer, notation: Notation) -> str:
    column = notation.column(layer)
    return column.replace("percent_", ">=") if layer.kind == "probability" else column.replace("_", " ")


def _cell(layer: Layer, hour: PointHour, notation: Notation) -> str:
    if (value := notation.value(layer, hour.values.get(layer))) is None:
        return "-"
    return f"{value:.1f}%" if layer.kind == "probability" else f"{value:.{2 if notation.units == 'mm' else 3}f}"

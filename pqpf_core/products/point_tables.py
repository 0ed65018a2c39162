"""A place's hours as text: a table for people, CSV and JSON for programs."""

import json

from pqpf_core.products.layers import Layer
from pqpf_core.products.points import PointForecast
from pqpf_core.times import format_time
from pqpf_core.windows import describe_period, windows_of_run

FORMAT_VERSION = 1


def to_table(point: PointForecast) -> str:
    layers, ending = point.layers, f"{describe_period(point.period_hours)} ending"
    lines = [
        f"{'SIMULATED. ' * point.simulated}Run {format_time(point.init_time)} at {point.latitude}, {point.longitude}",
        f"{'lead':>4}  {ending:<19}{'method':<11}" + "".join(f"{_heading(layer):>9}" for layer in layers),
    ]
    for hour, valid, values in point.rows():
        cells = map(_cell, layers, values)
        lines.append(
            f"{hour.lead_hours:>+4}  {format_time(valid):<19}{hour.method:<11}" + "".join(f"{c:>9}" for c in cells)
        )
    expected = windows_of_run(point.init_time, point.hours[-1].lead_hours, [point.period_hours])
    if absent := sorted({window.lead_hours for window in expected} - {hour.lead_hours for hour in point.hours}):
        lines.append(f"No product at {', '.join(f'+{lead}' for lead in absent)} h.")
    return "\n".join(lines)


def to_csv(point: PointForecast) -> str:
    lines = [["init_time", "latitude", "longitude", "lead_hours", "valid_time", "method", "simulated"]]
    lines[0] += [*_period(point), *map(_column, point.layers)]
    for hour, valid, values in point.rows():
        place = format_time(point.init_time), point.latitude, point.longitude
        about = hour.lead_hours, format_time(valid), hour.method, int(point.simulated), *_period(point).values()
        cells = *place, *about, *values
        lines.append(["" if cell is None else str(cell) for cell in cells])
    return "\n".join(map(",".join, lines))


def to_json(point: PointForecast) -> str:
    hours = [
        {"lead_hours": hour.lead_hours, "valid_time": format_time(valid), "method": hour.method}
        | dict(zip(map(_column, point.layers), values, strict=True))
        for hour, valid, values in point.rows()
    ]
    place = {"latitude": point.latitude, "longitude": point.longitude}
    about = {"format_version": FORMAT_VERSION, "init_time": format_time(point.init_time), **place}
    return json.dumps(about | _period(point) | {"simulated": point.simulated, "hours": hours}, indent=1)


def _period(point: PointForecast) -> dict[str, int]:
    """What only totals have."""
    return {} if point.period_hours == 1 else {"period_hours": point.period_hours}


def _column(layer: Layer) -> str:
    names = {"probability": f"percent_{layer.level:g}mm", "percentile": f"p{layer.level:g}_mm", "mean": "mean_mm"}
    return names[layer.kind]


def _heading(layer: Layer) -> str:
    return f">={layer.level:g}mm" if layer.kind == "probability" else _column(layer).replace("_", " ")


def _cell(layer: Layer, value: float | None) -> str:
    return "-" if value is None else f"{value:.1f}%" if layer.kind == "probability" else f"{value:.2f}"

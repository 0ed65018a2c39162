"""A product's map and a place's meteogram, as matplotlib figures."""

import textwrap
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure

from pqpf_core.forecast import Method
from pqpf_core.pictures.outlines import outlines
from pqpf_core.pictures.scales import MISSING_COLOUR, scale_of
from pqpf_core.products.layers import Layer
from pqpf_core.products.places.notation import UTC_AND_MM, Notation
from pqpf_core.products.places.points import PointForecast
from pqpf_core.products.product import Product
from pqpf_core.times import HOUR, describe_run, format_time
from pqpf_core.windows import LONGEST_STRIDE_HOURS, describe_period

_LINE_WIDTHS = {"coasts": 0.6, "countries": 0.6, "states": 0.3}
_METHODS = {Method.NETWORK: "network", Method.REGRESSION: "regression", Method.REFERENCE: "smoothed reference"}


def draw_map(product: Product, layer: Layer, notation: Notation = UTC_AND_MM, cautions: Sequence[str] = ()) -> Figure:
    grid, scale, valid = product.grid, scale_of(layer, product.key.window), product.valid_time
    figure = Figure(figsize=(11, 1.6 + min(10.5 * grid.aspect * grid.ny / grid.nx, 10)), layout="constrained")
    axes, (white, *middle, last) = figure.subplots(), scale.colours
    shades = ListedColormap(middle).with_extremes(under=white, over=last, bad=MISSING_COLOUR)
    norm = BoundaryNorm(scale.lower_ends, len(middle))
    image = axes.imshow(
        product.values(layer), shades, norm, origin="lower", aspect=grid.aspect, interpolation="nearest"
    )
    for kind, lines in outlines(grid).items():
        axes.add_collection(LineCollection(lines, colors="0.2", linewidths=_LINE_WIDTHS[kind]), autolim=False)
    made = f"{describe_run(product.init_time, valid)}, {_METHODS[product.method]}"
    period = describe_period(product.period_hours).capitalize()
    axes.set(title=f"{_mark(product.simulated)}{period} ending {notation.time(valid)}\n{made}", xticks=[], yticks=[])
    bar = figure.colorbar(image, ax=axes, location="bottom", extend="both", shrink=0.7, pad=0.02, format="%g")
    bar.set_ticks(scale.lower_ends, labels=[f"{notation.value(layer, end):.3g}" for end in scale.lower_ends])
    bar.set_label(notation.title(layer))
    _caution(figure, cautions)
    return figure


def draw_meteogram(point: PointForecast, notation: Notation = UTC_AND_MM) -> Figure:
    """Probabilities by time, and beneath them any amounts. A missing hour is a gap."""
    chances = [layer for layer in point.layers if layer.kind == "probability"]
    amounts = [layer for layer in point.layers if layer.kind != "probability"]
    figure = Figure(figsize=(11, 7 if amounts else 4.5), layout="constrained")
    panels = figure.subplots(2 if amounts else 1, sharex=True, squeeze=False)[:, 0]
    _draw_series(panels[0], point, chances, notation)
    panels[0].set(ylabel="Chance, %", ylim=(0, 100))
    if amounts:
        _draw_series(panels[1], point, amounts, notation)
        panels[1].set(ylabel=f"Amount in the {describe_period(point.period_hours)}, {notation.units}", ylim=(0, None))
    edges = _edges(point)
    step = 6 if edges[-1] - edges[0] > 12 else edges.step
    ticks = range(edges[0], edges[-1] + 1, step)
    times = (_clock_time(point.init_time + lead * HOUR, notation) for lead in ticks)
    labels = [time if point.is_current else f"+{lead} h\n{time}" for lead, time in zip(ticks, times, strict=True)]
    panels[-1].set_xticks(ticks, labels)
    place = f"{point.latitude:.2f}, {point.longitude:.2f}"
    is_total = point.period_hours > 1
    what = f"The {point.period_hours} hours up to each bar's end" if is_total else "Hourly precipitation"
    source = "current forecast from runs up to" if point.is_current else "run"
    figure.suptitle(f"{_mark(point.simulated)}{what} at {place}, {source} {format_time(point.init_time)}")
    _caution(figure, point.cautions.sentences)
    return figure


def _edges(point: PointForecast) -> range:
    """Of the bars, in hours from the forecast's `init_time`."""
    width = min(point.period_hours, LONGEST_STRIDE_HOURS)
    first, last = ((hour.valid_time - point.init_time) // HOUR for hour in (point.hours[0], point.hours[-1]))
    return range(first - width if point.is_current else last % width, last + 1, width)


def _clock_time(time: datetime, notation: Notation) -> str:
    return time.astimezone(notation.timezone or UTC).strftime("%a %H:%M\n%Z" if notation.timezone else "%a %HZ")


def _caution(figure: Figure, sentences: Sequence[str]) -> None:
    if sentences:
        figure.supxlabel(textwrap.fill(" ".join(sentences), 120), color="firebrick", fontsize="medium")


def _draw_series(axes: Axes, point: PointForecast, layers: list[Layer], notation: Notation) -> None:
    by_lead, edges = {(hour.valid_time - point.init_time) // HOUR: hour for hour in point.hours}, _edges(point)
    for layer, colour in zip(layers, colormaps["YlGnBu"](np.linspace(0.3, 1, len(layers))), strict=True):
        stored = (by_lead[n].values.get(layer) if n in by_lead else None for n in edges[1:])
        values = np.array([notation.value(layer, each) for each in stored], float)
        if layer.kind == "probability":
            axes.stairs(
                values,
                edges,
                fill=True,
                color=colour,
                label=f"{notation.threshold(layer.level):g} {notation.units} or more",
            )
        else:
            label, style = ("mean", "--") if layer.kind == "mean" else (f"percentile {layer.level:g}", "-")
            axes.stairs(values, edges, baseline=None, color=colour, linestyle=style, linewidth=1.6, label=label)
    for number, lead in enumerate(n for n, hour in by_lead.items() if hour.method is Method.REFERENCE):
        axes.axvspan(
            lead - edges.step, lead, color="0.92", linewidth=0, zorder=0, label=None if number else "smoothed reference"
        )
    for number, lead in enumerate(lead for lead in edges[1:] if lead not in by_lead):
        key = None if number else "no product"
        axes.axvspan(lead - edges.step, lead, fill=False, hatch="//", color="0.6", linewidth=0, label=key)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    axes.margins(x=0)


def _mark(is_simulated: bool) -> str:
    return "SIMULATED. " if is_simulated else ""

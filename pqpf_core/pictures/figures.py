"""A product's map and a place's meteogram, as matplotlib figures."""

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
from pqpf_core.products.places.points import PointForecast
from pqpf_core.products.product import Product
from pqpf_core.times import HOUR, describe_run, format_time
from pqpf_core.windows import LONGEST_STRIDE_HOURS, Window, describe_period

_LINE_WIDTHS = {"coasts": 0.6, "countries": 0.6, "states": 0.3}
_METHODS = {Method.NETWORK: "network", Method.REGRESSION: "regression", Method.REFERENCE: "smoothed reference"}


def draw_map(product: Product, layer: Layer) -> Figure:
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
    axes.set(title=f"{_mark(product.simulated)}{period} ending {format_time(valid)}\n{made}", xticks=[], yticks=[])
    bar = figure.colorbar(image, ax=axes, location="bottom", extend="both", shrink=0.7, pad=0.02, format="%g")
    bar.set_ticks(scale.lower_ends)
    bar.set_label(layer.title)
    return figure


def draw_meteogram(point: PointForecast) -> Figure:
    """Probabilities by lead, and beneath them any amounts. A missing lead is a gap."""
    chances = [layer for layer in point.layers if layer.kind == "probability"]
    amounts = [layer for layer in point.layers if layer.kind != "probability"]
    figure = Figure(figsize=(11, 7 if amounts else 4.5), layout="constrained")
    panels = figure.subplots(2 if amounts else 1, sharex=True, squeeze=False)[:, 0]
    _draw_series(panels[0], point, chances)
    panels[0].set(ylabel="Chance, %", ylim=(0, 100))
    if amounts:
        _draw_series(panels[1], point, amounts)
        panels[1].set(ylabel=f"Amount in the {describe_period(point.period_hours)}, mm", ylim=(0, None))
    last = point.hours[-1].lead_hours
    ticks = range(0, last + 1, 6 if last > 12 else 1)
    panels[-1].set_xticks(ticks, [f"+{lead} h\n{point.init_time + lead * HOUR:%a %HZ}" for lead in ticks])
    place = f"{point.latitude:.2f}, {point.longitude:.2f}"
    is_total = Window(last, point.period_hours).is_total
    what = f"The {point.period_hours} hours up to each bar's end" if is_total else "Hourly precipitation"
    figure.suptitle(f"{_mark(point.simulated)}{what} at {place}, run {format_time(point.init_time)}")
    return figure


def _draw_series(axes: Axes, point: PointForecast, layers: list[Layer]) -> None:
    by_lead, width = {hour.lead_hours: hour for hour in point.hours}, min(point.period_hours, LONGEST_STRIDE_HOURS)
    last = point.hours[-1].lead_hours
    edges = range(last % width, last + 1, width)
    for layer, colour in zip(layers, colormaps["YlGnBu"](np.linspace(0.3, 1, len(layers))), strict=True):
        values = np.array([by_lead[n].values.get(layer) if n in by_lead else None for n in edges[1:]], float)
        if layer.kind == "probability":
            axes.stairs(values, edges, fill=True, color=colour, label=f"{layer.level:g} mm or more")
        else:
            label, style = ("mean", "--") if layer.kind == "mean" else (f"percentile {layer.level:g}", "-")
            axes.stairs(values, edges, baseline=None, color=colour, linestyle=style, linewidth=1.6, label=label)
    for number, lead in enumerate(n for n, hour in by_lead.items() if hour.method is Method.REFERENCE):
        axes.axvspan(
            lead - width, lead, color="0.92", linewidth=0, zorder=0, label=None if number else "smoothed reference"
        )
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    axes.margins(x=0)


def _mark(is_simulated: bool) -> str:
    return "SIMULATED. " if is_simulated else ""

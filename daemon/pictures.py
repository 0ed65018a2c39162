"""Maps of a forecast."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure

from pqpf_core.arrays import Floats
from pqpf_core.field import Field
from pqpf_core.forecast import Forecast
from pqpf_core.method.features import Terrain
from pqpf_core.times import describe_run

_AMOUNTS_MM = (0.1, 0.25, 0.5, 1, 2.5, 5, 10, 25)
_PERCENTS = (2, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 100)


def draw_forecast(forecast: Forecast, precipitation: Field, terrain: Terrain, path: Path) -> None:
    """The model's amounts beside the probabilities of the two lowest thresholds."""
    ny, nx = forecast.grid.shape
    figure = Figure(figsize=(14, 1.5 + 4.5 * ny / nx), layout="constrained")
    first, *others = figure.subplots(1, 3)
    _panel(first, precipitation.values, terrain, _AMOUNTS_MM, "YlOrBr", "Model precipitation, mm")
    for axes, threshold, probability in zip(others, forecast.thresholds_mm, forecast.probabilities, strict=False):
        title = f"Chance of {threshold:g} mm or more, % ({forecast.method})"
        _panel(axes, 100 * probability, terrain, _PERCENTS, "YlGnBu", title)
    run = describe_run(forecast.init_time, forecast.valid_time)
    figure.suptitle(f"{'SIMULATED weather, ' * forecast.simulated}{run}; contours show terrain")
    figure.savefig(path, dpi=100)


def _panel(axes: Axes, values: Floats, terrain: Terrain, levels: tuple[float, ...], colours: str, title: str) -> None:
    shades = colormaps[colours].with_extremes(under="white", bad="0.88")
    norm = BoundaryNorm(levels, shades.N)
    image = axes.imshow(values, shades, norm, origin="lower", interpolation="nearest")
    if np.ptp(terrain.height_m) > 0:
        axes.contour(terrain.height_m, [1000, 2000], colors="0.35", linewidths=0.4)
    axes.set(title=title, xticks=[], yticks=[])
    axes.figure.colorbar(image, ax=axes, location="bottom", shrink=0.9, pad=0.02, ticks=levels, format="%g")

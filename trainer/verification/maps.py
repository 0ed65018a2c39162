"""Maps of one hour."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure

from pqpf_core.arrays import Floats, Mask
from pqpf_core.field import Field
from pqpf_core.forecast import Forecast


@dataclass(frozen=True, eq=False)
class Panel:
    title: str
    values: Floats
    levels: tuple[float, ...]
    colours: str

    @classmethod
    def of_amounts(cls, title: str, field: Field) -> "Panel":
        return cls(f"{title}, mm", field.values, (0.1, 0.25, 0.5, 1, 2.5, 5, 10, 25), "YlOrBr")

    @classmethod
    def of_probability(cls, forecast: Forecast, index: int = 0, name: str | None = None) -> "Panel":
        title = f"{name or forecast.method.capitalize()}: chance of {forecast.thresholds_mm[index]:g} mm or more, %"
        return cls(title, 100 * forecast.probabilities[index], (2, 5, *range(10, 101, 10)), "YlGnBu")


def draw_maps(panels: Sequence[Panel], title: str, height_m: Floats, outline: Mask | None = None) -> Figure:
    """Panels in rows of up to three, grey where missing, with terrain in thin lines and `outline` in red."""
    ny, nx = height_m.shape
    rows = math.ceil(len(panels) / 3)
    columns = math.ceil(len(panels) / rows)
    figure = Figure(figsize=(14, rows * (1.3 + min(13.6 / columns * ny / nx, 8))), layout="constrained")
    for place, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, place)
        shades = colormaps[panel.colours].with_extremes(under="white", bad="0.88")
        norm = BoundaryNorm(panel.levels, shades.N)
        image = axes.imshow(panel.values, shades, norm, origin="lower", interpolation="nearest")
        if np.ptp(height_m) > 0:
            axes.contour(height_m, [1000, 2000], colors="0.55", linewidths=0.3)
        if outline is not None and outline.any():
            axes.contour(outline, [0.5], colors="#c0262d", linewidths=0.3)
        axes.set(title=panel.title, xticks=[], yticks=[])
        figure.colorbar(image, ax=axes, location="bottom", shrink=0.9, pad=0.02, ticks=panel.levels, format="%g")
    figure.suptitle(title)
    return figure

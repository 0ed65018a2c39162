"""Colour classes. They darken steadily, so they can be told apart with any kind of colour blindness."""

from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from pqpf_core.arrays import Floats, Integers
from pqpf_core.products.layers import Layer
from pqpf_core.windows import Window

MISSING_COLOUR = "#d4d4d4"


@dataclass(frozen=True)
class Scale:
    lower_ends: tuple[float, ...]
    """Of each class but the first, which is white and starts at zero."""

    @property
    def colours(self) -> list[str]:
        # ColorBrewer's yellow-green-blue, by Cynthia Brewer.
        return ["#ffffff", *map(to_hex, colormaps["YlGnBu"](np.linspace(0.1, 1, len(self.lower_ends))))]

    def classes(self, values: Floats) -> Integers:
        """Indices into `colours`, and one past them where a value is missing."""
        found = np.searchsorted(np.array(self.lower_ends, np.float32), values, side="right")
        return np.where(np.isnan(values), len(self.lower_ends) + 1, found).astype(np.uint8)


PROBABILITIES = Scale((1, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90))
AMOUNTS = Scale((0.1, 0.25, 0.5, 1, 2.5, 5, 10, 25))
TOTAL_AMOUNTS = Scale((0.25, 1, 2.5, 5, 10, 25, 50, 100))


def scale_of(layer: Layer, window: Window) -> Scale:
    if layer.kind == "probability":
        return PROBABILITIES
    return TOTAL_AMOUNTS if window.is_total else AMOUNTS

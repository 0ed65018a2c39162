"""One quantity on a grid at a time."""

import hashlib
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from pqpf_core.arrays import Floats, Mask
from pqpf_core.grids.grid import Grid
from pqpf_core.times import HOUR

_SURROUNDINGS_STRIDE = 8
"""Beyond a region's margin only the regression's widest averages look, and every eighth point serves for those."""


@dataclass(frozen=True, eq=False)
class Field:
    """Values as (y, x), rows south to north and west to east, NaN where missing."""

    values: Floats
    grid: Grid
    init_time: datetime
    valid_time: datetime
    precision: float = 0.0
    """The step in which the file stored the values; 0 if it stored them exactly."""
    source: str = "<memory>"
    """The file it came from, for messages."""
    notes: tuple[str, ...] = ()
    """What was fixed or masked on the way in."""
    simulated: bool = False
    period_hours: int = 1
    """Precipitation is the total of so many hours, up to the valid time."""
    uncut_values: Floats | None = None
    """For precipitation on a region's grid: the values on the model's whole grid, for the regression's wide averages.

    They are exact when read from a forecast. A cache keeps only a sample, the `surroundings`, and gives back blocks.
    """

    def __post_init__(self) -> None:
        if self.values.shape != self.grid.shape:
            raise ValueError(f"values of shape {self.values.shape} on a grid of shape {self.grid.shape}")

    @property
    def lead_hours(self) -> int:
        return (self.valid_time - self.init_time) // HOUR

    @property
    def model_values(self) -> Floats:
        """On the model's whole grid, whether or not the field has been cut to a region."""
        return self.values if self.uncut_values is None else self.uncut_values

    @property
    def nbytes(self) -> int:
        return self.values.nbytes + (0 if self.uncut_values is None else self.uncut_values.nbytes)

    def with_model_values(self, values: Floats) -> "Field":
        """With other values on the model's whole grid, cut as this one is."""
        if self.uncut_values is None:
            return replace(self, values=values)
        return replace(self, values=values[self.grid.place_in_model_grid()[1]].copy(), uncut_values=values)

    def surroundings(self) -> Floats | None:
        """The sample of the `uncut_values` that caches keep."""
        if self.uncut_values is None:
            return None
        middles = (np.arange(0, n, _SURROUNDINGS_STRIDE) + _SURROUNDINGS_STRIDE // 2 for n in self.uncut_values.shape)
        return self.uncut_values.take(next(middles), axis=0, mode="clip").take(next(middles), axis=1, mode="clip")

    def with_surroundings(self, surroundings: Floats | None) -> "Field":
        """As it comes back from a cache: exact on its own grid, and coarse beyond."""
        if surroundings is None:
            return self
        model_grid, rectangle = self.grid.place_in_model_grid()
        rows, columns = (np.arange(n) // _SURROUNDINGS_STRIDE for n in model_grid.shape)
        uncut = surroundings.take(columns, axis=1).take(rows, axis=0)
        uncut[rectangle] = self.values
        return replace(self, uncut_values=uncut)

    def reaches(self, threshold_mm: float) -> Mask:
        """Where the amount is at least the threshold; false where it is missing.

        Packing can turn 1 mm into 0.9995, so half a packing step is forgiven. A coarse step is the
        data's own resolution, not packing noise, hence the cap: 0.2 mm never reaches 0.25.
        """
        tolerance = min(max(self.precision / 2, 1e-5), 0.004, threshold_mm / 10)
        return self.values >= threshold_mm - tolerance

    def checksum(self) -> str:
        """SHA-256 of the grid and the values, whatever file they came wrapped in."""
        digest = hashlib.sha256(repr(self.grid).encode())
        digest.update(np.ascontiguousarray(self.values, "<f4").data)
        if (surroundings := self.surroundings()) is not None:
            digest.update(np.ascontiguousarray(surroundings, "<f4").data)
        return digest.hexdigest()

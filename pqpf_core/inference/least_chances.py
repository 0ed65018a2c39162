"""A total cannot be less likely to reach an amount than an hour or a shorter total inside it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pqpf_core.arrays import pieces
from pqpf_core.errors import InputError
from pqpf_core.forecast import Forecast
from pqpf_core.inference.matching_amounts import with_probabilities

_STEPS = 10_000
"""Products store probabilities to 0.01%."""


@dataclass(frozen=True, eq=False)
class LeastChances:
    """The highest published chance of each amount, among some products."""

    by_threshold: dict[float, NDArray[np.uint16]]
    """In a product's own steps, and 0 where no product has a value."""

    @classmethod
    def of(cls, part: Forecast) -> Self:
        """Rounded exactly as for GRIB2, so that a forecast and its stored product give the same."""
        steps = np.empty(part.probabilities.shape, np.uint16)
        for own_steps, probability in zip(steps, part.probabilities, strict=True):
            for rows in pieces(*part.grid.shape):
                own_steps[rows] = np.rint(np.fmax(100 * probability[rows], 0) * np.float64(_STEPS / 100))
        return cls(dict(zip(part.thresholds_mm, steps, strict=True)))

    @property
    def nbytes(self) -> int:
        return sum(steps.nbytes for steps in self.by_threshold.values())

    @classmethod
    def highest(cls, all_chances: Iterable["LeastChances"]) -> Self:
        found: dict[float, NDArray[np.uint16]] = {}
        for chances in all_chances:
            for threshold, steps in chances.by_threshold.items():
                if threshold in found and found[threshold].shape != steps.shape:
                    raise InputError("the products inside the total", "are on different grids")
                found[threshold] = np.maximum(found[threshold], steps) if threshold in found else steps
        return cls(found)

    def imposed_on(self, total: Forecast) -> Forecast:
        """The total with its chances raised where they were lower, and its amounts with them."""
        probabilities = total.probabilities.copy()
        for own_threshold, probability in zip(total.thresholds_mm, probabilities, strict=True):
            # Whatever reaches a higher amount reaches this one too.
            if bounds := [steps for threshold, steps in self.by_threshold.items() if threshold >= own_threshold]:
                np.maximum(probability, reduce(np.maximum, bounds) / np.float32(_STEPS), out=probability)
        return with_probabilities(total, probabilities)

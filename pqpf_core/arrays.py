"""Names for the array types that signatures use, and the size in which arrays are best worked on."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Region: TypeAlias = tuple[slice, slice]

WHOLE: Region = slice(None), slice(None)
_PIECE_POINTS = 120_000


def pieces(rows: int, columns: int) -> Iterator[slice]:
    """A map's rows, so few at a time that the steps of a calculation stay in the processor's cache."""
    step = max(_PIECE_POINTS // columns, 1)
    return (slice(first, min(first + step, rows)) for first in range(0, rows, step))

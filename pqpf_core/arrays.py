"""Names for the array types that signatures use, and the size in which arrays are best worked on."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Rectangle: TypeAlias = tuple[slice, slice]
Item = TypeVar("Item")

WHOLE: Rectangle = slice(None), slice(None)
_PIECE_POINTS = 120_000


def pieces(rows: int, columns: int) -> Iterator[slice]:
    """A map's rows, so few at a time that the steps of a calculation stay in the processor's cache."""
    step = max(_PIECE_POINTS // columns, 1)
    return (slice(first, min(first + step, rows)) for first in range(0, rows, step))


def spread(items: Sequence[Item], count: int) -> list[Item]:
    """At most `count` of them, evenly from first to last."""
    places = np.linspace(0, len(items) - 1, min(count, len(items))).round().astype(int)
    return [items[place] for place in places]

"""Cutting a grid that is too large for one pass into overlapping tiles that give the same result."""

from dataclasses import dataclass
from itertools import count, product

STRIDE = 16
"""Both sides of the network's input must be a multiple of this: it pools four times."""

HALO = 96
"""A cut on a multiple of the stride changes the network's output up to 94 points away."""

SINGLE_PASS_POINTS = 2_100_000
"""GRAF's and HRRR's CONUS grids fit."""

TILE_POINTS = 1_400_000
"""Smaller, because on a large grid the fields themselves take their share of the memory."""


@dataclass(frozen=True)
class Span:
    """Along one axis: the points to compute, which may reach past the grid, and those to keep."""

    start: int
    size: int
    keep: slice

    @property
    def read(self) -> slice:
        return slice(self.start, self.start + self.size)

    @property
    def kept_of_own(self) -> slice:
        return slice(self.keep.start - self.start, self.keep.stop - self.start)


def tiles(shape: tuple[int, int]) -> list[tuple[Span, Span]]:
    """All of one size, so that one compiled graph serves; the fewest points in all that stay within the limit."""
    if _size(shape[0], 1) * _size(shape[1], 1) <= SINGLE_PASS_POINTS:
        return [(_spans(shape[0], 1)[0], _spans(shape[1], 1)[0])]
    options = []
    for down in range(1, shape[0] // STRIDE + 2):
        if (height := _size(shape[0], down)) * min(_size(shape[1], 1), 2 * HALO + STRIDE) <= TILE_POINTS:
            across = next(n for n in count(1) if height * _size(shape[1], n) <= TILE_POINTS)
            options.append((down * height * across * _size(shape[1], across), down, across))
    _, down, across = min(options)
    return list(product(_spans(shape[0], down), _spans(shape[1], across)))


def _size(points: int, pieces: int) -> int:
    return -(-(points + 2 * HALO * (pieces - 1)) // (pieces * STRIDE)) * STRIDE


def _spans(points: int, pieces: int) -> list[Span]:
    size = _size(points, pieces)
    # The last tile ends where a single pass would, so that both see the same padding.
    starts = [min(n * (size - 2 * HALO), _size(points, 1) - size) for n in range(pieces)]
    cuts = [0, *(start + HALO for start in starts[1:]), points]
    return [Span(start, size, slice(cuts[n], cuts[n + 1])) for n, start in enumerate(starts)]

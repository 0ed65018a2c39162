"""Sizes past which an input is refused rather than read."""

import math
from collections.abc import Sequence

from pqpf_core.errors import InputError

MAX_FILE_BYTES = 2 * 2**30
"""A whole GFS file, the largest real input, has 0.54 GB."""

MAX_UNPACKED_BYTES = 2 * 2**30

MAX_GRID_POINTS = 100_000_000
"""MRMS, the largest real grid, has 24.5 million."""

MAX_SIDE_POINTS = 100_000

MAX_TIMES = 100_000
"""Eleven years of hours."""


def check_file_size(name: str, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(name, f"has {size:,} bytes, over the limit of {MAX_FILE_BYTES:,} on a file's size")


def check_grid_points(name: str, points: int) -> None:
    if points > MAX_GRID_POINTS:
        raise InputError(name, f"has {points:,} grid points, over the limit of {MAX_GRID_POINTS:,}")


def check_map_shape(name: str, shape: Sequence[int]) -> None:
    check_grid_points(name, math.prod(shape))
    if (side := max(shape, default=0)) > MAX_SIDE_POINTS:
        raise InputError(name, f"has {side:,} points along one axis, over the limit of {MAX_SIDE_POINTS:,}")


def check_chunk(name: str, variable: str, size: int) -> None:
    """HDF5 unpacks a whole chunk to give any value in it."""
    if size > MAX_UNPACKED_BYTES:
        limit = f"{MAX_UNPACKED_BYTES:,}"
        raise InputError(name, f"stores {variable} in chunks of {size:,} bytes, over the limit of {limit}")


def check_times(name: str, count: int) -> None:
    if count > MAX_TIMES:
        raise InputError(name, f"has {count:,} times, over the limit of {MAX_TIMES:,} in one file")

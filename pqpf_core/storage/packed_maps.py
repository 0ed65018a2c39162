"""A float32 map as whole numbers that compress better than its GRIB message, and give every bit back.

Each value becomes its rank among the map's distinct values. Each rank is then replaced by how far it lies from what its
western and southern neighbours predict, which is zero where it is dry and small in most rain.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pqpf_core.arrays import Floats


@dataclass(frozen=True, eq=False)
class PackedMap:
    level_steps: NDArray[np.uint32]
    """From each distinct value's bits to the next one's. Bits are used so that NaN is a value like any other."""
    byte_planes: NDArray[np.uint8]
    """(byte, y, x) of the residuals, lowest byte first. Kept apart, the high bytes are nearly all zero."""

    @classmethod
    def of(cls, values: Floats) -> "PackedMap":
        bits = np.ascontiguousarray(values, np.float32).view(np.uint32)
        levels = np.unique(bits)
        ranks = np.searchsorted(levels, bits).astype(np.int32)
        zero = np.int32(0)
        residuals = np.diff(np.diff(ranks, axis=1, prepend=zero), axis=0, prepend=zero)
        # 0, -1, 1, -2 and so on become 0, 1, 2, 3, so that a small residual of either sign fits in one byte.
        unsigned = (residuals << 1) ^ (residuals >> 31)
        shifts = range(0, max(int(unsigned.max()).bit_length(), 1), 8)
        planes = np.stack([(unsigned >> shift).astype(np.uint8) for shift in shifts])
        return cls(np.diff(levels, prepend=np.uint32(0)), planes)

    def values(self) -> Floats:
        unsigned = np.zeros(self.byte_planes.shape[1:], np.int32)
        for number, plane in enumerate(self.byte_planes):
            unsigned |= plane.astype(np.int32) << 8 * number
        residuals = (unsigned >> 1) ^ -(unsigned & 1)
        ranks = residuals.cumsum(axis=0, dtype=np.int32).cumsum(axis=1, dtype=np.int32)
        return self.level_steps.cumsum(dtype=np.uint32).view(np.float32).take(ranks)

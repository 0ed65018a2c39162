"""What a calibration has learnt of each place: how wet it is, and how much wetter than the model says."""

import base64
import zlib
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from pqpf_core.grids.described import DescribedGrid
from pqpf_core.grids.grid import Grid
from pqpf_core.method.blocks import Blocks

COMPARISONS = (
    "rainy hours, observed over forecast",
    "root amounts, observed over forecast",
    "rainy hours, here over everywhere",
    "root amounts, here over everywhere",
)
"""Each map is the logarithm of such a ratio, so 0 is neutral."""

_STEP = 0.02
"""In which the maps are stored, as signed bytes."""

_Count = Annotated[int, Field(gt=0)]


class StoredMaps(BaseModel):
    """One map for each of the `COMPARISONS`, at one smoothing."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    sigma_km: float = Field(gt=0)
    block_points: tuple[_Count, _Count]
    packed: str = Field(repr=False)
    """Base64 of zlib of (map, block row, block column) bytes, each the difference from the one before."""

    @classmethod
    def of(cls, maps: Blocks, sigma_km: float) -> Self:
        steps = np.rint(maps.values / _STEP).clip(-127, 127).astype(np.int8)
        differences = np.diff(steps.ravel(), prepend=np.int8(0))
        packed = base64.b64encode(zlib.compress(differences.tobytes())).decode()
        return cls(sigma_km=sigma_km, block_points=maps.size, packed=packed)


class PlaceMaps(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    model_grid: DescribedGrid
    """The whole of it, also if the maps were learnt in a region."""
    by_sigma: tuple[StoredMaps, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _can_be_unpacked(self) -> Self:
        try:
            for stored in self.by_sigma:
                _unpacked(stored, self.model_grid.shape)
        except (zlib.error, ValueError):
            raise ValueError("its maps are damaged") from None
        return self

    @property
    def feature_names(self) -> tuple[str, ...]:
        return place_feature_names([stored.sigma_km for stored in self.by_sigma])

    def are_for(self, grid: Grid) -> bool:
        """Any region of the model's grid will do."""
        return self.model_grid.matches(grid.place_in_model_grid()[0])

    def unpacked(self) -> list[Blocks]:
        return [_unpacked(stored, self.model_grid.shape) for stored in self.by_sigma]


def place_feature_names(sigmas_km: Sequence[float]) -> tuple[str, ...]:
    return tuple(f"{comparison}, sigma {sigma:g} km" for sigma in sigmas_km for comparison in COMPARISONS)


@lru_cache(maxsize=12)
def _unpacked(stored: StoredMaps, grid_shape: tuple[int, int]) -> Blocks:
    differences = np.frombuffer(zlib.decompress(base64.b64decode(stored.packed)), np.int8)
    rows, columns = (-(-points // size) for points, size in zip(grid_shape, stored.block_points, strict=True))
    steps = differences.cumsum(dtype=np.int8).reshape(len(COMPARISONS), rows, columns)
    return Blocks(steps * np.float32(_STEP), stored.block_points)

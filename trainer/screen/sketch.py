"""All that the screen looks at: a forecast and its observation in a few kilobytes."""

import base64
import hashlib
import io
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, PlainSerializer, PlainValidator

from pqpf_core.arrays import Floats
from pqpf_core.field import Field
from pqpf_core.grids.grid import Grid
from pqpf_core.hours.observed import Observation
from pqpf_core.windows import ForecastKey
from trainer.screen.blocks import block_means

WET_MM = 0.25
_MOST_BLOCKS_ACROSS = 24


def _decoded(value: Any) -> Floats:
    stored = np.load(io.BytesIO(base64.b64decode(value))) if isinstance(value, str) else value
    return np.asarray(stored, np.float16).astype(np.float32)


def _encoded(values: Floats) -> str:
    np.save(buffer := io.BytesIO(), values.astype(np.float16))
    return base64.b64encode(buffer.getvalue()).decode()


_Blocks = Annotated[Floats, PlainValidator(_decoded), PlainSerializer(_encoded)]


class Outline(BaseModel, frozen=True):
    """One map of rain in blocks, with NaN for those that are not known."""

    wet_share: _Blocks
    root_mm: _Blocks
    """The mean of the amounts' square roots. It is 0 only where there is not a trace."""
    checksum: str = ""
    """Of an observation's amounts."""

    @classmethod
    def of_forecast(cls, precipitation: Field) -> Self:
        return cls._of(precipitation, checksum="")

    @classmethod
    def of_observation(cls, observation: Observation) -> Self:
        """The checksum does not depend on the quality index, which may go on changing while the amounts are stuck."""
        amounts = np.ascontiguousarray(np.fmax(observation.amounts.values, 0), "<f4")
        return cls._of(observation.for_training(), checksum=hashlib.sha256(amounts.data).hexdigest()[:16])

    @classmethod
    def unknown(cls, grid: Grid) -> Self:
        blocks = np.full(_blocks_of(grid), np.nan)
        return cls(wet_share=blocks, root_mm=blocks)

    @classmethod
    def _of(cls, rain: Field, checksum: str) -> Self:
        is_wet = np.where(np.isnan(rain.values), rain.values, rain.reaches(WET_MM))
        wet_share, root_mm = (
            block_means(each, _blocks_of(rain.grid)) for each in (is_wet, np.sqrt(rain.values.clip(0)))
        )
        return cls(wet_share=wet_share, root_mm=root_mm, checksum=checksum)

    @property
    def is_all_dry(self) -> bool:
        return bool(np.fmax.reduce(self.root_mm, axis=None) == 0)


class Sketch(BaseModel, frozen=True):
    key: ForecastKey
    domain_km2: float
    forecast: Outline
    observed: Outline

    @classmethod
    def of(cls, precipitation: Field, observed: Outline) -> Self:
        key = ForecastKey(precipitation.init_time, precipitation.lead_hours, precipitation.period_hours)
        return cls.on(precipitation.grid, key, Outline.of_forecast(precipitation), observed)

    @classmethod
    def on(cls, grid: Grid, key: ForecastKey, forecast: Outline, observed: Outline) -> Self:
        return cls(key=key, domain_km2=grid.ny * grid.nx * grid.spacing_km**2, forecast=forecast, observed=observed)

    @property
    def blocks(self) -> tuple[int, ...]:
        return self.observed.root_mm.shape


def _blocks_of(grid: Grid) -> tuple[int, int]:
    side = max(max(grid.shape) / _MOST_BLOCKS_ACROSS, 1)
    return max(round(grid.ny / side), 1), max(round(grid.nx / side), 1)

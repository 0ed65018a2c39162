"""What a run's Zarr store holds and where: one shard for each variable and lead, cut into square tiles."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from pqpf_core.arrays import Floats, Integers, pieces
from pqpf_core.products.cf_attributes import VARIABLES
from pqpf_core.products.layers import Kind, Layer
from pqpf_core.products.manifest import LeadRecord, run_stem
from pqpf_core.windows import Window, period_suffix, windows_of_run

FORMAT_VERSION = 1
ROOT_METADATA = "zarr.json"

COMPRESSION_LEVEL = 1

TILE_POINTS = 64
"""A tile's side. At 128, a place takes three times as long to read, and xarray reads a map in half the time."""


class Quantisation(NamedTuple):
    """Values are stored as whole numbers of the steps that the GRIB2 has, so that the two agree to the last digit."""

    dtype: np.dtype[Any]
    per_unit: int
    missing: int

    @classmethod
    def of(cls, kind: Kind) -> "Quantisation":
        dtype = np.dtype("<u2" if kind == "probability" else "<u4")
        return cls(dtype, 10 ** Layer(kind).decimals, int(np.iinfo(dtype).max))

    def pack(self, values: Floats) -> Integers:
        steps = np.empty(values.shape, self.dtype)
        for rows in pieces(*values.shape):
            # Of a number and NaN, `fmin` takes the number.
            steps[rows] = np.fmin(np.rint(values[rows] * np.float64(self.per_unit)), self.missing)
        return steps

    def unpack(self, steps: Integers) -> Floats:
        return np.where(steps == self.missing, np.nan, steps / self.per_unit)


def store_key(init_time: datetime) -> str:
    return run_stem(init_time) + "zarr"


def group_path(period_hours: int) -> str:
    """Within the store: nothing for the hours, and a folder for each length of total."""
    folder = period_suffix(period_hours).removeprefix(".")
    return f"{folder}/" if folder else ""


def leads_up_to(init_time: datetime, window: Window) -> list[int]:
    """The lead axis of the window's group, as far as the window."""
    return [each.lead_hours for each in windows_of_run(init_time, window.lead_hours, [window.period_hours])]


def shard_key(init_time: datetime, window: Window, kind: Kind) -> str:
    name, level_dimension, *_ = VARIABLES[kind]
    position = len(leads_up_to(init_time, window)) - 1
    chunk = f"c.{position}.0.0.0" if level_dimension else f"c.{position}.0.0"
    return f"{store_key(init_time)}/{group_path(window.period_hours)}{name}/{chunk}"


def tile_counts(shape: tuple[int, int]) -> tuple[int, int]:
    return -(-shape[0] // TILE_POINTS), -(-shape[1] // TILE_POINTS)


def can_share_a_store(records: Iterable[LeadRecord]) -> bool:
    """False after a change of settings in mid-run. One store has one grid, and one set of levels for each period."""
    stored = [record for record in records if record.zarr_grid]
    for period in {record.period_hours for record in stored}:
        of_period = [record for record in stored if record.period_hours == period]
        thresholds = {record.thresholds_mm for record in of_period}
        percentiles = {record.percentiles for record in of_period if record.percentiles}
        if len(thresholds) > 1 or len(percentiles) > 1:
            return False
    return len({record.zarr_grid for record in stored}) <= 1

"""A forecast as an xarray dataset, and the parts that a whole run's dataset shares with it."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
import xarray as xr

from pqpf_core.forecast import Forecast
from pqpf_core.grids.grid import Grid
from pqpf_core.grids.projections import is_angular
from pqpf_core.products.cf_attributes import (
    LEVEL_UNITS,
    POSITIONS,
    VARIABLES,
    lead_attributes,
    period_attribute,
    variable_attributes,
)


def to_dataset(forecast: Forecast) -> xr.Dataset:
    dataset = bare_dataset(forecast)
    return dataset.assign_coords(position_coordinates(forecast.grid))


def bare_dataset(forecast: Forecast) -> xr.Dataset:
    """Without the positions."""
    maps = {"probability": 100 * forecast.probabilities, "percentile": forecast.amounts_mm, "mean": forecast.mean_mm}
    times = {
        "init_time": as_datetime64(forecast.init_time),
        "valid_time": as_datetime64(forecast.valid_time),
        "lead": ((), forecast.lead_hours, lead_attributes(forecast.period_hours)),
    }
    return xr.Dataset(
        dict(
            variable_of(kind, (), values, forecast.period_hours) for kind, values in maps.items() if values is not None
        ),
        coords=level_coordinates(forecast.thresholds_mm, forecast.percentiles) | times,
        attrs={"method": forecast.method.value, "simulated": int(forecast.simulated)}
        | period_attribute(forecast.period_hours),
    )


def variable_of(kind: str, outer: tuple[str, ...], values: Any, period_hours: int) -> tuple[str, xr.Variable]:
    name, dim, *_ = VARIABLES[kind]
    return name, xr.Variable((*outer, *filter(None, [dim]), "y", "x"), values, variable_attributes(kind, period_hours))


def level_coordinates(thresholds_mm: Sequence[float], percentiles: Sequence[float]) -> dict[str, Any]:
    levels = {"threshold": thresholds_mm, "percentile": percentiles}
    return {dim: (dim, list(values), {"units": LEVEL_UNITS[dim]}) for dim, values in levels.items() if values}


def position_coordinates(grid: Grid) -> dict[str, Any]:
    (lat, lon), axis = grid.latlon(), {"units": "degrees" if is_angular(grid.projection) else "m"}
    return {
        "y": ("y", grid.y, axis),
        "x": ("x", grid.x, axis),
        "latitude": (("y", "x"), lat, POSITIONS["latitude"]),
        "longitude": (("y", "x"), lon, POSITIONS["longitude"]),
    }


def as_datetime64(time: datetime) -> np.datetime64:
    return np.datetime64(time.replace(tzinfo=None), "ns")

"""A forecast as CF NetCDF: the GRIB2's values, and the parameters from which any other follows."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pqpf_core.errors import StorageError
from pqpf_core.forecast import Forecast
from pqpf_core.formats.netcdf import LOCK
from pqpf_core.grids import projections
from pqpf_core.products.cf_attributes import TIME_UNITS, VARIABLES, axis_attributes, grid_mapping
from pqpf_core.products.datasets import to_dataset
from pqpf_core.products.layers import Layer
from pqpf_core.times import HOUR
from pqpf_core.windows import Window, describe_period

FORMAT_VERSION = 2
"""Version 2 adds the tail map to the formula. A file without one is written as version 1."""

_PARAMETERS = {
    "dry": ("1", "probability of no precipitation"),
    "weight": ("1", "the first Gamma distribution's share of the wet cases"),
    "shape1": ("1", "shape of the first Gamma distribution"),
    "scale1": ("mm", "scale of the first Gamma distribution"),
    "shape2": ("1", "shape of the second Gamma distribution"),
    "scale2": ("mm", "scale of the second Gamma distribution"),
}
_FORMULA = (
    "P(amount > y) = (1 - dry) (weight Q(shape1, y / scale1) + (1 - weight) Q(shape2, y / scale2)), Q being the "
    "regularised upper incomplete gamma function. For a threshold t, y = t if step_mm is 0. Otherwise, with "
    "k = ceil(t / step_mm), y = (k - 0.5) step_mm, or 0 if k = 1."
)
_FLOOR = (
    " y is at least floor_mm: the radar reports lighter rain as dry, and so do the probabilities, the percentiles "
    "and the mean. The chance of a dry report is therefore 1 - P(amount > floor_mm), which is more than dry."
)
_TAIL = (
    " Before y goes into the formula, map it along the straight lines from (0, 0) through the pairs of tail_true_mm "
    "and tail_mixture_mm. Beyond the last pair, its ratio holds."
)
_OF_A_SHORT_FIT = (
    " This gives the regression's own distribution. In the stored probabilities and mean, reference_share of it is "
    "replaced by the smoothed reference, and the percentiles are moved to agree."
)
_OF_A_TOTAL = (
    " For a total this gives the regression's own distribution. The stored probabilities, percentiles and mean may "
    "have some of the smoothed reference mixed in, and are raised to agree with the hours and totals inside it."
)


def encode_netcdf(forecast: Forecast) -> bytes:
    """Nothing in it depends on when it was made."""
    dataset = _described(forecast)
    encoding: dict[Any, Any] = {name: {"_FillValue": None} for name in dataset.variables}
    for name, variable in dataset.variables.items():
        if variable.dims[-2:] == ("y", "x"):
            chunks = (*(1 for _ in variable.dims[:-2]), *(min(side, 512) for side in variable.shape[-2:]))
            fill = None if name in dataset.coords else np.float32("nan")
            encoding[name] = {"dtype": "f4", "zlib": True, "complevel": 1, "chunksizes": chunks, "_FillValue": fill}
        elif variable.dtype.kind == "M":
            encoding[name] = TIME_UNITS | {"dtype": "int32"}
        elif variable.dtype.kind == "i":
            # CF-1.8 has no 64-bit integers.
            encoding[name]["dtype"] = "i4"
    return netcdf_bytes(dataset, encoding)


def netcdf_bytes(dataset: xr.Dataset, encoding: dict[Any, Any]) -> bytes:
    try:
        with LOCK, tempfile.TemporaryDirectory() as folder:
            dataset.to_netcdf(path := Path(folder) / "product.nc", engine="netcdf4", encoding=encoding)
            return path.read_bytes()
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise StorageError(f"{tempfile.gettempdir()}: a NetCDF product cannot be written: {cause}") from None


def _described(forecast: Forecast) -> xr.Dataset:
    dataset, projection = to_dataset(forecast), forecast.grid.projection
    for layer in (Layer("probability"), Layer("percentile"), Layer("mean")):
        if (name := VARIABLES[layer.kind][0]) in dataset:
            # Rounded exactly as for GRIB2, so that the two agree to the last digit.
            dataset[name].data = np.rint(dataset[name].data * np.float64(10**layer.decimals)) / 10**layer.decimals
    window = Window(forecast.lead_hours, forecast.period_hours)
    if forecast.mixture is not None:
        for name, values in forecast.mixture.parameters.items():
            published = np.where(np.isnan(forecast.probabilities[0]), np.float32("nan"), values.numpy())
            dataset[name] = ("y", "x"), published, dict(zip(("units", "long_name"), _PARAMETERS[name], strict=True))
        dataset.attrs |= {"step_mm": forecast.mixture.step_mm, "comment": _FORMULA}
        if forecast.mixture.floor_mm:
            dataset.attrs |= {"floor_mm": forecast.mixture.floor_mm, "comment": _FORMULA + _FLOOR}
        if tail := forecast.mixture.tail:
            dataset.attrs |= {"tail_true_mm": tail.true_mm, "tail_mixture_mm": tail.mixture_mm}
            dataset.attrs["comment"] += _TAIL
        if window.is_total:
            dataset.attrs["comment"] += _OF_A_TOTAL
        elif forecast.reference_share:
            dataset.attrs["reference_share"] = forecast.reference_share
            dataset.attrs["comment"] += _OF_A_SHORT_FIT
    for variable in dataset.data_vars.values():
        variable.attrs["grid_mapping"] = "crs"
    dataset["crs"] = (), np.int32(0), grid_mapping(projection)
    before_valid_time = np.array([forecast.period_hours * HOUR, 0 * HOUR], "m8[ns]")
    dataset["valid_time_bounds"] = "ends", dataset.valid_time.to_numpy() - before_valid_time
    dataset.valid_time.attrs |= {"standard_name": "time", "bounds": "valid_time_bounds"}
    dataset.init_time.attrs["standard_name"] = "forecast_reference_time"
    period = describe_period(forecast.period_hours)
    for level, long_name in (("threshold", f"amount to be reached in the {period}"), ("percentile", "percentile")):
        if level in dataset.coords:
            dataset[level].attrs["long_name"] = long_name
    for axis, attributes in axis_attributes(projection).items():
        dataset[axis].attrs = attributes
    if isinstance(projection, projections.LatLon):
        dataset = dataset.drop_vars(["latitude", "longitude"])
    length = f"{window.period_hours}-hour" if window.is_total else "hourly"
    title = f"{length} precipitation probabilities"
    title = f"SIMULATED {title}" if forecast.simulated else title.capitalize()
    version = FORMAT_VERSION if "tail_true_mm" in dataset.attrs else 1
    return dataset.assign_attrs(
        Conventions="CF-1.8", title=title, source="pqpf", history="made by pqpf", pqpf_format_version=version
    )

"""A published product as a forecast again, or as xarray."""

import numpy as np
import xarray as xr

from pqpf_core.errors import InputError
from pqpf_core.forecast import Forecast
from pqpf_core.formats.blob import File, unpack
from pqpf_core.formats.grib import find_messages
from pqpf_core.formats.handle import opened
from pqpf_core.formats.selectors import SURFACE, Selector
from pqpf_core.grids.projections import is_angular
from pqpf_core.products.encoding import PROBABILITY_TEMPLATE, PROCESS_IDS, RESEARCH


def read_product(file: File) -> Forecast:
    """The probabilities of one lead, as they were published."""
    blob = unpack(file)
    messages = find_messages(blob, [Selector(0, 1, 8, SURFACE)], "probability", templates=[PROBABILITY_TEMPLATE])
    thresholds = []
    for message in messages:
        with opened(blob.name, message.data) as handle:
            scale = 10 ** handle.integer("scaleFactorOfUpperLimit")
            thresholds.append(handle.integer("scaledValueOfUpperLimit") / scale)
            process = handle.integer("generatingProcessIdentifier")
            expected = handle.integer("totalNumberOfForecastProbabilities")
            simulated = handle.integer("productionStatusOfProcessedData") == RESEARCH
    method = next((method for method, number in PROCESS_IDS.items() if number == process), None)
    if method is None:
        raise InputError(blob.name, f"is not a pqpf product: its generating process is {process}")
    if len(messages) != expected or len({(m.init_time, m.valid_time) for m in messages}) > 1:
        raise InputError(blob.name, f"is not one whole product: it has {len(messages)} of {expected} thresholds")
    fields = [message.decode() for message in messages]
    first, percent = fields[0], np.stack([field.values for field in fields])
    return Forecast(
        first.grid, first.init_time, first.lead_hours, method, tuple(thresholds), percent / 100, None, simulated
    )


def open_product(file: File) -> xr.Dataset:
    """`probability(threshold, y, x)` in percent, with latitude, longitude and times as coordinates."""
    return to_dataset(read_product(file))


def to_dataset(forecast: Forecast) -> xr.Dataset:
    grid = forecast.grid
    lat, lon = grid.latlon()
    axis = {"units": "degrees" if is_angular(grid.projection) else "m"}
    about = {"units": "%", "long_name": "probability that the hour's precipitation reaches the threshold"}
    return xr.Dataset(
        {"probability": (("threshold", "y", "x"), 100 * forecast.probabilities, about)},
        coords={
            "threshold": ("threshold", list(forecast.thresholds_mm), {"units": "mm"}),
            "y": ("y", grid.y, axis),
            "x": ("x", grid.x, axis),
            "latitude": (("y", "x"), lat, {"units": "degrees_north", "standard_name": "latitude"}),
            "longitude": (("y", "x"), lon, {"units": "degrees_east", "standard_name": "longitude"}),
            "init_time": np.datetime64(forecast.init_time.replace(tzinfo=None), "ns"),
            "valid_time": np.datetime64(forecast.valid_time.replace(tzinfo=None), "ns"),
            "lead": ((), forecast.lead_hours, {"long_name": "hours from the run to the end of the hour"}),
        },
        attrs={"method": forecast.method.value, "simulated": int(forecast.simulated)},
    )

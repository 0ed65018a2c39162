"""From xarray inputs to probabilities, on the caller's own dimensions and coordinates."""

import os
from collections.abc import Hashable, Sequence
from datetime import datetime

import numpy as np
import xarray as xr
from pyproj.exceptions import ProjError

from pqpf_core.arrays import Floats
from pqpf_core.engines import EngineName
from pqpf_core.errors import ConfigError, InputError
from pqpf_core.field import Field
from pqpf_core.forecast import THRESHOLDS_MM
from pqpf_core.formats import netcdf
from pqpf_core.formats.cf_grids import axis_of
from pqpf_core.formats.cf_mappings import place_on_mapping
from pqpf_core.formats.cf_times import RUN_NAME
from pqpf_core.formats.units import height_in_metres, precipitation_unit
from pqpf_core.grids.grid import SAME_PLACE_CELLS, Grid, on_sphere
from pqpf_core.grids.mapped import MappedGrid
from pqpf_core.grids.placing import first_column_after_seam
from pqpf_core.inference.best_method import BestMethod
from pqpf_core.inference.choice import choose
from pqpf_core.inputs.humidity import in_range
from pqpf_core.inputs.impossible import mask_impossible
from pqpf_core.inputs.terrain import Elevation
from pqpf_core.models.calibration import Calibration, load_calibration
from pqpf_core.models.model import open_model
from pqpf_core.products.datasets import bare_dataset
from pqpf_core.times import HOUR, as_utc, floor_hour

_PERCENT = {"%": 1, "percent": 1, "1": 100}
_PACKING_MM = 0.008
"""How an array was packed is no longer known, so the most that `Field.reaches` ever forgives is forgiven."""


def forecast_xarray(
    precipitation: xr.DataArray,
    humidity: xr.DataArray | None = None,
    terrain: xr.DataArray | None = None,
    weights: str | os.PathLike[str] | None = None,
    *,
    calibration: Calibration | str | os.PathLike[str] | None = None,
    init_time: datetime | None = None,
    lead_hours: int | None = None,
    thresholds_mm: Sequence[float] = THRESHOLDS_MM,
    percentiles: Sequence[int] = (),
    mean: bool = False,
    engine: EngineName = "auto",
) -> xr.Dataset:
    """One hour's probabilities, as `open_product` gives them.

    With `weights` they are the network's, else with a `calibration` the regression's, else the smoothed reference.
    Each array is one map, with latitude and longitude coordinates or with axes and a CF grid mapping. The
    precipitation is that of one hour. Humidity and terrain lie on its points, or on a latitude-longitude grid that
    covers them. The run and the lead default to the coordinates `time` and `step`, or to CF's own.
    """
    if weights is not None and (humidity is None or terrain is None):
        raise ConfigError("the network needs humidity and terrain; without weights you get the reference")
    init, valid = _times(precipitation, init_time, lead_hours)
    layout = _Layout("precipitation", precipitation)
    grid = MappedGrid.of(layout.lat, layout.lon)
    rain = mask_impossible(Field(layout.values, grid, init, valid, _PACKING_MM, "precipitation"))
    moisture = relief = None
    if weights is not None and humidity is not None and terrain is not None:
        if (stated := _stated(humidity, "valid_time")) is not None and _time(stated) != valid:
            raise InputError(
                "humidity", f"is valid at {_time(stated):%Y-%m-%dT%H:%MZ}, not at the precipitation's hour"
            )
        moisture = in_range(Field(*_placed("humidity", humidity, grid), valid, valid, source="humidity"))
        relief = Elevation.checked("terrain", *_placed("terrain", terrain, grid)).on(grid)
    best_method = BestMethod(engine, thresholds_mm, keep_mixture=False, percentiles=percentiles, mean=mean)
    if calibration is not None and not isinstance(calibration, Calibration):
        calibration = load_calibration(calibration)
    model = None if weights is None else open_model(weights)
    method = choose(model=model, calibration=calibration, has_humidity=moisture is not None).method
    forecast = best_method(method, rain, terrain=relief, humidity=moisture, model=model, calibration=calibration)
    dataset = bare_dataset(forecast).isel(y=layout.rows, x=layout.columns)
    # By way of other names, since the caller's may be these two crossed.
    dataset = dataset.rename_dims(y="_y", x="_x").rename_dims(_y=layout.dims[0], _x=layout.dims[1])
    dataset = dataset.roll(layout.seams)
    positions = {name: c.variable for name, c in precipitation.coords.items() if c.dims and {*c.dims} <= {*layout.dims}}
    return dataset.assign_coords(positions).transpose(..., *(dim for dim in precipitation.dims if dim in layout.dims))


class _Layout:
    """An array turned so that its rows run south to north and its columns west to east."""

    def __init__(self, name: str, array: xr.DataArray) -> None:
        # WRF's latitudes and longitudes come with a dimension of time.
        lat, lon = (each.squeeze() for each in xr.broadcast(*_positions(name, array)))
        scale = _scale(name, array)
        if lat.ndim != 2 or min(lat.shape) < 2 or array.size != lat.size:
            raise InputError(name, f"has dimensions {dict(array.sizes)}; select one map")
        self.seams = {dim: _seam(lon, dim) for dim in lon.dims}
        """For each dimension, how many points belong at its end, since they were sorted to its start."""
        joined = {dim: -count for dim, count in self.seams.items()}
        array, lat, lon = (each.roll(joined) for each in (array, lat, lon))
        first, second = (_northward(lat.to_numpy(), lon.to_numpy(), axis) for axis in (0, 1))
        self.dims: tuple[Hashable, ...] = lat.dims if abs(first[0]) >= abs(second[0]) else lat.dims[::-1]
        north, east = (first, second) if self.dims == lat.dims else (second, first)
        self.rows, self.columns = (slice(None, None, 1 if way >= 0 else -1) for way in (north[0], east[1]))
        self.lat, self.lon = (
            c.transpose(*self.dims).to_numpy().astype(float)[self.rows, self.columns] for c in (lat, lon)
        )
        self.values = netcdf.read_values(array, self.dims)[self.rows, self.columns] * np.float32(scale)


def _seam(lon: xr.DataArray, along: Hashable) -> int:
    return first_column_after_seam(lon.transpose(..., along).to_numpy()[0].astype(float))


def _positions(name: str, array: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Its latitudes and longitudes; without those, what its axes and its grid mapping give."""
    try:
        return netcdf.coordinates(name, array.coords.to_dataset())
    except InputError:
        mapping = next((each for each in array.coords.values() if "grid_mapping_name" in each.attrs), None)
        axes = {axis_of(str(dim), array[dim].attrs): array[dim] for dim in array.dims if dim in array.coords}
        if mapping is None or not {"X", "Y"} <= set(axes):
            advice = 'open it with decode_coords="all" if it has a grid mapping'
            raise InputError(name, f"has no latitudes and longitudes among its coordinates; {advice}") from None
    x, y = axes["X"], axes["Y"]
    try:
        placement = place_on_mapping(mapping.attrs, x.to_numpy(), y.to_numpy(), str(x.attrs.get("units")))
    except (ValueError, LookupError, ProjError) as error:
        raise InputError(name, f"has a grid mapping that cannot be used: {error}") from None
    # Reversing an axis a second time gives back the array's own order.
    lat, lon = map(placement.arrange, placement.grid.latlon())
    dims = axes["Y"].dims + axes["X"].dims
    return xr.DataArray(lat, dims=dims), xr.DataArray(lon, dims=dims)


def _scale(name: str, array: xr.DataArray) -> float:
    """Into mm, percent or metres. An array that states no units is taken to be in those."""
    # cfgrib says "unknown" of a parameter that its tables lack.
    if (units := str(array.attrs.get("units", "unknown"))) == "unknown":
        return 1
    if name != "precipitation":
        scale, wanted = (_PERCENT.get(units), "%") if name == "humidity" else (height_in_metres(units), "m")
        if scale is None:
            raise InputError(name, f"is in {units!r}; convert it to {wanted}")
        return scale
    unit = precipitation_unit(units)
    methods = str(array.attrs.get("cell_methods"))
    if unit is None or (unit.is_rate and unit.factor != 1 and "time: mean" not in methods):
        raise InputError(name, f"is in {units!r}; convert it to mm")
    if "time: point" in methods:
        raise InputError(name, "has values for an instant (time: point), and not the amount of an hour")
    return unit.factor


def _northward(lat: Floats, lon: Floats, axis: int) -> tuple[float, float]:
    """The north and east parts of the direction in which an axis runs at the grid's middle."""
    here = tuple((side - 1) // 2 for side in lat.shape)
    there = tuple(index + (n == axis) for n, index in enumerate(here))
    north, east = lat[there] - lat[here], ((lon[there] - lon[here] + 180) % 360 - 180) * np.cos(np.radians(lat[here]))
    return north / np.hypot(north, east), east / np.hypot(north, east)


def _placed(name: str, array: xr.DataArray, grid: MappedGrid) -> tuple[Floats, Grid]:
    own = _Layout(name, array)
    if own.values.shape == grid.shape:
        apart_m = np.linalg.norm(on_sphere(own.lat, own.lon) - on_sphere(grid.lat, grid.lon), axis=0)
        if apart_m.max() <= SAME_PLACE_CELLS * 1000 * grid.spacing_km:
            return own.values, grid
    if np.ptp(own.lat, axis=1).max() > 1e-4 or np.ptp(own.lon, axis=0).max() > 1e-4:
        raise InputError(name, "is neither on the precipitation's points nor on a latitude-longitude grid")
    return netcdf.on_latlon_grid(name, own.values, own.lat[:, 0], own.lon[0])


def _times(array: xr.DataArray, init_time: datetime | None, lead_hours: int | None) -> tuple[datetime, datetime]:
    time, step = _stated(array, "time"), _stated(array, "step")
    run, period = _stated(array, RUN_NAME), _stated(array, "forecast_period")
    # cfgrib's `time` is the run. Beside CF's names it is the valid time.
    if run is not None:
        time, step = run, time - run if time is not None else period
    elif period is not None and period.dtype.kind == "m":
        time, step = None if time is None else time - period, period
    if init_time is None and time is not None and step is not None:
        init_time = _time(time)
    if lead_hours is None and step is not None and step.dtype.kind == "m":
        lead_hours = step / np.timedelta64(1, "h")
    if init_time is None or lead_hours is None:
        raise ConfigError("give init_time and lead_hours; the precipitation has no coordinates `time` and `step`")
    init = as_utc(init_time)
    if (valid := init + float(lead_hours) * HOUR) != floor_hour(valid) or init != floor_hour(init):
        raise ConfigError("the run and the lead must be whole hours")
    return init, valid


def _stated(array: xr.DataArray, name: str) -> np.ndarray | None:
    found = array.coords.get(name)
    return found.to_numpy().reshape(()) if found is not None and found.size == 1 and found.dtype.kind in "mM" else None


def _time(stamp: np.ndarray) -> datetime:
    return as_utc(stamp.astype("datetime64[s]").item())

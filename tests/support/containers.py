"""CF NetCDF, WRF and ODIM files, written with netCDF4, h5py and pyproj directly and not by the code under test."""

from dataclasses import dataclass

import netCDF4
import numpy as np
import pyproj

from pqpf_core.times import HOUR

WRF_RADIUS_M = 6_370_000
AMOUNT = {"standard_name": "precipitation_amount", "units": "mm"}


@dataclass(frozen=True)
class Domain:
    """A grid on WRF's sphere. Values for it are given south to north."""

    kind: str
    lat: float
    lon: float
    shape: tuple[int, int] = (40, 48)
    spacing_m: float = 4000

    @property
    def crs(self):
        terms = {
            "lambert": f"lcc +lat_1={self.lat} +lat_2={self.lat} +lat_0={self.lat - 3} +x_0=500000",
            "polar": f"stere +lat_0={np.sign(self.lat) * 90} +lat_ts={self.lat}",
            "mercator": f"merc +lat_ts={self.lat}",
            "latlon": "longlat",
            "equal area": f"laea +lat_0={self.lat} +x_0=1950000 +y_0=-2100000",
        }[self.kind]
        meridian = "" if self.kind == "latlon" else f"+lon_0={self.meridian}"
        return pyproj.CRS(f"+proj={terms} {meridian} +R={WRF_RADIUS_M}")

    @property
    def meridian(self):
        return (self.lon + 5 + 180) % 360 - 180

    @property
    def step(self):
        return 0.04 if self.kind == "latlon" else self.spacing_m

    @property
    def axes(self):
        x, y = (self.lon, self.lat) if self.kind == "latlon" else pyproj.Proj(self.crs)(self.lon, self.lat)
        return x + self.step * np.arange(self.shape[1]), y + self.step * np.arange(self.shape[0])

    def position(self, x, y):
        lon, lat = (x, y) if self.kind == "latlon" else pyproj.Proj(self.crs)(x, y, inverse=True)
        return lat, (lon + 180) % 360 - 180

    def latlon(self):
        return self.position(*np.meshgrid(*self.axes))

    def grib_keys(self):
        def micro(degrees):
            return round(degrees * 1e6)

        (lat, lon), millimetres = self.latlon(), round(self.step * 1000)
        first = {"latitudeOfFirstGridPoint": micro(self.lat), "longitudeOfFirstGridPoint": micro(self.lon % 360)}
        last = {"latitudeOfLastGridPoint": micro(lat[-1, -1]), "longitudeOfLastGridPoint": micro(lon[-1, -1] % 360)}
        true_lat, meridian = micro(self.lat), micro(self.meridian % 360)
        plane = {"LaD": true_lat, "Dx": millimetres, "Dy": millimetres, "projectionCentreFlag": 128 * (self.lat < 0)}
        template, own = {
            "lambert": (30, plane | {"LoV": meridian, "Latin1": true_lat, "Latin2": true_lat}),
            "polar": (20, plane | {"orientationOfTheGrid": meridian}),
            "mercator": (10, last | {"LaD": true_lat, "Di": millimetres, "Dj": millimetres, "orientationOfTheGrid": 0}),
            "latlon": (0, last | dict.fromkeys(("iDirectionIncrement", "jDirectionIncrement"), micro(self.step))),
        }[self.kind]
        sphere = {"scaleFactorOfRadiusOfSphericalEarth": 0, "scaledValueOfRadiusOfSphericalEarth": WRF_RADIUS_M}
        return {"gridDefinitionTemplateNumber": template, "shapeOfTheEarth": 1, **sphere, **first, **own}


def _add(file, name, dimensions, values, kind="f8", **attributes):
    variable = file.createVariable(name, kind, dimensions, fill_value=attributes.pop("fill", None))
    variable.setncatts({key: value for key, value in attributes.items() if value is not None})
    variable[...] = values


def write_plain(path, domain, variables):
    """On a latitude-longitude domain. Each variable is (dimensions, values, attributes), and is stored as given."""
    lon, lat = domain.axes
    axes = {"lat": (("lat",), lat, {"units": "degrees_north"}), "lon": (("lon",), lon, {"units": "degrees_east"})}
    with netCDF4.Dataset(path, "w") as file:
        for name, (dimensions, values, attributes) in (axes | variables).items():
            for dimension, size in zip(dimensions, np.shape(values), strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            stored = file.createVariable(name, np.asarray(values).dtype, dimensions)
            stored.set_auto_maskandscale(False)
            stored.setncatts(attributes)
            stored[...] = values
    return path


def write_cf(
    path,
    domain,
    hours,
    *,
    run=None,
    per_mm=1,
    north_first=False,
    x_first=False,
    in_km=False,
    packed=False,
    length=HOUR,
    label=0,
    **attributes,
):
    """`hours` has the amounts by the end of their period. The time coordinate lies `label` hours before that end."""
    path.parent.mkdir(parents=True, exist_ok=True)
    (x, y), values = domain.axes, np.array(list(hours.values())) * per_mm
    y, values = (y[::-1], values[:, ::-1]) if north_first else (y, values)
    ends = np.array([time.timestamp() / 3600 for time in hours])
    with netCDF4.Dataset(path, "w") as file:
        for name, size in {"time": None, "y": len(y), "x": len(x), "ends": 2}.items():
            file.createDimension(name, size)
        since = "hours since 1970-01-01 00:00:00"
        _add(file, "time", ["time"], ends - label, units=since, bounds="bounds" if length else None)
        if length:
            _add(file, "bounds", ["time", "ends"], np.stack([ends - length / HOUR, ends], axis=1))
        if run:
            _add(file, "run", [], run.timestamp() / 3600, units=since, standard_name="forecast_reference_time")
        about = {"standard_name": "precipitation_amount", "units": "mm", "cell_methods": "time: sum"}
        if domain.kind == "latlon":
            _add(file, "x", ["x"], (x + 180) % 360 - 180, standard_name="longitude", units="degrees_east")
            _add(file, "y", ["y"], y, standard_name="latitude", units="degrees_north")
        else:
            for name, axis in (("x", x), ("y", y)):
                units = {"standard_name": f"projection_{name}_coordinate", "units": "km" if in_km else "m"}
                _add(file, name, [name], axis / (1000 if in_km else 1), **units)
            mapping = domain.crs.to_cf()
            if "grid_mapping_name" in mapping:
                del mapping["crs_wkt"]
            _add(file, "crs", [], 0, "i4", **mapping)
            about["grid_mapping"] = "crs"
        dimensions, values = (["time", "x", "y"], values.swapaxes(1, 2)) if x_first else (["time", "y", "x"], values)
        about |= {"kind": "i2", "fill": -1, "scale_factor": 0.01 * per_mm} if packed else {"kind": "f4", "fill": -999}
        _add(file, "rain", dimensions, np.ma.array(np.nan_to_num(values), mask=np.isnan(values)), **about | attributes)
    return path


def write_wrf(path, domain, run, totals, *, bucket_mm=-1, height_m=None, form="NETCDF3_64BIT_OFFSET"):
    """`totals` has the amounts since the run's start, by lead. A third of each is convective."""
    path.parent.mkdir(parents=True, exist_ok=True)
    values, on_map = np.array(list(totals.values())), ["Time", "south_north", "west_east"]
    with netCDF4.Dataset(path, "w", format=form) as file:
        for name, size in zip([*on_map, "DateStrLen"], [None, *domain.shape, 19], strict=True):
            file.createDimension(name, size)
        numbers = {"TRUELAT1": domain.lat, "TRUELAT2": domain.lat, "STAND_LON": domain.meridian, "POLE_LAT": 90}
        numbers |= {"DX": domain.spacing_m, "DY": domain.spacing_m, "BUCKET_MM": bucket_mm}
        file.setncatts({name: np.float32(value) for name, value in numbers.items()})
        file.MAP_PROJ = np.int32({"lambert": 1, "polar": 2, "mercator": 3, "latlon": 6}[domain.kind])
        file.SIMULATION_START_DATE = f"{run:%Y-%m-%d_%H:%M:%S}"
        times = [list(f"{run + lead * HOUR:%Y-%m-%d_%H:%M:%S}") for lead in totals]
        _add(file, "Times", ["Time", "DateStrLen"], np.array(times, "S1"), "S1")
        for name, static in zip(("XLAT", "XLONG", "HGT"), (*domain.latlon(), height_m), strict=True):
            _add(file, name, on_map, np.broadcast_to(100 if static is None else static, values.shape), "f4")
        for name, part in (("RAINC", values / 3), ("RAINNC", values * 2 / 3)):
            if bucket_mm > 0:
                _add(file, f"I_{name}", on_map, part // bucket_mm, "i4")
            _add(file, name, on_map, part % bucket_mm if bucket_mm > 0 else part, "f4", units="mm")
    return path


def write_odim(path, domain, end, values, *, length=HOUR, corner_offset=0.5, **what):
    """In 16 bits, with 0 for `undetect`, which the offset would otherwise turn into a negative amount."""
    import h5py

    def group(parent, name, **attributes):
        for key, value in attributes.items():
            parent.require_group(name).attrs[key] = np.bytes_(value) if isinstance(value, str) else value

    path.parent.mkdir(parents=True, exist_ok=True)
    (x, y), margin, start = domain.axes, corner_offset * domain.step, end - length
    south_west, north_east = (
        domain.position(x[0] - margin, y[0] - margin),
        domain.position(x[-1] + margin, y[-1] + margin),
    )
    corners = dict(zip(("LL_lat", "LL_lon", "UR_lat", "UR_lon"), (*south_west, *north_east), strict=True))
    raw = np.select([np.isnan(values), values == 0], [65535, 0], np.rint((np.nan_to_num(values) + 5) / 0.01))
    with h5py.File(path, "w") as file:
        file.attrs["Conventions"] = np.bytes_("ODIM_H5/V2_2")
        group(file, "what", object="COMP", date=f"{end:%Y%m%d}", time=f"{end:%H%M%S}")
        group(file, "where", projdef=domain.crs.srs, xscale=domain.step, yscale=domain.step, **corners)
        group(file, "dataset1/what", startdate=f"{start:%Y%m%d}", starttime=f"{start:%H%M%S}")
        group(file, "dataset1/what", enddate=f"{end:%Y%m%d}", endtime=f"{end:%H%M%S}", gain=0.01, offset=-5.0)
        group(file, "dataset1/data1/what", **{"quantity": "ACRR", "nodata": 65535.0, "undetect": 0.0} | what)
        data = file.create_dataset("dataset1/data1/data", data=raw[::-1].astype(np.uint16), compression="gzip")
        data.attrs["CLASS"], data.attrs["IMAGE_VERSION"] = np.bytes_("IMAGE"), np.bytes_("1.2")
    return path

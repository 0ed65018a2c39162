"""The scenarios themselves as xarray, CF NetCDF and CSV: each area's mean by member and hour, or every point."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from pqpf_core.arrays import Floats
from pqpf_core.errors import ConfigError
from pqpf_core.method.correlations import DEFAULT_CORRELATIONS
from pqpf_core.products.areas.chances import AreaChances, AreaScenarios, check_members
from pqpf_core.products.areas.shapes import Area
from pqpf_core.products.cf_attributes import TIME_UNITS, axis_attributes, grid_mapping
from pqpf_core.products.datasets import as_datetime64, position_coordinates
from pqpf_core.products.places.notation import Notation
from pqpf_core.products.places.tables import as_text_cell
from pqpf_core.products.writing.netcdf import netcdf_bytes
from pqpf_core.times import HOUR, as_utc, format_time

FORMAT_VERSION = 1
MOST_VALUES = 100_000_000

_AMOUNT = {"standard_name": "lwe_thickness_of_precipitation_amount", "units": "mm"}


def to_dataset(chances: AreaChances, areas: Sequence[Area], *, members: int, seed: int, gridded: bool) -> xr.Dataset:
    """Refuses an area that has no forecast. An hour without a product is NaN."""
    check_members(members, seed)
    by_area = {area.name: _scenarios(chances, area) for area in areas}
    make = _at_every_point if gridded else _as_means
    dataset = make(chances, by_area, members, seed).assign_coords(
        realization=("realization", np.arange(members, dtype=np.int32), {"standard_name": "realization", "units": "1"}),
        time=[as_datetime64(hour.lead.key.valid_time) for hour in chances.hours],
        init_time=("time", [as_datetime64(hour.lead.key.init_time) for hour in chances.hours]),
    )
    dataset = dataset.reindex(time=list(map(as_datetime64, chances.valid_times)))
    dataset["time_bounds"] = ("time", "ends"), dataset.time.to_numpy()[:, None] - np.array([HOUR, 0 * HOUR], "m8[ns]")
    dataset.time.attrs = {"standard_name": "time", "long_name": "end of the hour", "bounds": "time_bounds"}
    dataset.init_time.attrs = {"standard_name": "forecast_reference_time"}
    cautions = [f"{name}: {caution}" for name, own in by_area.items() for caution in own.cautions]
    left_out = f"An hour of under {chances.lowest_threshold_mm:g} mm at a point counts as dry"
    unproven = f"Hourly amounts over {chances.proven_up_to_mm:g} mm" if chances.proven_up_to_mm else "All amounts"
    return dataset.assign_attrs(
        Conventions="CF-1.8",
        title=f"{'SIMULATED equally' if chances.simulated else 'Equally'} likely scenarios of hourly precipitation",
        source="pqpf",
        history="made by pqpf",
        comment=f"{left_out}. {unproven} are unproven.",
        cautions="\n".join([*cautions, *chances.cautions]),
        seed=seed,
        simulated=int(chances.simulated),
        partial=int(bool(cautions or chances.lack)),
        old=int(bool(chances.old)),
        fitted_correlations=int(chances.fitted_correlations is not None),
        **{
            f"correlation_{k}": np.array(v)
            for k, v in asdict(chances.fitted_correlations or DEFAULT_CORRELATIONS).items()
        },
        pqpf_format_version=FORMAT_VERSION,
    )


def to_netcdf(dataset: xr.Dataset) -> bytes:
    encoding: dict[Any, Any] = {name: {"_FillValue": None} for name in dataset.coords}
    encoding["precipitation"] = {"zlib": True, "complevel": 1}
    encoding |= {name: TIME_UNITS | {"dtype": "int32"} for name in ("time", "time_bounds")}
    encoding["init_time"] = TIME_UNITS | {"dtype": "float64"}
    return netcdf_bytes(dataset, encoding)


def to_csv(dataset: xr.Dataset, notation: Notation) -> bytes:
    """Of the means, with a line for each area, member and hour."""
    times = []
    for valid_time, init_time in zip(*map(_datetimes, (dataset.time, dataset.init_time)), strict=True):
        times.append(f"{notation.time(valid_time)},{format_time(init_time) if init_time else ''}")
    lines = [f"name,member,valid_time,init_time,mean_{notation.units},simulated"]
    for name, of_area in zip(dataset.area.to_numpy(), dataset.precipitation.to_numpy(), strict=True):
        for member, amounts in enumerate(of_area.tolist()):
            cells = ("" if math.isnan(mm) else f"{round(notation.converted(mm), 4):g}" for mm in amounts)
            start, end = f"{as_text_cell(str(name))},{member}", dataset.attrs["simulated"]
            lines += [f"{start},{time},{cell},{end}" for time, cell in zip(times, cells, strict=True)]
    return "\n".join([*lines, ""]).encode()


def _datetimes(times: xr.DataArray) -> list[Any]:
    """None for a missing one."""
    return [time and as_utc(time) for time in times.to_numpy().astype("M8[s]").tolist()]


def _scenarios(chances: AreaChances, area: Area) -> AreaScenarios:
    try:
        return chances.scenarios(area)
    except ConfigError as error:
        raise ConfigError(f"{area.name}: {error}") from None


def _as_means(chances: AreaChances, by_area: dict[str, AreaScenarios], members: int, seed: int) -> xr.Dataset:
    means = _blank(len(by_area), members, len(chances.hours))
    for of_area, own in zip(means, by_area.values(), strict=True):
        of_area[:] = np.concatenate([amounts.mean(axis=-1) for amounts in own.scenarios.draw(members, seed)])
    about = _AMOUNT | {"long_name": "mean over the area of the hour's amount", "cell_methods": "time: sum area: mean"}
    shares = [own.share_covered for own in by_area.values()]
    return xr.Dataset(
        {
            "precipitation": (("area", "realization", "time"), means, about),
            "share_covered": ("area", shares, {"long_name": "share of the area that has a forecast", "units": "1"}),
        },
        coords={"area": ("area", list(by_area), {"long_name": "name of the area"})},
    )


def _at_every_point(chances: AreaChances, by_area: dict[str, AreaScenarios], members: int, seed: int) -> xr.Dataset:
    """On the smallest rectangle around the areas, and NaN outside them."""
    rows, columns = np.divmod(np.concatenate([own.points for own in by_area.values()]), chances.grid.nx)
    grid = chances.grid.part((slice(rows.min(), rows.max() + 1), slice(columns.min(), columns.max() + 1)))
    maps = _blank(members, len(chances.hours), *grid.shape)
    for own in by_area.values():
        own_rows, own_columns = np.divmod(own.points, chances.grid.nx)
        maps[..., own_rows - rows.min(), own_columns - columns.min()] = np.concatenate(
            list(own.scenarios.draw(members, seed))
        )
    about = _AMOUNT | {"long_name": "the hour's amount", "cell_methods": "time: sum", "grid_mapping": "crs"}
    dataset = xr.Dataset(
        {
            "precipitation": (("realization", "time", "y", "x"), maps, about),
            "crs": ((), np.int32(0), grid_mapping(grid.projection)),
        },
        coords=position_coordinates(grid),
    )
    for axis, attributes in axis_attributes(grid.projection).items():
        dataset[axis].attrs = attributes
    return dataset


def _blank(*shape: int) -> Floats:
    if (count := math.prod(shape)) > MOST_VALUES:
        raise ConfigError(f"that is {count:,} values, over the limit of {MOST_VALUES:,}; take fewer members or areas")
    return np.full(shape, np.nan, np.float32)

"""All the files of one lead, as the configuration asks for them."""

from pqpf_core.config.schema import Products
from pqpf_core.forecast import Forecast
from pqpf_core.formats.grib_grids import read_grid
from pqpf_core.formats.handle import opened
from pqpf_core.formats.inventory import SUFFIX
from pqpf_core.grids.grid import Grid
from pqpf_core.products.manifest import product_key
from pqpf_core.products.writing.grib import encode_inventory, encode_layers
from pqpf_core.products.zarr.shards import encode_shards


def product_files(forecast: Forecast, settings: Products) -> dict[str, bytes]:
    """By key, the GRIB2 first."""
    key = product_key(forecast.init_time, forecast.lead_hours, forecast.period_hours)
    messages = encode_layers(forecast, centre=settings.centre, packing=settings.packing)
    files = {key: b"".join(messages.values())}
    if settings.index:
        files[key + SUFFIX] = encode_inventory(forecast, messages)
    if "netcdf" in settings.formats:
        # Imported late: xarray takes a second, which a site without NetCDF should not pay at every start.
        from pqpf_core.products.writing.netcdf import encode_netcdf

        files[key.removesuffix("grib2") + "nc"] = encode_netcdf(forecast)
    if "zarr" in settings.formats:
        files |= encode_shards(forecast)
    return files


def zarr_grid(files: dict[str, bytes], settings: Products) -> Grid | None:
    """The grid as the GRIB2 states it, with its corner rounded, so that both formats give the same positions."""
    if "zarr" not in settings.formats:
        return None
    key, grib = next(iter(files.items()))
    with opened(key, grib) as first_message:
        return read_grid(key, first_message)[0]


def omitted(forecast: Forecast, settings: Products) -> tuple[str, ...]:
    """What was asked for and that the forecast's method cannot give."""
    lacks = {
        "percentiles": settings.percentiles and forecast.amounts_mm is None,
        "mean": settings.mean and forecast.mean_mm is None,
        "parameters": "netcdf" in settings.formats and forecast.mixture is None,
    }
    return tuple(name for name, is_lacking in lacks.items() if is_lacking)

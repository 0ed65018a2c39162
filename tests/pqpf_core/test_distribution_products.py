"""Percentiles, the mean, NetCDF and the inventory: all of one mixture, and each read by someone else's reader."""

from dataclasses import replace

import numpy as np
import pytest
import torch
import xarray as xr
from pyproj import CRS, Transformer
from scipy import stats

from daemon.producing.files import omitted, product_files
from pqpf_core import ConfigError, Mixture, Predictor, forecast_network, forecast_reference, load_weights
from pqpf_core.config.schema import Products
from pqpf_core.formats.blob import Blob
from pqpf_core.formats.inventory import parse_inventory
from pqpf_core.inputs.precipitation import read_precipitation
from pqpf_core.method.limits import ParameterLimits
from pqpf_core.products.product import read_product
from pqpf_core.products.writing.netcdf import encode_netcdf
from tests.support import gdal, grib
from tests.support.sites import simulated_hour

EVERYTHING = Products(percentiles=(10, 50, 90, 99), mean=True, formats=("grib2", "netcdf"))
SHAPE = (50, 60)


def in_the_mixture(netcdf, amount):
    """As the file's comment says."""
    true, own = netcdf.tail_true_mm, netcdf.tail_mixture_mm
    return np.where(amount > true[-1], amount * own[-1] / true[-1], np.interp(amount, (0, *true), (0, *own)))


def survival(p, amount):
    if "tail_true_mm" in getattr(p, "attrs", {}):
        amount = in_the_mixture(p, amount)
    first, second = (stats.gamma.sf(amount, p[f"shape{n}"], scale=p[f"scale{n}"]) for n in (1, 2))
    return (1 - p["dry"]) * (p["weight"] * first + (1 - p["weight"]) * second)


@pytest.fixture(scope="module")
def forecast(weights_file):
    predictor = Predictor(load_weights(weights_file), "eager")
    return forecast_network(*simulated_hour(), predictor, percentiles=EVERYTHING.percentiles, mean=True)


@pytest.fixture(scope="module")
def files(forecast):
    return {key.rpartition(".")[2]: data for key, data in product_files(forecast, EVERYTHING).items()}


@pytest.fixture
def netcdf(files, tmp_path):
    (tmp_path / "product.nc").write_bytes(files["nc"])
    return xr.load_dataset(tmp_path / "product.nc")


@pytest.mark.parametrize("limits", [ParameterLimits(), ParameterLimits(0.05)], ids=["by table", "by series"])
def test_exceedance_at_a_quantile_gives_back_its_level_for_any_mixture(limits):
    logits = torch.randn(6, 20_000, generator=torch.Generator().manual_seed(0)) * torch.logspace(-0.5, 1.3, 20_000)
    mixture, levels = Mixture.from_logits(logits, limits), (0.01, 0.5, 0.9, 0.99)
    parameters = {name: values.double().numpy() for name, values in mixture.parameters.items()}
    for level, amounts in zip(levels, mixture.quantiles(levels).double().numpy(), strict=True):
        np.testing.assert_array_equal(amounts == 0, mixture.dry >= level)
        is_stored = amounts > 0.0005
        np.testing.assert_allclose(survival(parameters, amounts)[is_stored], 1 - level, atol=1e-4)
        assert (survival(parameters, 0.0005)[~is_stored] <= 1 - level + 1e-4).all()


def test_exceedance_at_each_published_percentile_gives_back_its_level(files, netcdf):
    keys = "percentileValue", "values", "productDefinitionTemplateNumber", "forecastTime", "lengthOfTimeRange"
    messages = grib.read_keys(b"".join(list(grib.split(files["grib2"]))[6:10]), *keys)
    assert [tuple(m[key] for key in keys if key != "values") for m in messages] == [
        (p, 10, 5, 1) for p in (10, 50, 90, 99)
    ]
    inner = netcdf.isel(y=slice(16, -16), x=slice(16, -16))
    for message in messages:
        amounts, chance = message["values"].reshape(70, 93)[16:-16, 16:-16], 1 - message["percentileValue"] / 100
        assert (survival(inner, np.maximum(amounts + 0.0005, netcdf.floor_mm)) <= chance + 1e-4).all()
        assert (survival(inner, amounts - 0.0005) >= chance - 1e-4).to_numpy()[amounts > 0].all()
    assert 0.05 < (messages[2]["values"] > 0).mean() < (messages[3]["values"] > 0).mean()


def test_mean_is_the_integral_of_the_exceedance(netcdf):
    wettest, amounts = netcdf.isel(netcdf.mean_amount.argmax(...)), np.linspace(0, 300, 300_001)
    parameters = {name: wettest[name].item() for name in ("dry", "weight", "shape1", "scale1", "shape2", "scale2")}
    reported = survival(parameters, in_the_mixture(netcdf, np.maximum(amounts, netcdf.floor_mm)))
    assert wettest.mean_amount.item() == pytest.approx(np.trapezoid(reported, amounts), abs=1e-3)
    assert wettest.mean_amount > 1


def test_grib_and_netcdf_agree_and_the_parameters_give_any_threshold(forecast, files, netcdf):
    from_grib = np.stack([m["values"].reshape(70, 93) for m in grib.read_keys(files["grib2"], "values")])
    from_netcdf = np.concatenate([netcdf.probability, netcdf.amount, netcdf.mean_amount.to_numpy()[None]])
    np.testing.assert_allclose(from_netcdf, from_grib, rtol=2e-7)
    assert netcdf.step_mm == pytest.approx(0.1)
    np.testing.assert_allclose(100 * survival(netcdf, 0.95), netcdf.probability.sel(threshold=1), atol=0.008)
    np.testing.assert_allclose(100 * survival(netcdf, 0.25), netcdf.probability.sel(threshold=0.25), atol=0.008)
    assert list(netcdf.valid_time_bounds.dt.hour) == [11, 12]
    assert encode_netcdf(forecast) == files["nc"]
    np.testing.assert_allclose(read_product(Blob("", files["grib2"])).amounts_mm, forecast.amounts_mm, atol=0.00051)


def test_netcdf_has_only_the_types_of_cf_1_8_and_names_every_variable(netcdf):
    for name, variable in netcdf.drop_vars(["crs", "valid_time_bounds"]).variables.items():
        assert variable.encoding["dtype"] != np.int64, name
        assert {"long_name", "standard_name"} & variable.attrs.keys(), name


def test_inventory_leads_to_each_message(files):
    parts = [files["grib2"][line.start : line.stop] for line in parse_inventory(files["idx"])]
    assert parts == list(grib.split(files["grib2"]))
    endings = [line.split(":", 2)[2] for line in files["idx"].decode().splitlines()]
    start = "d=2025060106:APCP:surface:5-6 hour acc fcst:"
    assert [endings[n] for n in (0, 6, 10)] == [f"{start}prob >0.25:prob fcst 1/6", f"{start}10% level", start]


def test_reference_leaves_out_what_it_cannot_give_and_says_so(forecast, tmp_path):
    reference = forecast_reference(simulated_hour()[0])
    assert (omitted(reference, EVERYTHING), omitted(forecast, EVERYTHING)) == (
        ("percentiles", "mean", "parameters"),
        (),
    )
    (tmp_path / "product.nc").write_bytes(encode_netcdf(reference))
    assert set(xr.load_dataset(tmp_path / "product.nc").data_vars) == {"probability", "crs", "valid_time_bounds"}


@pytest.mark.parametrize("percentile", [0, 100, 0.9])
def test_percentile_that_grib_cannot_hold_is_refused(percentile, weights_file):
    with pytest.raises(ConfigError, match="whole numbers from 1 to 99"):
        forecast_network(*simulated_hour(), Predictor(load_weights(weights_file), "eager"), percentiles=[percentile])


@pytest.mark.parametrize("kind", grib.grids(SHAPE))
def test_xarray_and_gdal_place_the_netcdf_where_eccodes_places_the_input(kind, tmp_path):
    message = grib.total(grib.rain(SHAPE), 17, 18, grib.grids(SHAPE)[kind])
    (place,) = grib.read_keys(message, "latitudes", "longitudes")
    lat, lon = (place[key].reshape(SHAPE) for key in ("latitudes", "longitudes"))
    numbered = np.arange(lat.size, dtype=np.float32).reshape(1, *SHAPE) / 10_000
    forecast = replace(
        forecast_reference(read_precipitation(grib.blob(message))), thresholds_mm=(1,), probabilities=numbered
    )
    (path := tmp_path / "product.nc").write_bytes(encode_netcdf(forecast))

    dataset = xr.load_dataset(path, decode_coords="all")
    crs = CRS.from_cf(dataset.probability.crs.attrs)
    to_degrees = Transformer.from_crs(crs, crs.source_crs or crs, always_xy=True)
    found = [to_degrees.transform(*np.meshgrid(dataset.x, dataset.y))]
    for east, north in found + [(dataset.get("longitude"), dataset.get("latitude"))] * ("latitude" in dataset.coords):
        np.testing.assert_allclose(north, lat, atol=1e-4)
        np.testing.assert_allclose((east - lon + 180) % 360, 180, atol=1e-4)

    rows, columns = [2, 20, 47], [57, 3, 31]
    east = lon if kind == "latlon-dateline" else (lon + 180) % 360 - 180
    places = "".join(
        f"{east[at] % 360 if east is lon else east[at]} {lat[at]}\n" for at in zip(rows, columns, strict=True)
    )
    values = gdal("gdallocationinfo", "-valonly", "-wgs84", f"NETCDF:{path}:probability", given=places).split()
    np.testing.assert_allclose(list(map(float, values)), 100 * numbered[0, rows, columns], atol=1e-4)

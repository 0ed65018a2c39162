import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from pqpf_core import (
    ConfigError,
    InputError,
    Method,
    forecast_reference,
    open_product,
    read_precipitation,
    write_product,
)
from pqpf_core.products.writing.grib import encode_product
from pqpf_core.times import HOUR
from tests.support import gdal, grib

SHAPE = (50, 60)
GRIDS = grib.grids(SHAPE)
THRESHOLDS = [0.25, 1, 2.5, 5, 10, 25]


def made(kind="lambert", values=None):
    """A forecast without any symmetry, and the message that it came from."""
    if values is None:
        values = grib.rain(SHAPE) * np.linspace(0, 3, SHAPE[1]) * np.linspace(0.2, 2, SHAPE[0])[:, None]
        values[20, 25] = np.nan
    message = grib.total(values, 17, 18, GRIDS[kind])
    return forecast_reference(read_precipitation(grib.blob(message)), sigma=3), message


def test_messages_follow_nbms_convention():
    expected = {
        "productDefinitionTemplateNumber": 9,
        "discipline": 0,
        "parameterCategory": 1,
        "parameterNumber": 8,
        "typeOfFirstFixedSurface": 1,
        "probabilityType": 1,
        "scaleFactorOfUpperLimit": 3,
        "dataDate": 20250601,
        "dataTime": 600,
        "forecastTime": 17,
        "lengthOfTimeRange": 1,
        "typeOfStatisticalProcessing": 1,
        "dayOfEndOfOverallTimeInterval": 2,
        "hourOfEndOfOverallTimeInterval": 0,
        "validityDate": 20250602,
        "validityTime": 0,
        "scanningMode": 64,
        "bitmapPresent": 1,
        "centre": 255,
        "generatingProcessIdentifier": 2,
        "productionStatusOfProcessedData": 0,
    }
    messages = grib.read_keys(encode_product(made()[0]), *expected, "scaledValueOfUpperLimit")
    assert messages == [expected | {"scaledValueOfUpperLimit": 1000 * t} for t in THRESHOLDS]


def test_method_centre_and_simulation_are_marked():
    data = encode_product(replace(made()[0], method=Method.NETWORK, simulated=True), centre=59)
    expected = {"generatingProcessIdentifier": 1, "centre": 59, "productionStatusOfProcessedData": 2}
    assert grib.read_keys(data, *expected)[0] == expected


@pytest.mark.parametrize("kind", GRIDS)
def test_eccodes_finds_the_values_at_the_inputs_own_points(kind):
    forecast, source = made(kind)
    (place,) = grib.read_keys(source, "latitudes", "longitudes")
    for message, expected in zip(
        grib.read_keys(encode_product(forecast), "values", *place), forecast.probabilities, strict=True
    ):
        np.testing.assert_allclose(message["values"], 100 * expected.ravel(), atol=0.00501)
        for key in place:
            np.testing.assert_allclose(message[key], place[key], atol=1e-6)


@given(
    st.sampled_from([("complex", 3), ("ccsds", 42), ("simple", 0)]),
    st.sampled_from([0.0001, 0.0002, 0.0256, 1.0]),
    st.sampled_from([0, 0.01, 1]),
    st.integers(0, 100),
)
def test_every_packing_is_exact_even_for_nearly_constant_fields(packing, peak, share, seed):
    random, forecast = np.random.default_rng(seed), made()[0]
    values = (peak * random.random(SHAPE) * (random.random(SHAPE) < share)).round(4)
    values[16, 16 + seed % 2] = peak
    values[np.isnan(forecast.probabilities[0])] = np.nan
    data = encode_product(replace(forecast, thresholds_mm=(1,), probabilities=values[None]), packing=packing[0])
    (message,) = grib.read_keys(data, "values", "dataRepresentationTemplateNumber")
    np.testing.assert_allclose(message["values"], 100 * values.ravel(), atol=1e-9)
    assert message["dataRepresentationTemplateNumber"] == packing[1]


def test_cfgrib_reads_each_threshold_by_the_documented_filter(tmp_path):
    forecast, _ = made()
    write_product(forecast, path := tmp_path / "product.grib2")
    for threshold, expected in zip(THRESHOLDS, forecast.probabilities, strict=True):
        keys = {"scaledValueOfUpperLimit": round(threshold * 1000)}
        with xr.open_dataset(path, engine="cfgrib", filter_by_keys=keys, indexpath="") as dataset:
            (variable,) = dataset.data_vars.values()
            np.testing.assert_allclose(variable, 100 * expected, atol=0.0051)
            np.testing.assert_allclose(dataset.latitude, forecast.grid.latlon()[0], atol=1e-5)
            np.testing.assert_allclose(dataset.longitude, forecast.grid.latlon()[1] % 360, atol=1e-5)
            assert (dataset.time, dataset.valid_time) == (
                np.datetime64("2025-06-01T06"),
                np.datetime64("2025-06-02T00"),
            )


@pytest.mark.parametrize("kind", GRIDS)
def test_gdal_finds_the_values_at_the_right_place(kind, tmp_path):
    forecast, _ = made(kind)
    write_product(forecast, path := tmp_path / "product.grib2")
    for row, column in ((16, 17), (30, 41), (20, 25)):
        lat, lon = forecast.grid.position(row, column)
        lon = lon % 360 if kind == "latlon-dateline" else lon
        found = np.array(gdal("gdallocationinfo", "-valonly", "-wgs84", path, lon, lat).split(), float)
        np.testing.assert_allclose(
            found, np.nan_to_num(100 * forecast.probabilities[:, row, column], nan=9999), atol=0.0051
        )


def test_gdal_reads_times_and_thresholds(tmp_path):
    write_product(made()[0], path := tmp_path / "product.grib2")
    bands = [band["metadata"][""] for band in json.loads(gdal("gdalinfo", "-json", path))["bands"]]
    for band, threshold in zip(bands, THRESHOLDS, strict=True):
        assert f"01 hr Prob of Total precipitation > {threshold:g} " in band["GRIB_COMMENT"]
        assert int(band["GRIB_REF_TIME"]) == grib.INIT.timestamp()
        assert int(band["GRIB_VALID_TIME"]) == (grib.INIT + 18 * HOUR).timestamp()


def test_constant_fields_read_back_everywhere(tmp_path):
    forecast, _ = made(values=np.full(SHAPE, 3.0))
    write_product(forecast, path := tmp_path / "product.grib2")
    expected = [100, 100, 100, 0, 0, 0]
    product = open_product(path).probability
    assert product.min(("y", "x")).values.tolist() == product.max(("y", "x")).values.tolist() == expected
    assert int(product.isnull().sum()) == 6 * (50 * 60 - 18 * 28)
    assert list(map(float, gdal("gdallocationinfo", "-valonly", path, 25, 25).split())) == expected


def test_open_product_has_a_threshold_dimension(tmp_path):
    forecast, _ = made()
    write_product(forecast, path := tmp_path / "product.grib2")
    product = open_product(path)
    assert product.probability.dims == ("threshold", "y", "x")
    assert product.threshold.values.tolist() == THRESHOLDS
    np.testing.assert_allclose(product.probability.sel(threshold=2.5), 100 * forecast.probabilities[2], atol=0.0051)
    assert not (product.probability.diff("threshold") > 0).any()
    assert (product.valid_time, product.lead, product.method) == (np.datetime64("2025-06-02T00"), 18, "reference")


def test_product_that_lost_a_message_is_refused():
    data = encode_product(made()[0])
    with pytest.raises(InputError, match="5 messages for 6 thresholds"):
        open_product(grib.blob(data[: data.rindex(b"GRIB")]))


def test_threshold_that_grib_would_alter_is_refused():
    with pytest.raises(ConfigError, match=r"multiple of 0\.001"):
        encode_product(replace(made()[0], thresholds_mm=(0.2545,)))

"""xarray in, xarray out."""

import numpy as np
import pytest
import xarray as xr

import pqpf_core
from pqpf_core import ConfigError, InputError, forecast_xarray, open_product
from pqpf_core.formats.grib import Message
from pqpf_core.products.manifest import manifest_key, product_key
from pqpf_core.times import HOUR
from tests.support.sites import PAST, SimulatedSite


@pytest.fixture(scope="module")
def inputs(tmp_path_factory, weights_file):
    """Three arrays as cfgrib opens them, and what pqpf makes of the same files."""
    feeds = SimulatedSite(tmp_path_factory.mktemp("labelled")).feeds
    paths = feeds.write_precipitation(PAST, 6), feeds.write_humidity(PAST, 6), feeds.write_terrain()
    rain = pqpf_core.read_precipitation(paths[0])
    others = pqpf_core.read_humidity(paths[1], rain.valid_time), pqpf_core.read_terrain(paths[2], rain.grid)
    predictor = pqpf_core.Predictor(pqpf_core.load_weights(weights_file), "eager")
    expected = (
        pqpf_core.forecast_network(rain, *others, predictor, percentiles=[90]),
        pqpf_core.forecast_reference(rain),
    )
    return [xr.load_dataarray(path, engine="cfgrib", indexpath="") for path in paths], *expected


@pytest.mark.parametrize(
    "turn",
    [
        lambda a: a,
        lambda a: a.isel({a.dims[0]: slice(None, None, -1)}),
        lambda a: a.isel({a.dims[1]: slice(None, None, -1)}).T,
        lambda a: (
            a.assign_coords(longitude=a.longitude - 360).rename(latitude="lat", longitude="lon").expand_dims("time")
        ),
        lambda a: a.rename(y="x", x="y") if "x" in a.dims else a,
    ],
    ids=["as read", "north first", "turned", "other names", "crossed names"],
)
def test_arrays_give_what_their_files_give_however_they_lie(inputs, weights_file, turn):
    arrays, network, _ = inputs
    found = forecast_xarray(*map(turn, arrays), weights_file, percentiles=[90], engine="eager")
    assert (found.method, found.lead, found.probability.dims[-2:]) == ("network", 6, turn(arrays[0]).dims[-2:])
    for ours, expected in (
        (found.probability[1], 100 * network.probabilities[1]),
        (found.amount[0], network.amounts_mm[0]),
    ):
        np.testing.assert_allclose(ours, turn(arrays[0].copy(data=expected)).squeeze(), atol=2e-3)


def test_without_weights_it_is_the_reference_and_metres_are_converted(inputs):
    (rain, *_), _, reference = inputs
    found = forecast_xarray(
        (rain / 1000).assign_attrs(units="m").drop_vars(["time", "step"]), init_time=PAST, lead_hours=6
    )
    assert found.method == "reference"
    np.testing.assert_allclose(found.probability, 100 * reference.probabilities, atol=1e-3)


def test_doubtful_arrays_are_refused(inputs, weights_file):
    rain, humidity, terrain = inputs[0]
    for arrays, error, cause in (
        ((rain.assign_attrs(units="kg m-2 s-1"), humidity, terrain), InputError, "convert it to mm"),
        ((rain.drop_vars("step"), humidity, terrain), ConfigError, "give init_time and lead_hours"),
        ((xr.concat([rain, rain], "member"), humidity, terrain), InputError, "select one map"),
        ((rain.drop_vars("latitude"), humidity, terrain), InputError, "has no latitudes and longitudes"),
        ((rain, humidity.assign_coords(valid_time=humidity.time), terrain), InputError, "is valid at"),
        ((rain, humidity[:4], terrain), InputError, "does not cover"),
        ((rain, humidity, terrain.assign_coords(latitude=terrain.latitude + 1)), InputError, "is neither on"),
        ((rain, None, terrain), ConfigError, "needs humidity and terrain"),
    ):
        with pytest.raises(error, match=cause):
            forecast_xarray(*arrays, weights_file, engine="eager")


@pytest.mark.long
def test_whole_run_opens_lazily_by_folder_manifest_or_url(published_site, grib_products, cloud, monkeypatch):
    site, decoded, decode = published_site, [], Message.decode
    monkeypatch.setattr(Message, "decode", lambda self: decoded.append(self) or decode(self))
    run = open_product((grib_products / manifest_key(site.run)).parent)
    assert dict(run.probability.sizes) == {"lead": 47, "threshold": 6, "y": 64, "x": 80}
    assert (run.method.sel(lead=5), run.method.sel(lead=6), decoded) == ("reference", "network", [])
    chosen = run.probability.sel(lead=[3, 8], threshold=1).isel(x=slice(20, 30), y=[40, 20]).to_numpy()
    assert len(decoded) == 2
    single = open_product(site.product(8))
    np.testing.assert_allclose(chosen[1], single.probability[1, [40, 20], 20:30], rtol=1e-6)
    np.testing.assert_array_equal(run.mean_amount.sel(lead=8), single.mean_amount)
    assert run.amount.sel(lead=5).isnull().all()

    cloud.bucket("out")
    for lead in (3, 8):
        cloud.put("out", product_key(site.run, lead), site.product(lead).read_bytes())
    remote = open_product(f"s3://out/{manifest_key(site.run)}")
    xr.testing.assert_equal(remote, run.sel(lead=[3, 8]))
    xr.testing.assert_equal(open_product(f"s3://out/{product_key(site.run, 8)}"), single)
    cloud.put("out", product_key(site.run, 8), site.product(1, site.run + HOUR).read_bytes())
    with pytest.raises(InputError, match="has been replaced since"):
        remote.probability.load()
    with pytest.raises(InputError, match="is not of the same run"):
        open_product(f"s3://out/{site.run:%Y%m%d/%H}/")

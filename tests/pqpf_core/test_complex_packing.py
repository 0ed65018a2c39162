"""Our packer against two decoders that share no code with it or with each other: ecCodes' and GDAL's."""

import eccodes
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from pqpf_core import Predictor, forecast_network, forecast_reference, load_weights
from pqpf_core.formats.grib_writing import encode_message, identity_keys
from pqpf_core.formats.selectors import Selector
from tests.support import gdal, grib
from tests.support.sites import simulated_hour
from trainer.simulator.weather import simulated_grid


def packed(values):
    keys = identity_keys(Selector(0, 1, 8), grib.INIT, template=0)
    return encode_message(values, simulated_grid(*values.shape), keys, decimals=0, packing="complex")


def field(kind, shape, seed=0):
    random = np.random.default_rng(seed)
    if kind == "smooth":
        return np.rint(3e5 * ndimage.gaussian_filter(random.normal(size=shape), 12))
    if kind == "showers":
        return np.rint(np.maximum(4e4 * ndimage.gaussian_filter(random.normal(size=shape), 2) - 5e3, 0))
    if kind == "ramp":
        return np.arange(np.prod(shape), dtype=float).reshape(shape) - 7
    return random.integers(0, 2 ** random.integers(1, 25, (shape[0], 1)), shape).astype(float)


@given(
    st.sampled_from(["smooth", "ramp", "noise"]),
    st.tuples(st.integers(2, 40), st.integers(2, 40)),
    st.sampled_from([0, 0.1, 0.9, 1]),
    st.integers(0, 1000),
)
def test_any_length_width_and_bitmap_is_exact(kind, shape, missing_share, seed):
    values = field(kind, shape, seed)
    values[np.random.default_rng(seed).random(shape) < missing_share] = np.nan
    values[0, 0], values[-1, -1] = 3, 1
    (message,) = grib.read_keys(packed(values), "values", "dataRepresentationTemplateNumber")
    assert message["dataRepresentationTemplateNumber"] == 3
    np.testing.assert_array_equal(message["values"], values.ravel())


@pytest.mark.parametrize(("kind", "order"), [("smooth", 2), ("showers", 1), ("ramp", 1), ("noise", 1)])
@pytest.mark.parametrize("missing", [0, 448 * 450 - 2**17 - 1], ids=["whole", "one value past a chunk"])
def test_gdal_reads_every_value(kind, order, missing, tmp_path):
    values = field(kind, (448, 450))
    values.ravel()[np.random.default_rng(0).permutation(values.size)[:missing]] = np.nan
    (path := tmp_path / "field.grib2").write_bytes(packed(values))
    if not missing:
        assert grib.read_keys(path.read_bytes(), "orderOfSpatialDifferencing")[0]["orderOfSpatialDifferencing"] == order
    gdal("gdal_translate", "-of", "ENVI", "-ot", "Float64", path, tmp_path / "field.raw")
    found = np.fromfile(tmp_path / "field.raw").reshape(values.shape)[::-1]
    np.testing.assert_array_equal(found, np.nan_to_num(values, nan=9999))


def test_probabilities_take_under_a_third_more_room_than_with_eccodes_own_packer(weights_file):
    rain, *others = simulated_hour((200, 240))
    for forecast in (forecast_reference(rain), forecast_network(rain, *others, Predictor(load_weights(weights_file)))):
        ours, theirs = 0, 0
        for values in np.rint(1e4 * forecast.probabilities[:, 16:-16, 16:-16].astype(float)):
            if np.ptp(values):
                handle = eccodes.codes_new_from_message(message := packed(values))
                eccodes.codes_set(handle, "bitsPerValue", int(np.ptp(values)).bit_length())
                eccodes.codes_set_values(handle, values.ravel())
                ours, theirs = ours + len(message), theirs + len(eccodes.codes_get_message(handle))
                eccodes.codes_release(handle)
        assert 0 < ours < 4 / 3 * theirs

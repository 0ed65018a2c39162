"""The presets on their real key layouts. NOAA's bucket names exist here only on moto's server."""

import gzip
import json
import re
import shutil
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from pathlib import Path

import eccodes
import numpy as np
import pytest

from daemon.presets import write_preset
from pqpf_core import load_config, open_product
from pqpf_core.formats.blob import Blob
from pqpf_core.hours.source import Hours
from pqpf_core.products.manifest import manifest_key, product_key
from pqpf_core.site import Site
from pqpf_core.times import DAY, HOUR, floor_hour
from pqpf_core.windows import ForecastKey
from tests.support import grib, pqpf
from tests.support.sites import PAST, TINY, as_toml

HRRR, GFS, MRMS = "noaa-hrrr-bdp-pds", "noaa-gfs-bdp-pds", "noaa-mrms-pds"
RRFS = "noaa-rrfs-ops-pds"
TERRAIN_KEY = "hrrr.20260228/conus/hrrr.t00z.wrfsfcf01.grib2"
REFERENCE_MEANS = [6.916, 3.269, 1.781, 0.814, 0.208, 0.006]
NOW = floor_hour(datetime.now(UTC))
RUN = NOW - (NOW.hour % 6 + 6) * HOUR


def hrrr_key(init, lead):
    return f"hrrr.{init:%Y%m%d}/conus/hrrr.t{init:%H}z.wrfsfcf{lead:02}.grib2"


def gfs_key(cycle, lead):
    return f"gfs.{cycle:%Y%m%d/%H}/atmos/gfs.t{cycle:%H}z.pgrb2.0p25.f{lead:03}"


def mrms_key(name):
    product, day = re.fullmatch(r"MRMS_(.*)_(\d{8})-.*", name).groups()
    return f"CONUS/{product}/{day}/{name}"


def redated(message, init, **keys):
    handle = eccodes.codes_new_from_message(message)
    for key, value in {"dataDate": int(f"{init:%Y%m%d}"), "dataTime": init.hour * 100, **keys}.items():
        eccodes.codes_set(handle, key, value)
    return eccodes.codes_get_message(handle)


def preset(name, folder, cloud, *edits):
    """As `pqpf init` writes it, with the endpoint on loopback."""
    path = write_preset(name, folder)
    text = path.read_text().replace("[aws.buckets]", f'[aws]\nendpoint = "{cloud.url}"\n[aws.buckets]')
    for old, new in edits:
        assert old in text
        text = text.replace(old, new)
    path.write_text(text)
    assert load_config(path).aws.for_bucket(f"s3://{GFS}").endpoint == cloud.url
    cloud.bucket(HRRR, GFS, MRMS)
    return path


def without_credentials(monkeypatch):
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.delenv(name)


def assert_is_the_known_reference(data):
    means = open_product(Blob("product", data)).probability.mean(("y", "x"))
    np.testing.assert_allclose(means, REFERENCE_MEANS, atol=0.0006)


@pytest.fixture
def real(data, hrrr_hour):
    total, hour = (redated(message, RUN) for message in grib.split(hrrr_hour.read_bytes()))
    humidity = redated((data / "hrrr-case/gfs.redated.f012.grib2").read_bytes(), RUN - 6 * HOUR, forecastTime=18)
    return {"total": total, "hour": hour, "humidity": humidity, "terrain": data / "hrrr-case/terrain.grib2"}


@pytest.mark.long
def test_hrrr_reads_real_messages_from_noaas_layout_without_credentials(data, real, cloud, tmp_path, monkeypatch):
    path = preset("hrrr", tmp_path, cloud)
    for bucket, key, fields in (
        (HRRR, TERRAIN_KEY, [("HGT:surface:1 hour fcst", real["terrain"].read_bytes())]),
        (
            HRRR,
            hrrr_key(RUN, 12),
            [("APCP:surface:0-12 hour acc fcst", real["total"]), ("APCP:surface:11-12 hour acc fcst", real["hour"])],
        ),
        (
            GFS,
            gfs_key(RUN - 6 * HOUR, 18),
            [("RH:entire atmosphere (considered as a single layer):18 hour fcst", real["humidity"])],
        ),
    ):
        content, inventory = grib.inventoried(*fields, padding=8 * 2**20)
        cloud.put(bucket, key, content)
        cloud.put(bucket, f"{key}.idx", inventory)
    cloud.put(HRRR, hrrr_key(RUN, 12).replace("wrfsfc", "wrfprs"), b"another product")
    radar = data / "noaa/mrms/MRMS_MultiSensor_QPE_01H_Pass2_00.00_20220809-150000.grib2.gz"
    cloud.put(MRMS, mrms_key(radar.name), radar.read_bytes())
    seen = datetime(2022, 8, 9, 15, tzinfo=UTC)
    keys = {"discipline": 209, "parameterCategory": 8, "parameterNumber": 10}
    quality = grib.message(np.ones((41, 81)), grib.latlon((41, 81), 20, -135, 1), init=seen, **keys)
    name = radar.name.replace("MultiSensor_QPE_01H_Pass2", "RadarAccumulationQualityIndex_01H")
    cloud.put(MRMS, mrms_key(name), gzip.compress(quality))
    without_credentials(monkeypatch)

    pqpf("run", "--once", "-c", path)
    assert_is_the_known_reference((tmp_path / "products" / product_key(RUN, 12)).read_bytes())
    config = load_config(path)
    site = Site(config)
    (cycle,) = site.humidity.between(RUN - DAY, RUN)
    assert site.read_humidity([[cycle]], RUN + 12 * HOUR)[1].files[0].size == len(real["humidity"])
    observed = Hours(config).observations.get(seen, site.read_elevation().place).for_training().values
    assert 0.01 < np.nanmean(observed) < 0.5
    assert max(each.size for each in cloud.exchanges) < 8 * 2**20
    assert not any(each.is_signed for each in cloud.exchanges)


@pytest.mark.parametrize("name", ["hrrr", "rrfs"])
def test_queue_instructions_have_the_topic_and_let_every_input_through(name, tmp_path):
    page = (Path(__file__).parents[2] / "docs/s3.md").read_text()
    policy = json.loads(re.search(r'\{"Records".*?(?=```)', page, re.DOTALL)[0])
    wildcards = [each["wildcard"] for each in policy["Records"]["s3"]["object"]["key"]]
    config = load_config(write_preset(name, tmp_path))
    assert f":New{name.upper()}Object`" in page
    for pattern in (*config.precipitation.pattern, *config.humidity.pattern):
        assert any(fnmatchcase(pattern.format(init=RUN, lead=7), wildcard) for wildcard in wildcards), pattern


@pytest.mark.long
def test_rrfs_takes_the_hour_from_its_layout_and_finds_gfs_version_17(real, cloud, tmp_path, monkeypatch):
    """No real RRFS file is at hand. HRRR's messages are on the same grid."""
    path, cycle = preset("rrfs", tmp_path, cloud), RUN - 6 * HOUR
    cloud.bucket(RRFS)
    key = f"rrfs.{RUN:%Y%m%d/%H}/rrfs.t{RUN:%H}z.2dfld.3km.f012.conus.grib2"
    fields = ("APCP:surface:11-12 hour acc fcst", real["hour"]), ("APCP:surface:0-12 hour acc fcst", real["total"])
    for ending, content in zip(("", ".idx"), grib.inventoried(*fields), strict=True):
        cloud.put(RRFS, key + ending, content)
    cloud.put(RRFS, key.replace("conus", "ak"), b"another domain")
    cloud.put(HRRR, TERRAIN_KEY, real["terrain"].read_bytes())
    folder = f"gfs.{cycle:%Y%m%d/%H}/products/atmos/grib2/0p25"
    cloud.put(GFS, f"{folder}/gfs.t{cycle:%H}z.pres_a.0p25.f018.grib2", real["humidity"])
    without_credentials(monkeypatch)
    pqpf("run", "--once", "-c", path)
    assert_is_the_known_reference((tmp_path / "products" / product_key(RUN, 12)).read_bytes())
    assert [file.times.lead_hours for file in Site(load_config(path)).humidity.between(cycle, cycle)] == [18]


@pytest.mark.long
def test_graf_s3_goes_from_bucket_to_bucket(real, cloud, tmp_path):
    path = preset("graf-s3", tmp_path, cloud, ("CHANGE-ME", "office"))
    cloud.bucket("office-graf", "office-products")
    times = f"{RUN:%Y%m%dT%H}0000Z_{RUN + 12 * HOUR:%Y%m%dT%H}0000Z"
    name = f"GRAF-WXMIX_deterministic_conus_4km_{times}_prec@pt1h_sfc.grb2"
    cloud.put("office-graf", f"GRAF-WXMIX/deterministic/conus/4km/{RUN:%Y/%m/%d/%H}/{name}", real["hour"])
    cloud.put(GFS, gfs_key(RUN - 6 * HOUR, 18), real["humidity"])
    shutil.copy(real["terrain"], tmp_path)
    pqpf("run", "--once", "-c", path)
    assert_is_the_known_reference(cloud.get("office-products", "pqpf/" + product_key(RUN, 12)))
    assert len(list((tmp_path / "state/archive").rglob("*.npz"))) == 1
    assert all(each.is_signed == each.path.startswith("/office") for each in cloud.exchanges)


def test_graf_reads_both_of_the_archives_names(real, tmp_path):
    site = Site(load_config(write_preset("graf", tmp_path)))
    (folder := tmp_path / f"inbox/graf/{RUN:%Y%m%d/%H}").mkdir(parents=True)
    for model in ("graflr", "graf"):
        times = f"{RUN + 12 * HOUR:%Y%m%dT%H}0000Z.{RUN:%Y%m%dT%H}0000Z"
        (folder / f"grid.hdo-{model}_conus.{times}.PT12H.CONUS@4km.APCP.SFC.grb2").write_bytes(real["hour"])
        (found,) = site.precipitation.between(RUN, RUN)
        assert f"-{model}_" in found.key
        assert Hours(site.config).forecasts.get(ForecastKey(RUN, 12)).field.values.mean() == pytest.approx(
            0.152094, abs=1e-5
        )


@pytest.mark.long
def test_hrrr_says_what_training_downloads_and_serves_the_network_after_it(site, cloud, tmp_path, monkeypatch):
    """On simulated weather: real CONUS grids are too slow to train on in a test."""
    small = as_toml(TINY | {"leads": [3], "run_every": 24, "batch_size": 8, "max_epochs": 1})
    path = preset("hrrr", tmp_path / "hrrr", cloud, ("width = 16\nbatch_size = 32\nmax_epochs = 5\n", small))
    cloud.put(HRRR, TERRAIN_KEY, site.feeds.write_terrain().read_bytes())
    for init in (RUN, *(PAST - days * DAY for days in range(1, 9))):
        cloud.put(HRRR, hrrr_key(init, 3), site.feeds.write_precipitation(init, 3).read_bytes())
        cloud.put(GFS, gfs_key(init - 6 * HOUR, 9), site.feeds.write_humidity(init - 6 * HOUR, 9).read_bytes())
        site.feeds.write_observation(init + 3 * HOUR)
    for file in (site.root / "feeds/mrms").rglob("*.gz"):
        cloud.put(MRMS, mrms_key(file.name), file.read_bytes())
    without_credentials(monkeypatch)
    month = "--month", f"{PAST:%Y-%m}", "-c", path

    said = pqpf("train", "--dry-run", *month).stdout
    assert "2025-04-02 to 2025-05-31: 8 of 60 hours are there, 0 in the cache" in said
    assert not (tmp_path / "hrrr/state").exists()
    cloud.exchanges.clear()
    pqpf("train", *month)
    # The cases that are tried first come twice.
    downloads = {e.path: e.size for e in cloud.exchanges if e.size and e.prefix is None and TERRAIN_KEY not in e.path}
    assert f"would download about {sum(downloads.values()) / 1000:.1f} kB" in said

    assert "trained already" in pqpf("train", "--if-due", *month).stdout

    # One epoch on eight days has no hope of passing the gate.
    pqpf("models", "promote", "-c", path)
    assert "1 of width 4" in pqpf("check", "-c", path).stdout
    pqpf("run", "--once", "-c", path)
    (lead,) = json.loads((tmp_path / "hrrr/products" / manifest_key(RUN)).read_text())["leads"]
    assert (lead["method"], lead["gfs_cycle"]) == ("network", f"{RUN - 6 * HOUR:%Y-%m-%dT%H:%M:%SZ}")

"""Everyone gets the same hour from the one source, also after its files have changed or gone."""

import json
import zipfile

import numpy as np
import pytest

from pqpf_core import read_precipitation
from pqpf_core.errors import GapError
from pqpf_core.formats.grib_writing import as_grib_states
from pqpf_core.hours.expiry import expire
from pqpf_core.hours.observations import Storing
from pqpf_core.hours.source import Hours
from pqpf_core.times import DAY, HOUR
from pqpf_core.windows import ForecastKey
from tests.support import grib
from tests.support.containers import Domain, write_cf, write_wrf
from tests.support.sites import PAST, period
from trainer.regression.sampled_hours import sample_hours

DOMAIN = Domain("lambert", 35.3, -109.6)
ONES, RAIN = np.ones(DOMAIN.shape), grib.rain()


@pytest.fixture
def own_site(site):
    """With a model and a radar of its own, in NetCDF."""
    write_wrf(site.root / "terrain", DOMAIN, PAST, {0: 0 * ONES})
    del site.settings["observations"]
    site.configure(
        terrain="terrain",
        precipitation={"url": "in", "pattern": "{init:%Y%m%d%H}.{lead}", "run_every": 6},
        observations={"url": "radar", "pattern": "{valid:%Y%m%d%H}.nc"},
    )
    return site


def write_total(site, run, lead, values):
    return write_wrf(site.root / f"in/{run:%Y%m%d%H}.{lead}", DOMAIN, run, {lead: values})


def write_hour(site, run, lead, values, domain=DOMAIN):
    return write_cf(site.root / f"in/{run:%Y%m%d%H}.{lead}", domain, {run + lead * HOUR: values}, run=run)


def without_header_keys(path, *keys):
    """As the last release stored it."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    about = {key: value for key, value in json.loads(members["about.json"]).items() if key not in keys}
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in (members | {"about.json": json.dumps(about)}).items():
            archive.writestr(name, data)


def test_answer_names_every_file_behind_it(own_site):
    for lead in range(7):
        write_total(own_site, PAST, lead, lead * ONES)
    forecasts = Hours(own_site.config).forecasts
    hour, total = forecasts.get(ForecastKey(PAST, 4)), forecasts.get(ForecastKey(PAST, 6, 3))
    assert ([file.key[-1] for file in hour.files], hour.field.values.mean()) == (["4", "3", "2"], 1)
    assert (sorted(key[-1] for key in total.versions), total.field.values.mean()) == (["2", "3", "4", "5", "6"], 3)


@pytest.mark.parametrize("has_humidity_still", [True, False])
@pytest.mark.parametrize(("lead", "is_earlier_lead_late"), [(3, False), (1, True)])
def test_cached_case_follows_the_lead_before(own_site, lead, is_earlier_lead_late, has_humidity_still):
    def cached_mm():
        cases = Hours(own_site.config).cases
        cases.prepare(ForecastKey(PAST, lead))
        return cases.load(ForecastKey(PAST, lead)).precipitation.values.mean()

    humidity = own_site.feeds.write_humidity(PAST, lead)
    write_total(own_site, PAST, lead, 6 * ONES)
    if not is_earlier_lead_late:
        write_total(own_site, PAST, lead - 1, 0 * ONES)
    assert cached_mm() == 6
    write_total(own_site, PAST, lead - 1, 5 * ONES)
    if not has_humidity_still:
        humidity.unlink()
    assert cached_mm() == pytest.approx(1)


@pytest.mark.long
def test_radar_that_scoring_kept_serves_verify_on_a_wrf_site(own_site):
    site = own_site
    site.configure(scoring={"enabled": True}, training={"keep_inputs": True, "leads": [1]})
    write_total(site, site.run, 1, 2 * ONES)
    radar = write_cf(site.root / f"radar/{site.run + HOUR:%Y%m%d%H}.nc", DOMAIN, {site.run + HOUR: 2 * ONES})
    site.pqpf("run", "--once")
    radar.unlink()
    verify = "verify", *period(site.run, site.run), "--sigmas", "none", "--out", site.root / "report"
    assert "Scored 1 hours" in site.pqpf(*verify).stdout


def test_radar_that_was_kept_without_its_grid_is_found_too(own_site):
    grid = read_precipitation(write_total(own_site, PAST, 1, ONES)).grid
    radar = write_cf(own_site.root / f"radar/{PAST + 3 * HOUR:%Y%m%d%H}.nc", DOMAIN, {PAST + 3 * HOUR: RAIN})
    assert as_grib_states(grid) != grid
    Hours(own_site.config).observations.get(PAST + 3 * HOUR, as_grib_states(grid), storing=Storing.WITH_KEPT_INPUTS)
    (kept,) = own_site.config.paths.kept_inputs.rglob("*.npz")
    without_header_keys(kept, "grid")
    radar.unlink()
    found = Hours(own_site.config).observations.get(PAST + 3 * HOUR, grid)
    np.testing.assert_allclose(found.amounts.values, RAIN, atol=1e-5)


def test_samples_outlive_their_forecasts_while_the_radar_file_grows_but_not_a_change_of_their_hour(own_site):
    site, days = own_site, [PAST - day * DAY for day in (1, 2, 3)]
    site.configure(observations={"pattern": "hourly.nc"})
    observed = {day + HOUR: RAIN for day in days[::-1]}

    def sampled_days():
        write_cf(site.root / "radar/hourly.nc", DOMAIN, observed)
        return [len(day.draws) for day in sample_hours(Hours(site.config), days, PAST + DAY)]

    files = [write_hour(site, day, 1, RAIN) for day in days]
    assert sampled_days() == [1, 1, 1]
    for path in files:
        path.unlink()
    observed[PAST] = RAIN
    assert sampled_days() == [1, 1, 1]
    observed[days[1] + HOUR] = 2 * RAIN
    assert sampled_days() == [1, 0, 1]


def test_sample_without_checksums_serves_while_its_files_are_the_same_or_gone(own_site):
    forecast = write_hour(own_site, PAST, 1, RAIN)
    radar = write_cf(own_site.root / f"radar/{PAST + HOUR:%Y%m%d%H}.nc", DOMAIN, {PAST + HOUR: RAIN})
    sample_hours(Hours(own_site.config), [PAST], PAST + DAY)
    (path,) = own_site.config.paths.cached_samples.rglob("*.npz")
    without_header_keys(path, "observed", "forecasts", "grid")
    forecast.unlink()
    radar.unlink()
    assert len(sample_hours(Hours(own_site.config), [PAST], PAST + DAY)[0].draws) == 1


@pytest.mark.long
def test_verify_scores_a_total_of_which_an_hour_had_no_humidity(site, weights_file):
    site.configure(products={"totals": [6]}, model={"weights": weights_file, "engine": "eager"})
    site.feeds.write_archive(site.run, site.run, range(1, 7))
    site.feeds.write_humidity(site.run, 1).unlink()
    verify = "verify", *period(site.run, site.run), "--total", 6, "--leads", 6, "--sigmas", "none", "--any-weights"
    assert "Scored 1 SIMULATED totals" in site.pqpf(*verify, "--out", site.root / "report").stdout


@pytest.mark.long
@pytest.mark.parametrize("shape", [DOMAIN.shape, (44, 48)])
def test_change_of_grid_in_mid_run_costs_only_the_total_across_it(own_site, shape):
    site, moved = own_site, Domain("lambert", 35.5, -109.6, shape)
    write_wrf(site.root / "terrain", Domain("lambert", 35, -110, (80, 80)), PAST, {0: np.zeros((80, 80))})
    site.configure(precipitation={"run_lengths": [6]}, products={"totals": [3]})
    for lead in range(1, 7):
        domain = moved if lead > 2 else DOMAIN
        write_hour(site, site.run, lead, np.ones(domain.shape), domain)
    assert "bad input" not in site.pqpf("run", "--once", succeeds=None).stderr
    manifest = site.manifest()
    assert (manifest["complete"], [total["lead_hours"] for total in manifest["totals"]]) == (True, [6])
    assert "but the hour before is on" in site.pqpf("status").stdout


def test_download_serves_until_its_object_changes_or_its_hour_is_old(site, cloud):
    cloud.bucket("feed")
    config, key = site.configure(precipitation={"url": "s3://feed"}, products={"totals": [6]}), ForecastKey(site.run, 1)
    path = site.feeds.write_precipitation(site.run, 1)
    name = path.relative_to(site.feeds.root / "graf").as_posix()

    def read():
        cloud.exchanges.clear()
        mean_mm = Hours(config).forecasts.get(key).field.values.mean()
        return mean_mm, sum(each.method == "GET" and each.prefix is None for each in cloud.exchanges)

    for mm in (1, 2):
        cloud.put("feed", name, grib.total(mm * ONES, 0, 1, init=site.run))
        assert [read(), read()] == [(mm, 1), (mm, 0)]
    expire(config, site.run + DAY)
    assert read() == (2, 0)
    expire(config, site.run + 2 * DAY)
    assert list(config.paths.cached_downloads.iterdir()) == []


def test_total_with_an_absent_hour_is_a_gap(own_site):
    for lead in (1, 3):
        write_hour(own_site, PAST, lead, RAIN)
    with pytest.raises(GapError, match="no precipitation"):
        Hours(own_site.config).forecasts.get(ForecastKey(PAST, 3, 3))

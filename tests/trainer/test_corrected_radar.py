"""`observations.upside_down` and `observations.shift_hours`: what is read, and what is never reused."""

import shutil

import numpy as np
import pytest

from daemon.checks.site import run_checks
from pqpf_core.config.schema import Config
from pqpf_core.errors import ConfigError, GapError
from pqpf_core.grids.grid import Grid
from pqpf_core.grids.projections import LatLon
from pqpf_core.hours.observations import Storing
from pqpf_core.hours.source import Hours
from pqpf_core.times import DAY, HOUR
from tests.support import grib
from tests.support.containers import Domain, write_cf
from tests.support.sites import PAST
from trainer.regression.draws import Draws
from trainer.regression.sampled_hours import sample_hours

CORRECTIONS = [{"upside_down": True}, {"shift_hours": 1}, {"shift_hours": -1}]


def test_amounts_and_quality_index_are_turned_over_and_shifted_together(site):
    site.feeds.write_observation(PAST)
    radar_grid = site.feeds._covering(0.02)
    stated = Hours(site.config).observations.get(PAST, radar_grid)
    observations = Hours(site.configure(observations={"upside_down": True, "shift_hours": 1})).observations
    assert observations.files(PAST) == [None, None]
    for _ in ("decoded", "cached"):
        corrected = observations.get(PAST + HOUR, radar_grid)
        assert (corrected.amounts.init_time, corrected.amounts.valid_time) == (PAST + HOUR, PAST + HOUR)
        np.testing.assert_array_equal(corrected.amounts.values, stated.amounts.values[::-1])
        np.testing.assert_array_equal(corrected.quality, stated.quality[::-1])


def test_series_is_turned_over_on_its_own_grid_and_shifted_across_its_files(site):
    domain, last_of_may = Domain("latlon", 45, 7), PAST - HOUR
    hours = {last_of_may: grib.rain(seed=1), PAST: grib.rain(seed=2)}
    for hour, values in hours.items():
        write_cf(site.root / f"radar/{hour:%Y%m}.nc", domain, {hour: values})
    site.settings["observations"] = {"url": "radar", "pattern": "{valid:%Y%m}.nc"}
    observations = Hours(site.configure(observations={"upside_down": True, "shift_hours": 1})).observations
    southern_rows = Grid(LatLon(), 10, 48, 7.0, 45.0, 0.04, 0.04)
    total = observations.get(PAST + HOUR, southern_rows, 2).amounts
    assert total.valid_time == PAST + HOUR
    np.testing.assert_allclose(total.values, sum(hours.values())[::-1][:10], atol=1e-4)
    assert observations.lack(last_of_may) == "no observation"


@pytest.mark.parametrize("storing", [Storing.IN_THE_CACHE, Storing.WITH_KEPT_INPUTS])
@pytest.mark.parametrize("correction", CORRECTIONS)
def test_stored_hour_serves_only_the_correction_that_made_it(site, correction, storing):
    hour, grid = PAST + 3 * HOUR, site.weather.grid
    configs = site.config, site.configure(observations=correction)
    for maker, other in (configs, configs[::-1]):
        shutil.rmtree(maker.state, ignore_errors=True)
        site.feeds.write_observation(hour - maker.observations.shift_hours * HOUR)
        made = Hours(maker).observations.get(hour, grid, storing=storing)
        shutil.rmtree(site.root / "feeds/mrms/20250601")
        np.testing.assert_array_equal(Hours(maker).observations.get(hour, grid).amounts.values, made.amounts.values)
        assert (Hours(maker).observations.lack(hour), Hours(other).observations.lack(hour)) == (None, "no observation")
        with pytest.raises(GapError, match="no observation"):
            Hours(other).observations.get(hour, grid)


@pytest.mark.parametrize("correction", CORRECTIONS)
def test_calibration_sample_serves_only_the_correction_that_made_it(site, correction):
    site.feeds.write_archive(PAST, PAST, [3])
    sample_hours(Hours(site.config), [PAST], PAST + DAY)
    assert Draws(Hours(site.config)).stored(PAST + 3 * HOUR) is not None
    assert Draws(Hours(site.configure(observations=correction))).stored(PAST + 3 * HOUR) is None


def test_caches_without_a_correction_keep_the_names_that_they_were_stored_under():
    config = Config.model_validate(
        {
            "terrain": "/t.grib2",
            "precipitation": {"url": "/in", "pattern": "{init:%Y%m%d%H}.f{lead}"},
            "observations": {"url": "/radar", "pattern": "{valid:%Y%m%d%H}.h5", "upside_down": False, "shift_hours": 0},
        }
    )
    assert (
        Hours(config).observations.stored._path(PAST, Grid(LatLon(), 40, 48, 5.0, 45.0, 0.5, 0.5)).name
        == "00.5a0d7868fff1.npz"
    )
    assert Draws(Hours(config))._folder.name == "794409521847"


def test_check_reads_the_newest_hour_of_a_shifted_radar(site):
    site.feeds.write_run(site.run, [1])
    newest = site.feeds.write_observation(site.run)
    findings = run_checks(site.configure(observations={"shift_hours": 1}))
    (found,) = (finding for finding in findings if finding.subject == "observations")
    assert (found.grade, newest.name in found.text) == ("ok", True)


@pytest.mark.parametrize("hours", [0.5, 4, -4, "1h"])
def test_shift_must_be_a_small_whole_number(site, hours):
    with pytest.raises(ConfigError, match="shift_hours"):
        site.configure(observations={"shift_hours": hours})

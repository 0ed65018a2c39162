"""An hour is a difference only against a total that is known to be sound, live and from the archive alike."""

import netCDF4
import numpy as np
import pytest

from pqpf_core import InputError, read_precipitation
from pqpf_core.hours.source import Hours
from pqpf_core.products.product import read_product
from pqpf_core.times import DAY
from pqpf_core.windows import ForecastKey
from tests.support import grib
from tests.support.containers import Domain, write_wrf

DOMAIN = Domain("lambert", 45, 7)
WET = np.full(DOMAIN.shape, 6.0)
LAYOUTS = {"a file for the run": "{init:%Y%m%d%H}", "a file for each lead": "{init:%Y%m%d%H}.{lead}"}


def deliver(site, layout, totals, *, restarted=False):
    write_wrf(site.root / "terrain", DOMAIN, site.run, {0: 0 * WET})
    pattern = LAYOUTS[layout]
    for part in [{lead: total} for lead, total in totals.items()] if "lead" in pattern else [totals]:
        path = write_wrf(site.root / "in" / pattern.format(init=site.run, lead=min(part)), DOMAIN, site.run, part)
        if restarted:
            with netCDF4.Dataset(path, "a") as file:
                file.START_DATE = file.SIMULATION_START_DATE
                file.SIMULATION_START_DATE = f"{site.run - DAY:%Y-%m-%d_%H:%M:%S}"
    site.configure(terrain="terrain", precipitation={"url": "in", "pattern": pattern, "run_lengths": [max(*totals, 1)]})


def highest_chance(site, lead):
    return np.nanmax(read_product(site.product(lead)).probabilities)


def archived_hour(site, lead):
    return Hours(site.config).forecasts.get(ForecastKey(site.run, lead)).field.values


@pytest.mark.long
@pytest.mark.parametrize("layout", LAYOUTS)
def test_rain_from_before_the_run_is_not_published_as_its_first_hour(site, layout):
    deliver(site, layout, {0: 2 * WET, 1: 2 * WET, 2: 3 * WET})
    site.pqpf("run", "--once")
    assert (highest_chance(site, 1), highest_chance(site, 2)) == (0, 1)
    assert archived_hour(site, 1).max() == 0


@pytest.mark.long
def test_first_hour_is_corrected_when_the_file_of_0_h_comes_after_it(site):
    deliver(site, "a file for each lead", {1: WET})
    assert "without +0 h, its total is taken to start from zero" in site.pqpf("run", "--once").stderr
    deliver(site, "a file for each lead", {0: WET})
    site.pqpf("run", "--once")
    assert highest_chance(site, 1) == 0


@pytest.mark.long
@pytest.mark.parametrize("layout", LAYOUTS)
def test_no_hour_is_taken_from_a_total_that_was_never_written(site, layout):
    deliver(site, layout, {0: 0 * WET, 1: WET, 2: 0 * WET, 3: 2 * WET, 4: 2 * WET})
    site.pqpf("run", "--once", succeeds=None)
    assert [lead for lead in (1, 2, 3, 4) if site.product(lead).exists()] == [1, 4]
    assert highest_chance(site, 4) == 0
    with pytest.raises(InputError, match=r"smaller total at \+2 h than at \+1 h"):
        archived_hour(site, 3)


@pytest.mark.parametrize("written_rows", [0, 25])
def test_several_half_written_totals_in_a_row_do_not_vouch_for_each_other(written_rows, tmp_path):
    half = np.where(np.arange(40)[:, None] < written_rows, WET, 0)
    path = write_wrf(tmp_path / "wrfout", DOMAIN, grib.INIT, {1: WET, 2: half, 3: half, 4: half, 5: WET})
    with pytest.raises(InputError, match=r"smaller total at \+4 h than at \+1 h"):
        read_precipitation(path, lead_hours=5)


def test_few_points_at_which_a_total_fell_are_missing_in_the_next_hour_too(tmp_path):
    holed = WET.copy()
    holed[20, :5] = 0
    hour = read_precipitation(write_wrf(tmp_path / "a", DOMAIN, grib.INIT, {1: WET, 2: holed, 3: WET}), lead_hours=3)
    np.testing.assert_array_equal(hour.values, np.where(holed == 0, np.nan, 0))
    assert "masked 5 points" in hour.notes[0]


def test_fall_of_a_few_thousandths_of_a_millimetre_is_dry():
    hour = read_precipitation(grib.blob(grib.total(WET - 0.004, 0, 2)), previous=grib.blob(grib.total(WET, 0, 1)))
    assert (hour.values.tolist(), hour.notes) == ((0 * WET).tolist(), ())


@pytest.mark.long
@pytest.mark.parametrize("layout", LAYOUTS)
def test_status_says_why_a_restart_without_0_h_never_completes(site, layout):
    deliver(site, layout, {1: WET, 2: 2 * WET}, restarted=True)
    site.pqpf("run", "--once")
    assert {lead: status.state for lead, status in site.status().items()} == {1: "waiting", 2: "published"}
    assert "have the model write +0 h too" in site.pqpf("status").stdout
    deliver(site, layout, {0: WET, 1: WET, 2: 2 * WET}, restarted=True)
    site.pqpf("run", "--once")
    assert (site.manifest()["complete"], highest_chance(site, 1)) == (True, 0)

"""A published total that cannot be made again: withdrawn if it is stale, and left alone if it is sound."""

import shutil
from contextlib import closing
from dataclasses import replace

import pytest

from daemon.planner import Policy, plan
from daemon.state.ledger import Ledger
from daemon.state.records import AvailableModels, Basis, Delivery, Feed, LeadHistory, Snapshot
from pqpf_core import load_calibration, open_product
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.storage.patterns import Times
from pqpf_core.times import DAY, HOUR
from pqpf_core.windows import ForecastKey
from tests.support.sites import PAST
from trainer.simulator.feeds import Feeds
from trainer.simulator.weather import Weather


@pytest.fixture
def published(site):
    """A run of six hours is out in every format, with two totals of 3 hours and one of 6."""
    site.run -= DAY
    site.configure(
        precipitation={"run_lengths": [6], "run_every": 6},
        products={"totals": [3, 6], "formats": ["grib2", "netcdf", "zarr"]},
        service={"lookback": "3d"},
    )
    site.inputs = {lead: site.feeds.write_precipitation(site.run, lead) for lead in range(1, 7)}
    site.pqpf("run", "--once")
    assert windows(site, "totals") == [(3, 3), (6, 3), (6, 6)]
    return site


def windows(site, listed_under):
    return [(total["lead_hours"], total["period_hours"]) for total in site.manifest().get(listed_under, ())]


def files_of(site, total):
    return [site.root / "products" / file["key"] for file in total["products"]]


def correct_an_hour_after_its_neighbour_has_gone(site):
    site.inputs[1].unlink()
    Feeds(Weather(site.weather.grid, seed=5), site.feeds.root).write_precipitation(site.run, 2)


@pytest.mark.long
def test_stale_total_is_withdrawn_with_its_reason_and_comes_back_when_it_can_be_made(published):
    site = published
    first, sound, longer = site.manifest()["totals"]
    stale_files = files_of(site, first) + files_of(site, longer)
    assert {".grib2", ".idx", ".nc"} <= {path.suffix for path in stale_files}
    assert any(".zarr/" in str(path) for path in stale_files)
    correct_an_hour_after_its_neighbour_has_gone(site)
    said = site.pqpf("run", "--once", succeeds=False).stderr

    assert (site.manifest()["totals"], windows(site, "withdrawn")) == ([sound], [(3, 3), (6, 6)])
    assert [path for path in stale_files if path.exists()] == []
    assert all(path.exists() for path in files_of(site, sound))
    with pytest.warns(UserWarning, match="withdrawn"):
        assert open_product(site.product(6).parent, total=3).sizes["lead"] == 1
    reason = site.manifest()["withdrawn"][0]["reason"]
    assert "+1 h: the forecast has gone from precipitation.url" in reason
    assert [reason in line for line in said.splitlines() if "total withdrawn" in line] == [True, True]
    assert f"+3 h failed: withdrawn: {reason}" in site.pqpf("status").stdout

    site.feeds.write_precipitation(site.run, 1)
    site.pqpf("run", "--once")
    assert windows(site, "totals") == [(3, 3), (6, 3), (6, 6)]
    assert "withdrawn" not in site.manifest()
    hour, total = (open_product(path).probability for path in (site.product(2), site.product(3, hours=3)))
    assert not (total.values < hour.values).any()


@pytest.mark.long
def test_withdrawal_that_a_kill_cut_short_is_finished_at_the_next_start(published):
    site = published
    stale_files = files_of(site, site.manifest()["totals"][0])
    correct_an_hour_after_its_neighbour_has_gone(site)
    with closing(Ledger(site.config.state)) as ledger:
        ledger.note_withdrawn(ForecastKey(site.run, 3, 3), "from before the kill")
    stale_files[0].unlink()
    site.pqpf("run", "--once", succeeds=False)
    assert site.manifest()["withdrawn"][0] == {"lead_hours": 3, "period_hours": 3, "reason": "from before the kill"}
    assert [path for path in stale_files if path.exists()] == []


def test_sound_total_stays_done_after_its_inputs_have_gone(published, calibration_file):
    site, before = published, published.manifest()
    shutil.rmtree(site.feeds.root / "graf")
    (site.feeds.root / "graf").mkdir()
    # The first has every total looked at again, and the second would improve one of them.
    site.configure(humidity={"wait": "5min"})
    CalibrationStore(site.config.state).add(load_calibration(calibration_file).model_copy(update={"period_hours": 6}))
    assert "total kept as it is" in site.pqpf("run", "--once").stderr
    assert site.manifest() == before
    assert "failed:" not in site.pqpf("status").stdout


def test_total_that_is_out_does_not_wait_for_an_hour_whose_lead_before_has_gone():
    files = [Delivery(f"{n}", "", Times(PAST, PAST + n * HOUR), Feed.PRECIPITATION, 10 + n, PAST) for n in (2, 3)]
    total, policy = ForecastKey(PAST, 3, 3), Policy(0 * HOUR, HOUR, HOUR, HOUR, 3, totals=[3])
    leads = {
        ForecastKey(PAST, 1): LeadHistory(Basis(1, None), stored_serial=1),
        ForecastKey(PAST, 2): LeadHistory(Basis(2, None), stored_serial=2, needs_previous=12),
        ForecastKey(PAST, 3): LeadHistory(Basis(13, None), stored_serial=5),
    }
    snapshot = Snapshot(files, leads)
    assert plan(snapshot, AvailableModels(), policy, PAST + HOUR).totals[total].reason == "needs +2 h"
    with_total = replace(snapshot, leads=leads | {total: LeadHistory(Basis(3, None), stored_serial=4)})
    assert [job.product for job in plan(with_total, AvailableModels(), policy, PAST + HOUR).jobs] == [total]

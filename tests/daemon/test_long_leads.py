"""Leads beyond +48 h, from the files to everything that reads their products. The weather is simulated."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from daemon.viewer.overview import overview
from pqpf_core import ConfigError, Method, forecast_reference, forecast_regression, load_calibration, open_product
from pqpf_core.inference.best_method import BestMethod
from pqpf_core.method.conditions import Condition
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.models.model import open_model
from pqpf_core.products.product_store import ProductStore
from pqpf_core.products.reading.timeline import CURRENT, Timelines
from pqpf_core.storage import open_store
from pqpf_core.times import DAY, HOUR
from tests.support.grib import INIT
from tests.support.products import write_run
from tests.support.sites import PAST, TINY, period, simulated_hour
from trainer.running_scores.catching_up import score_what_fell
from trainer.running_scores.store import ScoreStore


def at_lead(lead, run=INIT):
    return replace(simulated_hour()[0], init_time=run, valid_time=run + lead * HOUR)


def test_run_lengths_reach_120_and_the_default_training_leads_follow(site):
    assert site.config.training.leads == tuple(range(3, 49, 3))
    assert site.configure(precipitation={"run_lengths": [120, 15]}).training.leads == tuple(range(3, 121, 3))
    assert site.configure(training={"leads": [6]}).training.leads == (6,)
    with pytest.raises(ConfigError, match="less than or equal to 120"):
        site.configure(precipitation={"run_lengths": [121]})


@pytest.mark.long
def test_files_beyond_the_run_lengths_get_no_product_and_are_mentioned_once(site):
    site.configure(precipitation={"run_lengths": [2]})
    for lead in (1, 2, 48, 49, 72):
        site.feeds.write_precipitation(site.run, lead)
    said = site.pqpf("run", "--once").stderr + site.pqpf("run", "--once").stderr
    assert [lead["lead_hours"] for lead in site.manifest()["leads"]] == [1, 2, 48]
    assert said.count("has files up to +72 h, but products end at +48 h") == 1


def test_lead_beyond_the_fit_says_so_and_takes_the_last_known_coefficients(calibration_file, weights_file):
    calibration = load_calibration(calibration_file).model_copy(update={"longest_lead_hours": 48})
    within, beyond = (forecast_regression(at_lead(lead), calibration) for lead in (48, 120))
    np.testing.assert_array_equal(beyond.probabilities, within.probabilities)
    assert (within.fitted_up_to_hours, within.notes, beyond.fitted_up_to_hours) == (None, (), 48)
    assert "fitted on leads up to +48 h" in beyond.notes[0]

    _, humidity, terrain = simulated_hour(lead=60)
    model = open_model(weights_file)
    made = BestMethod("eager")(Method.NETWORK, at_lead(60), terrain=terrain, humidity=humidity, model=model)
    assert made.fitted_up_to_hours == 6


def test_released_pooled_networks_are_told_a_lead_as_they_were_trained():
    assert Condition(48, 12).encoded()[:2] == pytest.approx([2, 1.3])


def test_current_forecast_finds_an_old_long_run_behind_a_short_one_with_or_without_a_configuration(tmp_path):
    store = open_store(str(tmp_path))
    for age, leads in ((55, [1, 2]), (60, [60, 61, 70])):
        run = INIT - age * HOUR
        write_run(store, [forecast_reference(at_lead(lead, run)) for lead in leads], leads[-1])
    for timelines in (Timelines(ProductStore(store), clock=lambda: INIT, longest_lead=hours) for hours in (72, None)):
        assert [lead.key.valid_time for lead in timelines.of(CURRENT).leads] == [INIT + n * HOUR for n in (1, 10)]


@pytest.mark.long
def test_run_of_72_hours_reaches_totals_zarr_places_scores_and_the_viewer(site, calibration_file):
    site.run -= 3 * DAY
    config = site.configure(
        precipitation={"run_lengths": [72], "run_every": 6},
        products={"totals": [24], "formats": ["grib2", "zarr"]},
        service={"lookback": "5d"},
    )
    CalibrationStore(config.state).add(load_calibration(calibration_file).model_copy(update={"longest_lead_hours": 48}))
    for lead in range(1, 73):
        site.feeds.write_precipitation(site.run, lead)
    site.feeds.write_observation(site.run + 70 * HOUR)
    site.pqpf("run", "--once")

    manifest = site.manifest()
    assert (manifest["complete"], len(manifest["leads"]), manifest["totals"][-1]["lead_hours"]) == (True, 72, 72)
    assert ("fitted_up_to_hours" in site.record(48), site.record(49)["fitted_up_to_hours"]) == (False, 48)
    stored = xr.open_zarr(site.root / "products" / manifest["zarr"]["key"], chunks=None)
    np.testing.assert_allclose(stored.probability[71], open_product(site.product(72)).probability, atol=1e-6)
    assert (stored.valid_time[71] - stored.init_time, stored.method[71]) == (np.timedelta64(72, "h"), "regression")

    lat, lon = site.weather.grid.position(32, 40)
    point = json.loads(site.pqpf("point", lat, lon, "--json").stdout)
    assert len(point["hours"]) == 72
    assert any("fitted up to +48 h" in caution and "23 more" in caution for caution in point["cautions"])
    assert "+67" in site.pqpf("status").stdout
    assert overview(ProductStore(config.store(config.products.url)), config)["last_lead"] == 72

    score_what_fell(config, None, site.run + 73 * HOUR)
    days = ScoreStore(config.state).since(site.run.date())
    assert [sums.lineup.lead_hours for day in days for sums in day.sums()] == [70]


@pytest.mark.long
def test_calibration_training_and_verification_take_the_long_leads(site):
    site.feeds.write_archive(PAST - 16 * DAY, PAST + 12 * HOUR, [6, 72], every=12)
    training = TINY | {"leads": [6, 72], "run_every": 12, "max_epochs": 1, "recipe": "pooled", "batch_size": 8}
    config = site.configure(precipitation={"run_lengths": [72], "run_every": 6}, training=training)
    site.pqpf("calibrate", "--end", "2025-05-31", "--days", 14)
    assert CalibrationStore(config.state).newest().calibration.longest_lead_hours == 72
    site.pqpf("train", "--month", "2025-06")
    assert json.loads(site.pqpf("models", "list", "--json").stdout)[0]["leads"] == [6, 72]

    arguments = *period(PAST, PAST + 12 * HOUR), "--model", "2025-06", "--sigmas", "none"
    site.pqpf("verify", *arguments, "--out", site.root / "report")
    with (site.root / "report/scores.csv").open() as file:
        scored = {(row["method"], row["lead"]) for row in csv.DictReader(file)}
    assert scored == {(method, lead) for method in Method for lead in ("6", "72")}

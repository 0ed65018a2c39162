import csv
import re
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
import xarray as xr

from pqpf_core import InputError, load_weights
from pqpf_core.errors import GapError
from pqpf_core.hours import observations
from pqpf_core.hours.source import Hours
from pqpf_core.times import DAY, HOUR
from tests.support.sites import PAST, SimulatedSite, period
from trainer.data.gaps import Gaps
from trainer.hindsight import ModelHistory
from trainer.verification.climatology import Climatology
from trainer.verification.period import Verifier
from trainer.verification.scorecard import Scorecard
from trainer.verification.statistics import Stratum


def rows(path, **where):
    return [row for row in csv.DictReader(path.open()) if all(row[key] == value for key, value in where.items())]


def score(config, first, last, **options):
    with Gaps(config.state / "gaps.csv") as gaps:
        return Verifier(config, ModelHistory.of(config), sigmas=(), **options).score(first, last, gaps).card


@pytest.mark.long
def test_reference_on_the_real_cases_gives_the_known_brier_scores(site, data):
    site.configure(products={"thresholds": [0.25, 1, 5, 10]})
    card, spring = Scorecard((0.25, 1, 5, 10)), (datetime(2005, 4, 25, tzinfo=UTC), datetime(2005, 6, 3, tzinfo=UTC))
    for model in ("wrf2caps", "wrf4ncar", "wrf4ncep"):
        card += score(site.use_real_cases(data, model), *spring)
    assert (card.cases, len(card.days)) == (27, 9)
    found = [Stratum(card, [24], threshold).scores("reference").brier for threshold in card.thresholds_mm]
    assert found == pytest.approx([0.07589, 0.03375, 0.00713, 0.00272], abs=5e-6)


@pytest.mark.long
def test_network_beats_the_best_sigma_on_held_out_simulated_days_and_by_more_in_rough_terrain(weights_file, tmp_path):
    site, out, first = SimulatedSite(tmp_path, (96, 192)), tmp_path / "report", PAST + 100 * DAY
    weights = load_weights(weights_file)
    weights.describing(data_end=PAST + 66 * DAY, simulated=True).save(tmp_path / "<b>.safetensors")
    site.configure(
        precipitation={"run_every": 24}, model={"weights": "<b>.safetensors"}, products={"thresholds": [0.25, 1, 5]}
    )
    site.feeds.write_archive(first, first + 39 * DAY, [6], every=24)
    site.feeds.write_humidity(first, 6).unlink()
    assert "39 SIMULATED hours" in site.pqpf("verify", *period(first, first + 40 * DAY), "--out", out).stdout

    for threshold in ("0.25", "1", "5"):
        gains = {
            row["terrain"]: row for row in rows(out / "differences.csv", against="best sigma", threshold=threshold)
        }
        assert float(gains["all"]["low"]) > 0
        assert float(gains["rough"]["gain"]) > float(gains["smooth"]["gain"]) > 0
    table = rows(out / "scores.csv")
    assert list(table[0])[:7] == ["method", "lead", "threshold", "terrain", "n", "brier", "bss"]
    assert len(table) == 18
    assert [row["n"] for row in table[:9]] == [row["n"] for row in table[9:]]
    assert float(table[0]["crps_mm"]) < float(table[9]["crps_mm"])
    assert [row["cause"] for row in rows(out / "gaps.csv")] == ["no humidity", "no file of this run"]

    page = (out / "report.html").read_text()
    assert "SIMULATED." in page
    assert "&lt;b&gt;.safetensors" in page
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))
    assert page.count("<img") == len(list(out.glob("*.png"))) == 9


@pytest.mark.long
def test_without_weights_the_reference_is_scored_alone_against_a_built_climatology(site, tmp_path):
    site.configure(products={"thresholds": [0.25, 900]})
    site.feeds.write_archive(PAST, PAST + 11 * DAY, [6], every=24)
    built = site.pqpf("climatology", *period(PAST, PAST + 12 * DAY), "--sigma", "0", "--out", tmp_path / "climate.nc")
    assert "1 of 288 months and hours, from 12" in built.stdout
    wet = np.mean([site.weather.observed(PAST + day * DAY + 6 * HOUR) >= 0.25 for day in range(12)], axis=0)
    with Climatology(tmp_path / "climate.nc", [0.25, 7]) as climatology:
        chances = climatology.at(PAST + 6 * HOUR, site.weather.grid)
        assert np.isnan(climatology.at(PAST, site.weather.grid)).all()
    np.testing.assert_allclose(chances[0, :30], wet[:30], atol=1e-6)
    assert np.isnan([chances[0, -1, -1], chances[1, 0, 0]]).all()

    options = "--out", tmp_path / "report", "--climatology", tmp_path / "climate.nc", "--sigmas", "none"
    site.pqpf("verify", *period(PAST, PAST + 2 * DAY), *options)
    light, impossible = rows(tmp_path / "report/scores.csv", terrain="all")
    assert (light["method"], light["bss_against"]) == ("reference", "climatology")
    assert (impossible["brier"], impossible["bss"]) == ("0", "")


@pytest.mark.parametrize(
    "change",
    [
        lambda ds: ds,
        lambda ds: ds.drop_vars(["month", "hour", "latitude", "longitude"]),
        lambda ds: ds.isel(y=slice(None, None, -1), threshold=[1, 0]),
        lambda ds: ds.transpose("month", "hour", "threshold", "y", "x").sel(month=[5, 6]),
        lambda ds: ds.assign(climo_prob=(100 * ds.climo_prob).assign_attrs(units="%")),
    ],
)
def test_users_climatology_is_read_the_same_in_any_form(site, change, tmp_path):
    grid = site.weather.grid
    chances = np.random.default_rng(0).random((2, 12, 24, *grid.shape), np.float32)
    place = dict(zip(("latitude", "longitude"), ((("y", "x"), values) for values in grid.latlon()), strict=True))
    labels = {"threshold": np.float32([0.25, 1]), "month": range(1, 13), "hour": range(24)}
    change(xr.Dataset({"climo_prob": ((*labels, "y", "x"), chances)}, labels | place)).to_netcdf(tmp_path / "c.nc")
    with Climatology(tmp_path / "c.nc", [0.25, 1]) as climatology:
        np.testing.assert_allclose(climatology.at(PAST + 7 * HOUR, grid), chances[:, 5, 7], atol=1e-6)
        with pytest.raises(InputError, match="not the forecast's grid"):
            climatology.at(PAST, replace(grid, nx=81))


def test_each_observed_hour_is_decoded_once_for_all_leads_and_again_when_it_changes(site, monkeypatch):
    decoded, read = [], observations.read_observation
    monkeypatch.setattr(
        observations, "read_observation", lambda *a, **k: decoded.append(k["valid_time"]) or read(*a, **k)
    )
    site.feeds.write_archive(PAST, PAST + 12 * HOUR, [6, 12, 18])
    assert score(site.config, PAST, PAST + 12 * HOUR).cases == 9
    Hours(site.config).observations.get(PAST + 6 * HOUR, site.weather.grid).for_training()
    assert len(decoded) == len(set(decoded)) == 5

    replace(site.feeds, weather=replace(site.weather, seed=1)).write_observation(PAST + 6 * HOUR)
    Hours(site.config).observations.stored.paths(PAST + 12 * HOUR)[0].write_bytes(b"damaged")
    score(site.config, PAST, PAST + 12 * HOUR)
    assert decoded[5:] == [PAST + 6 * HOUR, PAST + 12 * HOUR]


def test_verification_trusts_less_than_training_and_missing_is_never_dry(site):
    site.feeds.write_observation(PAST)
    observation = Hours(site.config).observations.get(PAST, site.weather.grid)
    quality = np.nan_to_num(observation.quality).astype(float).round(2)
    assert {0, 0.01, 0.02, 0.49, 0.5} <= set(quality.ravel())
    assert (np.isnan(observation.for_verification().values) == (quality < 0.5)).all()
    assert (np.isnan(observation.for_training().values) == (quality <= 0.01)).all()

    site.feeds.write_observation(PAST + HOUR)
    next((site.root / "feeds/mrms").rglob("*Quality*-010000*")).unlink()
    with pytest.raises(GapError, match="no quality index"):
        Hours(site.config).observations.get(PAST + HOUR, site.weather.grid)


def test_period_without_observations_is_a_clear_refusal(site, tmp_path):
    site.feeds.write_run(PAST, [1, 2])
    refusal = site.pqpf("verify", *period(PAST, PAST), "--out", tmp_path / "report", succeeds=False)
    assert "nothing could be scored: 2 x no observation" in refusal.stderr

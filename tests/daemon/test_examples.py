"""The example configurations, on files as those models and radars write them."""

import csv
import json
import shutil
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from pqpf_core import Field, forecast_reference, load_config
from pqpf_core.hours.source import Hours
from pqpf_core.products.manifest import manifest_key
from pqpf_core.times import DAY, HOUR, hours_between
from tests.support import grib, pqpf
from tests.support.containers import Domain, write_cf, write_odim, write_wrf
from tests.support.sites import PAST, period
from trainer.simulator.weather import simulated_grid

EXAMPLES = Path(__file__).parents[2] / "docs/examples"
ANY_AGE = '[service]\nlookback = "36500d"\n'


def example(name, folder, *edits):
    text = (EXAMPLES / name).read_text()
    for old, new in edits:
        assert old in text
        text = text.replace(old, new)
    (folder / "pqpf.toml").write_text(text + ANY_AGE)
    return folder / "pqpf.toml"


def brier_scores(report):
    with (report / "scores.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["terrain"] == "all"]
    return {(row["method"], int(row["lead"]), float(row["threshold"])): float(row["brier"]) for row in rows}


@pytest.mark.long
def test_harmonie_with_odim_radar_serves_and_verifies(tmp_path):
    config, domain = example("harmonie.toml", tmp_path, ("auto = true", "auto = false")), Domain("lambert", 55, 8)
    grid = domain.grib_keys() | {"gridDefinitionTemplateNumber": 33}
    at_the_ground = {"typeOfFirstFixedSurface": 103, "scaleFactorOfFirstFixedSurface": 0}
    (tmp_path / "orography.grib2").write_bytes(grib.terrain(np.zeros(domain.shape), grid))
    (tmp_path / "harmonie").mkdir()
    for lead, total_mm in ((1, 3), (2, 3.6)):
        parts = (
            grib.total(
                np.full(domain.shape, total_mm / 3),
                0,
                lead,
                grid,
                init=PAST,
                parameterNumber=number,
                **at_the_ground,
                scaledValueOfFirstFixedSurface=0,
            )
            for number in (65, 66, 75)
        )
        (tmp_path / f"harmonie/fc{PAST:%Y%m%d%H}+{lead:03}grib2").write_bytes(b"".join(parts))
        valid = PAST + lead * HOUR
        radar = Domain("equal area", 54.5, 7, (300, 360), 1000)
        write_odim(
            tmp_path / f"radar/{valid:%Y%m%d}/comp.acrr.{valid:%Y%m%d%H%M}.h5", radar, valid, np.full(radar.shape, 2.0)
        )
    pqpf("run", "--once", "-c", config)
    assert len(list(tmp_path.glob("products/**/*.grib2"))) == 2
    pqpf("verify", "-c", config, *period(PAST, PAST), "--sigmas", "none", "--out", tmp_path / "report")
    # The model has 3 mm and then 0.6 mm, where 2 mm fell in each hour.
    scores = brier_scores(tmp_path / "report")
    found = [scores["reference", lead, threshold] for lead in (1, 2) for threshold in (0.25, 1, 2.5)]
    assert found == pytest.approx([0, 0, 1, 0, 1, 0], abs=1e-6)


def test_hour_that_ends_at_midnight_is_found_in_either_months_file(tmp_path):
    config, domain = load_config(example("wrf.toml", tmp_path)), Domain("lambert", 45, 7)
    hours = hours_between(PAST - HOUR, PAST + HOUR)
    for split in (1, 2):
        for month, own in (("202505", hours[:split]), ("202506", hours[split:])):
            write_cf(tmp_path / f"radar/{month}.nc", domain, dict.fromkeys(own, grib.rain()))
        source = Hours(config).catalogue.radar
        assert [file.hour for file in source.between(PAST - DAY, PAST + DAY)] == hours
        assert sorted(file.hour for file in source.everything()) == hours


@pytest.mark.long
def test_wrf_with_german_radar_calibrates_serves_and_verifies_without_any_grib_input(data, tmp_path):
    """The radar of two hours earlier stands in for the model, so this shows the plumbing and no model's skill."""
    config = example("wrf.toml", tmp_path, ('"{valid:%Y%m}.nc"', '"hourly.nc"'), ("[36]", "[6]"), ("auto = true", ""))
    (tmp_path / "radar").mkdir()
    shutil.copy(data / "radolan2018/hourly.nc", tmp_path / "radar")
    domain, first = Domain("lambert", 50.1, 8.2, (72, 90), 2000), datetime(2018, 5, 10, 6, tzinfo=UTC)
    lat, lon = (xr.DataArray(each, dims=("y", "x")) for each in domain.latlon())
    radar = xr.load_dataset(data / "radolan2018/hourly.nc").precipitation.sel(lat=lat, lon=lon, method="nearest")
    runs = hours_between(first, first + 10 * DAY, every=6)
    for run in runs:
        hours = [radar.sel(time=(run + (lead - 2) * HOUR).replace(tzinfo=None)).fillna(0) for lead in range(1, 7)]
        totals = dict(enumerate(np.cumsum([0 * hours[0], *hours], axis=0)))
        write_wrf(
            tmp_path / f"wrf/{run:%Y%m%d%H}/wrfout_d01_{run:%Y-%m-%d_%H:%M:%S}", domain, run, totals, bucket_mm=20
        )
    write_wrf(tmp_path / "geo_em.d01.nc", domain, first, {0: np.zeros(domain.shape)})

    assert "read " + str(tmp_path / "radar/hourly.nc") in pqpf("check", "-c", config).stdout
    assert "was accepted" in pqpf("calibrate", "-c", config, "--end", "2018-05-16", "--days", 6).stdout
    pqpf("verify", "-c", config, *period(runs[23], runs[-2]), "--sigmas", "none", "--out", tmp_path / "report")
    rows = list(csv.DictReader((tmp_path / "report/scores.csv").open()))
    briers = {}
    for method in ("regression", "reference"):
        own = [row for row in rows if (row["method"], row["threshold"], row["terrain"]) == (method, "0.25", "all")]
        frequencies, by_lead = (np.array([float(row[name]) for row in own]) for name in ("observed_frequency", "brier"))
        briers[method] = by_lead.sum()
        assert briers[method] < (frequencies * (1 - frequencies)).sum()
    assert briers["regression"] < briers["reference"]

    # Rain lasts, so it would have skill in the wrong hour too. The reference must score as these very hours do.
    grid, reported = replace(simulated_grid(*domain.shape), dx=2000, dy=2000), brier_scores(tmp_path / "report")
    for lead in (1, 6):
        errors = []
        for run in runs[23:-1]:
            forecast, observed = (radar.sel(time=(run + n * HOUR).replace(tzinfo=None)) for n in (lead - 2, lead))
            hour = Field(forecast.fillna(0).to_numpy(), grid, run, run + lead * HOUR)
            chance = forecast_reference(hour, thresholds_mm=[0.25]).probabilities[0]
            errors.append(chance - (observed >= 0.25).where(observed.notnull()).to_numpy())
        assert reported["reference", lead, 0.25] == pytest.approx(np.nanmean(np.square(errors)), rel=1e-3)

    for run in runs[:-1]:
        shutil.rmtree(tmp_path / f"wrf/{run:%Y%m%d%H}")
    pqpf("run", "--once", "-c", config)
    manifest = json.loads((tmp_path / "products" / manifest_key(runs[-1])).read_text())
    assert (manifest["complete"], [lead["method"] for lead in manifest["leads"]]) == (True, 6 * ["regression"])

import shutil
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from pqpf_core import InputError, read_humidity, read_precipitation
from pqpf_core.hours.case_files import CaseFiles, Inputs
from pqpf_core.hours.expiry import expire
from pqpf_core.hours.source import Hours
from pqpf_core.inputs.humidity import humidity_on
from pqpf_core.site import Site
from pqpf_core.storage.packed_maps import PackedMap
from pqpf_core.times import DAY, HOUR, next_month
from pqpf_core.training_windows import training_windows
from pqpf_core.windows import ForecastKey
from tests.support import grib
from tests.support.sites import PAST
from trainer.data.days import split_days
from trainer.data.gaps import Gaps
from trainer.data.inventory import load_case, prepare_cases
from trainer.data.wanted import wanted_hours


def build(config, month=PAST):
    with Gaps(config.state / "gaps.csv") as gaps:
        hours = Hours(config)
        return prepare_cases(hours, wanted_hours(hours, training_windows(month), config.training.leads), gaps), gaps


@pytest.fixture
def decoded(monkeypatch):
    keys, read = [], Site.find_precipitation
    monkeypatch.setattr(
        Site,
        "find_precipitation",
        lambda site, arrival, **more: keys.append(arrival.key) or read(site, arrival, **more),
    )
    return keys


def test_windows_are_those_of_the_paper():
    assert [((PAST - w.start).days, (PAST - w.end).days) for w in training_windows(PAST)] == [
        (60, 0),
        (365, 305),
        (425, 365),
        (730, 670),
    ]


@given(st.sets(st.dates(date(2023, 1, 1), date(2025, 12, 31)), min_size=4, max_size=240))
def test_every_day_has_exactly_one_use_and_the_newest_test(found):
    days = split_days(found)
    assert sorted(days.training + days.validation + days.test) == sorted(found)
    assert len(days.training) >= len(days.validation) >= 1
    assert max(days.training + days.validation) < min(days.test)


def test_only_six_hourly_runs_valid_inside_a_window_are_taken_and_gaps_are_reported(site):
    site.configure(training={"leads": [6]})
    inside = [PAST - 730 * DAY - 6 * HOUR, PAST - 60 * DAY - 6 * HOUR, PAST - 12 * HOUR]
    outside = [PAST - 60 * DAY - 12 * HOUR, PAST - 6 * HOUR, PAST - 9 * HOUR, PAST - 200 * DAY]
    for run in (*inside, *outside, PAST - 2 * DAY, PAST - 3 * DAY):
        site.feeds.write_archive(run, run, [6], every=1)
    site.feeds.write_precipitation(PAST - 2 * DAY, 6).write_text("<html>Slow down</html>")
    site.feeds.write_observation(PAST - 3 * DAY + 6 * HOUR).unlink()
    inventory, gaps = build(site.config)
    assert inventory.keys == [ForecastKey(run, 6) for run in inside]
    assert [(window.cases, window.gaps) for window in inventory.windows] == [(2, 238), (0, 240), (0, 240), (1, 239)]
    assert gaps.counts["no observation"] == sum("Slow down" in cause for cause in gaps.counts) == 1


@pytest.mark.long
def test_cache_is_built_incrementally_reused_next_month_and_pruned(site, decoded):
    site.configure(training={"leads": [6]})
    runs = [PAST - 50 * DAY, PAST - 2 * DAY, PAST - DAY]
    for run in runs:
        site.feeds.write_archive(run, run, [6])
    build(site.config)
    assert len(decoded) == 3

    site.feeds.write_archive(PAST + DAY, PAST + DAY, [6])
    replace(site.feeds, weather=replace(site.weather, seed=1)).write_precipitation(runs[1], 6)
    inventory, _ = build(site.config, next_month(PAST))
    assert (len(inventory.keys), [key[:8] for key in decoded[3:]]) == (3, ["20250602", "20250530"])

    (stranger := site.config.state / "cache/cases/notes.txt").write_text("not ours")
    expire(site.config, next_month(PAST), training_month=next_month(PAST))
    for kind in ("cases", "observations"):
        assert sorted(p.name for p in (site.config.state / "cache" / kind).glob("2*")) == [
            "20250530",
            "20250531",
            "20250602",
        ]
    assert stranger.exists()


@pytest.mark.parametrize("kind", grib.grids((40, 48)))
def test_stored_case_gives_exactly_the_fields_that_the_service_would_use(kind, site):
    rain = read_precipitation(grib.blob(grib.total(grib.rain(), grid=grib.grids((40, 48))[kind])))
    world = np.random.default_rng(0).uniform(0, 100, (181, 360))
    humidity = read_humidity(grib.blob(grib.humidity(world, 12, grib.latlon(world.shape, -90, 0, 1))), rain.valid_time)
    CaseFiles(site.config).keep(Inputs(rain, humidity))
    stored_rain, stored_humidity = CaseFiles(site.config).load(ForecastKey(rain.init_time, 12))
    assert (stored_rain.checksum(), stored_rain.precision) == (rain.checksum(), rain.precision)
    assert humidity_on(stored_humidity, rain.grid).checksum() == humidity_on(humidity, rain.grid).checksum()
    assert np.isnan(stored_humidity.values).mean() > 0.99


@given(arrays(np.float32, array_shapes(min_dims=2, max_dims=2, max_side=24), elements=st.floats(width=32)))
def test_packed_map_gives_every_bit_back(values):
    assert PackedMap.of(values).values().tobytes() == values.tobytes()


def test_packed_map_of_noise_gives_every_bit_back():
    noise = np.random.default_rng(0).normal(size=(400, 500)).astype(np.float32)
    assert PackedMap.of(noise).values().tobytes() == noise.tobytes()


def test_real_case_takes_no_more_room_than_its_message_of_precipitation(data, hrrr_hour, site):
    rain = read_precipitation(hrrr_hour)
    humidity = read_humidity(data / "hrrr-case/gfs.redated.f012.grib2", rain.valid_time)
    message = list(grib.split(hrrr_hour.read_bytes()))[1]
    assert len(CaseFiles(site.config).encode(Inputs(rain, humidity))) < len(message)


@pytest.mark.long
def test_kept_hour_is_a_gap_under_other_field_settings(site):
    site.configure(training={"leads": [3], "keep_inputs": True}, service={"lookback": "36500d"})
    site.feeds.write_archive(PAST - DAY, PAST - DAY, [3])
    site.pqpf("run", "--once")
    shutil.rmtree(site.root / "feeds/graf" / f"{PAST - DAY:%Y%m%d}")
    assert len(build(site.config)[0].keys) == 1
    in_metres = {"discipline": 0, "category": 1, "number": 8, "scale": 1000}
    inventory, gaps = build(site.configure(precipitation={"field": in_metres}))
    assert (inventory.keys, gaps.counts["kept with another precipitation.field"]) == ([], 1)


@pytest.mark.long
def test_cached_case_is_not_used_for_another_feed_or_a_longer_humidity_delay(site):
    site.feeds.write_archive(PAST - DAY, PAST - DAY, [6])
    assert len(build(site.configure(training={"leads": [6]}))[0].keys) == 1
    assert build(site.configure(humidity={"delay": "3h"}))[0].keys == []
    assert len(build(site.configure(humidity={"delay": "0h"}))[0].keys) == 1
    assert build(site.configure(precipitation={"url": "feeds/mrms"}))[0].keys == []


def test_hour_that_could_not_be_published_is_a_gap(site):
    site.feeds.write_archive(PAST - DAY, PAST - DAY, [6])
    only_border = np.pad(np.full((32, 48), np.nan), 16)
    site.feeds.write_precipitation(PAST - DAY, 6).write_bytes(grib.total(only_border, 5, 6, init=PAST - DAY))
    inventory, gaps = build(site.configure(training={"leads": [6]}))
    assert inventory.keys == []
    assert any("no amount inside" in cause for cause in gaps.counts)


def test_damaged_case_is_made_again_or_named(site):
    site.configure(training={"leads": [6]})
    site.feeds.write_archive(PAST - DAY, PAST - DAY, [6])
    (key,), hours = build(site.config)[0].keys, Hours(site.config)
    path, expected = hours.cases.files.find(key).path, load_case(Hours(site.config), site.weather.grid, key)

    def damage():
        path.write_bytes(path.read_bytes()[:900] + bytes(100) + path.read_bytes()[1000:])

    damage()
    np.testing.assert_array_equal(
        load_case(Hours(site.config), site.weather.grid, key).precipitation_mm, expected.precipitation_mm
    )
    damage()
    shutil.rmtree(site.root / "feeds/graf" / f"{key.init_time:%Y%m%d}")
    with pytest.raises(InputError, match="train again to go on without it"):
        load_case(Hours(site.config), site.weather.grid, key)
    assert build(site.config)[0].keys == []


@pytest.mark.long
def test_service_keeps_what_training_needs_even_without_weights(site):
    site.configure(training={"leads": [3], "keep_inputs": True}, service={"lookback": "36500d"})
    run = PAST - DAY
    site.feeds.write_archive(run, run + HOUR, [2, 3], every=1)
    site.feeds.write_humidity(run, 3).unlink()
    for lead in (2, 4):
        site.feeds.write_humidity(run, lead).unlink()
    site.pqpf("run", "--once")
    site.feeds.write_humidity(run, 3)
    site.pqpf("run", "--once")
    for feed in ("graf", "gfs"):
        shutil.rmtree(site.root / "feeds" / feed)
        (site.root / "feeds" / feed).mkdir()

    assert len(list((site.config.state / "archive").rglob("*.npz"))) == 1
    expire(site.config, PAST + 365 * DAY, training_month=PAST + 365 * DAY)
    (key,) = build(site.config)[0].keys
    np.testing.assert_allclose(
        load_case(Hours(site.config), site.weather.grid, key).precipitation_mm,
        site.weather.forecast(run, 3),
        atol=0.0051,
    )
    (site.config.paths.cached_observations / f"{PAST + 763 * DAY:%Y%m%d}").mkdir()
    expire(site.config, PAST + 761 * DAY, training_month=PAST + 761 * DAY)
    assert list((site.config.state / "archive").iterdir()) == []

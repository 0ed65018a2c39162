"""Declared predictors: what each kind means, how it is read, and which fit serves."""

from dataclasses import replace
from itertools import permutations, product

import numpy as np
import pytest

from pqpf_core import (
    ConfigError,
    Field,
    Selector,
    forecast_regression,
    load_calibration,
    load_config,
    read_precipitation,
)
from pqpf_core.config.feeds import Precipitation
from pqpf_core.formats.blob import unpack
from pqpf_core.formats.grib import find_messages
from pqpf_core.formats.inventory import lines_of, parse_inventory
from pqpf_core.hours.predictor_kinds import reach_back, source_hour
from pqpf_core.hours.source import Hours
from pqpf_core.method.predictor_maps import PredictorMaps, precipitation_maps
from pqpf_core.models.predictor_fits import fault_as_rain
from pqpf_core.regions import cut_to_region, without_margin
from pqpf_core.times import HOUR
from pqpf_core.windows import ForecastKey
from tests.support import grib
from tests.support.containers import Domain, write_cf
from tests.support.predictors import (
    AFTER,
    BEFORE,
    EARLIER_RUN,
    NEIGHBOURS,
    WHITE_NOISE,
    declared,
    fitted_with_all,
    mistimed_weather,
    predictor_fields,
    sample_with,
)
from tests.support.sites import PAST
from trainer.regression.fit import chances, fit_regression
from trainer.regression.samples import sample_hour

HRRR = Precipitation(url="/hrrr", pattern="{init:%Y%m%d%H}.{lead}", run_lengths=(48, 18, 18, 18, 18, 18))
GLOBAL_MODEL = {"name": "global", "url": "/gfs", "pattern": "{init:%Y%m%d%H}.{lead}", "run_every": 6, "delay": "4h"}
CAPE = {"name": "CAPE", "field": {"discipline": 0, "category": 7, "number": 6}}
NAMES = [each["name"] for each in NEIGHBOURS]
WEATHER = mistimed_weather((64, 80))


@pytest.mark.parametrize(
    ("entry", "hour", "source"),
    [
        (BEFORE, (0, 5), (0, 4)),
        (BEFORE, (0, 1), None),
        (AFTER, (1, 17), (1, 18)),
        (AFTER, (1, 18), None),
        (EARLIER_RUN, (0, 17), (-1, 18)),
        (EARLIER_RUN, (0, 18), (-6, 24)),
        (EARLIER_RUN, (0, 42), (-6, 48)),
        (EARLIER_RUN, (0, 43), None),
        (EARLIER_RUN | {"runs_back": 2, "lead_offset": -1}, (3, 2), (1, 3)),
        (CAPE, (3, 2), (3, 2)),
        (GLOBAL_MODEL, (3, 2), (-6, 11)),
        (GLOBAL_MODEL, (4, 2), (0, 6)),
        (GLOBAL_MODEL | {"runs_back": 1}, (4, 2), (-6, 12)),
    ],
)
def test_settings_alone_say_which_run_and_lead_a_predictor_is(entry, hour, source):
    def key(run_and_lead):
        return run_and_lead and ForecastKey(PAST + run_and_lead[0] * HOUR, run_and_lead[1])

    assert source_hour(*declared(entry), HRRR, key(hour)) == key(source)


def test_service_must_look_back_as_far_as_the_oldest_run_of_a_predictor():
    assert reach_back(tuple(declared(BEFORE, CAPE)), HRRR) == 0 * HOUR
    assert reach_back(tuple(declared(*NEIGHBOURS)), HRRR) == 6 * HOUR
    assert reach_back(tuple(declared(GLOBAL_MODEL)), HRRR) == 9 * HOUR


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([{"name": "same"}], "is the forecast itself"),
        ([BEFORE | {"name": "NAM: rain"}], "no colon"),
        ([BEFORE, BEFORE | {"name": "again"}], "must differ"),
        ([BEFORE, AFTER | {"name": "hour before"}], "must differ"),
        ([{"name": "other", "url": "other"}], "both url and pattern"),
        ([BEFORE | {"delay": "1h"}], "need a url"),
        ([{"name": "scaled", "field": {"scale": 2}}], "needs GRIB numbers"),
        ([BEFORE | {"lead_ofset": 1}], "did you mean 'predictors.lead_offset'"),
    ],
)
def test_faulty_declaration_is_explained(site, entries, message):
    with pytest.raises(ConfigError, match=message):
        load_config(site.path, predictors=entries)


def write(root, name, lead, *messages):
    (path := root / name / f"{PAST:%Y%m%d%H}.{lead}").parent.mkdir(exist_ok=True)
    path.write_bytes(b"".join(messages))
    return path


def offer(site, entry, lead=2, **options):
    own = {"url": "own", "pattern": "{init:%Y%m%d%H}.{lead}"}
    hours = Hours(config := load_config(site.path, precipitation=own, predictors=[entry]))
    return hours.predictors.offer(config.predictors, ForecastKey(PAST, lead), WEATHER.grid, **options)


def maps_of(offered):
    (maps,) = offered.maps.values()
    return maps.blocks.values


def expected_maps(values, *, is_precipitation=True):
    field = Field(values, WEATHER.grid, PAST, PAST + HOUR)
    return PredictorMaps.of(field, WEATHER.grid, is_precipitation=is_precipitation).blocks.values


def test_neighbouring_hour_is_taken_from_running_totals(site):
    hours = [WEATHER.forecast(PAST, lead).round(2) for lead in (1, 2, 3)]
    for lead, total in enumerate(np.cumsum(hours, axis=0), 1):
        write(site.root, "own", lead, grib.total(total, 0, lead, init=PAST))
    assert maps_of(offer(site, AFTER)) == pytest.approx(expected_maps(hours[2]), abs=0.01)
    assert np.abs(expected_maps(hours[2]) - expected_maps(hours[1])).max() > 0.1


def test_another_field_is_read_at_the_surface_for_its_own_hour(site):
    def cape(values, lead=2, level_type=1):
        keys = {"parameterCategory": 7, "parameterNumber": 6, "typeOfFirstFixedSurface": level_type}
        return grib.message(values, init=PAST, forecastTime=lead, **keys)

    values, rain = 1000 * WEATHER.forecast(PAST, 9), grib.total(WEATHER.forecast(PAST, 2), 1, 2, init=PAST)
    write(site.root, "own", 2, cape(2 * values, level_type=108), rain, cape(values))
    assert maps_of(offer(site, CAPE)) == pytest.approx(
        expected_maps(values, is_precipitation=False), rel=1e-3, abs=0.02
    )
    write(site.root, "own", 2, cape(2 * values, level_type=108), cape(values, level_type=100))
    assert "choose one by its level_type and level" in offer(site, CAPE).lacks["CAPE"]
    for faulty in ([rain], [rain, cape(values, lead=3)]):
        path = write(site.root, "own", 2, *faulty)
        assert str(path) in offer(site, CAPE).lacks["CAPE"]


def test_another_model_may_have_any_grid_and_format(site):
    """Its rain rises from west to east, so a misplaced grid would show."""
    domain, entry = Domain("lambert", 34, -111, (70, 80), 8000), {"name": "other", "url": "other"}
    amounts = {PAST + 2 * HOUR: np.maximum(domain.latlon()[1] % 360 - 251, 0) * 4}
    expected = expected_maps(np.maximum(WEATHER.grid.latlon()[1] % 360 - 251, 0) * 4)
    write(site.root, "other", 2, grib.total(*amounts.values(), 1, 2, domain.grib_keys(), init=PAST))
    write_cf(site.root / f"other/{PAST:%Y%m%d%H}.nc", domain, amounts, run=PAST)
    for pattern in ("{init:%Y%m%d%H}.{lead}", "{init:%Y%m%d%H}.nc"):
        assert np.abs(maps_of(offer(site, entry | {"pattern": pattern})) - expected).mean() < 0.01


def test_real_model_on_another_projection_serves_a_real_forecast(site, data, hrrr_hour):
    """The hour is its own predictor here, once on its own grid and once by way of a latitude-longitude grid."""
    hour = read_precipitation(unpack(hrrr_hour))
    coarse = grib.latlon((330, 780), 20.5, 224, 0.1)
    lat, lon = np.meshgrid(20.5 + 0.1 * np.arange(330), 224 + 0.1 * np.arange(780), indexing="ij")
    rows, columns = (np.rint(each).astype(int) for each in hour.grid.locate(lat, lon))
    is_inside = (rows >= 0) & (rows < hour.grid.ny) & (columns >= 0) & (columns < hour.grid.nx)
    values = np.where(is_inside, hour.values[rows * is_inside, columns * is_inside], np.nan)
    other = read_precipitation(grib.blob(grib.total(values, grid=coarse)))
    own, regridded = (PredictorMaps.of(each, hour.grid, is_precipitation=True).blocks.values for each in (hour, other))
    assert np.abs(own - regridded).mean() < 0.005 < own.mean() / 10


def test_stored_maps_outlive_their_files_and_follow_a_change(site):
    first, second = (WEATHER.forecast(PAST, lead).round(2) for lead in (3, 9))
    path = write(site.root, "own", 3, grib.total(first, 2, 3, init=PAST))
    assert maps_of(offer(site, AFTER, stores=True)) == pytest.approx(expected_maps(first), abs=0.005)
    path.unlink()
    assert maps_of(offer(site, AFTER)) == pytest.approx(expected_maps(first), abs=0.005)
    write(site.root, "own", 3, grib.total(second, 2, 3, init=PAST))
    assert maps_of(offer(site, AFTER)) == pytest.approx(expected_maps(second), abs=0.005)


def test_only_an_hour_that_could_exist_is_lacking(site):
    (site.root / "own").mkdir()
    assert offer(site, BEFORE, lead=1).lacks == {}
    assert "has not come" in offer(site, BEFORE, lead=2).lacks["hour before"]


@pytest.fixture(scope="module")
def calibration(neighbours_file):
    return load_calibration(neighbours_file)


def rainy_hour(weather=WEATHER):
    lead = max(range(2, 12), key=lambda lead: weather.forecast(PAST, lead).mean())
    hour = Field(weather.forecast(PAST, lead), weather.grid, PAST, PAST + lead * HOUR)
    return hour, predictor_fields(weather, PAST, lead, NAMES)


def test_each_set_of_predictors_has_its_own_fit_and_none_gives_the_plain_one(calibration):
    (hour, fields), seen = rainy_hour(), set()
    for names in (NAMES, NAMES[:2], NAMES[1:], NAMES[2:], []):
        forecast = forecast_regression(hour, calibration, predictors={name: fields[name] for name in names})
        assert (list(forecast.predictors), {*forecast.predictors_left_out}) == (names, {*NAMES} - {*names})
        seen.add(forecast.probabilities.tobytes())
    plain = fit_regression(sample_with([], WEATHER, days=6, points=60), 4, with_places=False)
    assert len(seen) == 5
    assert forecast.probabilities.tobytes() == forecast_regression(hour, plain).probabilities.tobytes()


def test_products_say_what_the_fit_was_tested_on(calibration):
    hour, fields = rainy_hour()
    sample = sample_hour(hour, hour, 300)
    for each in declared(*NEIGHBOURS):
        maps = PredictorMaps.of(fields[each.name], hour.grid, is_precipitation=True)
        sample = sample.with_predictor(each, hour.lead_hours, maps, hour.grid)
    with_all, plain = (forecast_regression(hour, calibration, predictors=given) for given in (fields, {}))
    rows, columns = sample.rows_and_columns()
    assert chances(calibration, sample) == pytest.approx(with_all.probabilities[:, rows, columns].T, abs=0.012)
    assert np.nanmax(np.abs(with_all.probabilities - plain.probabilities)) > 0.05


def test_region_gets_the_same_chances_as_the_whole_grid(calibration, site):
    hour, fields = rainy_hour(mistimed_weather((200, 240)))
    bounds = load_config(
        site.path, domain={"bounds": {"south": 38, "north": 39, "west": -106, "east": -105}}
    ).domain.bounds
    whole = forecast_regression(hour, calibration, predictors=fields)
    region = without_margin(forecast_regression(cut_to_region(hour, bounds), calibration, predictors=fields))
    row, column = (round(float(each)) for each in hour.grid.locate(*region.grid.position(0, 0)))
    expected = whole.probabilities[:, row : row + region.grid.ny, column : column + region.grid.nx]
    assert region.predictors == tuple(NAMES)
    assert region.probabilities == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (np.zeros_like, "dry everywhere"),
        (lambda values: values / 1000, "is it in mm?"),
        (lambda values: np.full_like(values, np.nan), "no values for 100%"),
    ],
)
def test_readable_but_wrong_predictor_is_left_out(calibration, spoil, reason):
    hour, fields = rainy_hour()
    spoilt = replace(fields.pop("hour after"), values=spoil(hour.values))
    forecast = forecast_regression(hour, calibration, predictors=fields | {"hour after": spoilt})
    assert reason in forecast.predictors_left_out["hour after"]
    without = forecast_regression(hour, calibration, predictors=fields)
    assert forecast.probabilities.tobytes() == without.probabilities.tobytes()


def test_real_model_in_inches_is_told_from_one_in_mm(data):
    runs = sorted(path.name for path in (data / "icp2005/wrf4ncep").iterdir())
    found = {1: [], 25.4: []}
    for run in runs:
        hours = [read_precipitation(data / "icp2005" / model / run) for model in ("wrf2caps", "wrf4ncar", "wrf4ncep")]
        for (own, other), per_unit in product(permutations(hours, 2), found):
            maps = PredictorMaps.of(replace(other, values=other.values / per_unit), own.grid, is_precipitation=True)
            found[per_unit].append(fault_as_rain(maps, precipitation_maps(own.values, own.grid), own.grid) is not None)
    assert not any(found[1])
    assert np.mean(found[25.4]) > 0.8


def test_models_in_folders_of_one_name_are_different_predictors():
    nam, arw = declared(
        *({"name": name, "url": f"/{name}/conus", "pattern": "{init:%Y%m%d%H}"} for name in ("nam", "arw"))
    )
    assert nam.definition != arw.definition


def test_real_field_is_chosen_by_its_level(data):
    path = data / "noaa/gfs/gfs.1p00.rh-levels.20210509T06.f000.grib2"
    wanted = Selector(0, 1, 1, level_type=100, level=700)
    (message,) = find_messages(unpack(path), [wanted], "humidity")
    assert grib.read_keys(message.data, "level") == [{"level": 700}]
    inventory = parse_inventory((data / "noaa/idx/gfs.t18z.pgrb2.0p25.f012.idx").read_bytes())
    assert [(line.name, line.level) for line in lines_of(inventory, wanted)] == [("RH", "700 mb")]


def test_field_whose_units_have_changed_is_left_out():
    predictors, hour = declared(WHITE_NOISE), rainy_hour()[0]
    calibration = fitted_with_all(predictors, sample_with(predictors, WEATHER, days=2, points=40))
    (field,) = predictor_fields(WEATHER, PAST, hour.lead_hours, ["white noise"]).values()
    assert forecast_regression(hour, calibration, predictors={"white noise": field}).predictors
    in_kelvin = {"white noise": replace(field, values=field.values + 273)}
    assert "units" in forecast_regression(hour, calibration, predictors=in_kelvin).predictors_left_out["white noise"]

"""A NetCDF file's times are those that xarray gives, or the file is refused with the name of the attribute."""

import warnings
from datetime import UTC, datetime, timedelta

import cftime
import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from pqpf_core import InputError, Selector, read_observation, read_precipitation
from pqpf_core.formats.blob import unpack
from pqpf_core.formats.finding import find_maps
from pqpf_core.formats.selectors import FORECAST_AMOUNT, Variable
from pqpf_core.times import HOUR
from tests.support import grib
from tests.support.containers import AMOUNT, Domain, write_cf, write_plain, write_wrf
from tests.support.grib import INIT

DOMAIN, RAIN = Domain("latlon", 45, 7), grib.rain()
GRID = read_precipitation(grib.blob(grib.total(RAIN, grid=DOMAIN.grib_keys()))).grid
SINCE_INIT = {"units": "hours since 2025-06-01 06:00"}
HOURLY = [Variable(accumulation="hour")]
SECONDS = {"seconds": 1, "Minutes": 60, "hour": 3600, "hours": 3600, "days": 86400}
DATES = ["{t.year:04}-{t.month:02}-{t.day:02}", "{t.year:04}-{t.month}-{t.day}"]
CLOCKS = ["{t.hour:02}", "{t.hour:02}:00", "{t.hour}:0:0", "{t.hour:02}:00:00", "{t.hour:02}:00:00.0"]
ZONES = ["", "Z", " UTC", "+00:00", " +00:00", "+02:00", " -06:00", "-0330", " +05:30", "+01"]
CALENDARS = ["standard", "gregorian", "proleptic_gregorian", "noleap", "365_day", "all_leap", "360_day", "julian"]


def periods(path):
    maps = find_maps(unpack(path), [Variable()], FORECAST_AMOUNT).maps
    return [(each.valid_time, each.accumulation) for each in maps]


def write_hours(path, ends, starts=None, kind="f8", time_first=True, **about):
    """The first hour has 1 mm, the second 2 mm, and so on."""
    amounts = np.arange(1.0, len(ends) + 1)[:, None, None] * np.ones(DOMAIN.shape)
    variables = {"rain": (("time", "lat", "lon"), amounts, AMOUNT), "time": (("time",), np.array(ends, kind), about)}
    if starts is not None:
        about["bounds"], pairs = "bounds", np.array([starts, ends], kind)
        variables["bounds"] = (("time", "nv"), pairs.T, {}) if time_first else (("nv", "time"), pairs, {})
    return write_plain(path, DOMAIN, variables)


@pytest.mark.long
@given(
    since=st.datetimes(datetime(1900, 1, 1), datetime(2025, 1, 1)).filter(lambda time: time.day <= 28),  # noqa: DTZ001
    spelling=st.tuples(st.sampled_from(DATES), st.sampled_from([" ", "T", "  "]), st.sampled_from(CLOCKS)),
    zone=st.sampled_from(ZONES),
    unit=st.sampled_from(sorted(SECONDS)),
    calendar=st.sampled_from(CALENDARS),
    first_hour=st.integers(1, 10**6),
    count=st.integers(1, 3),
    time_first=st.booleans(),
)
@settings(max_examples=200)
def test_any_spelling_gives_the_times_that_xarray_gives(
    tmp_path_factory, since, spelling, zone, unit, calendar, first_hour, count, time_first
):
    units = f"{unit} since {''.join(spelling).format(t=since)}{zone}"
    ends = (first_hour + np.arange(count)) * 3600 / SECONDS[unit]
    path = tmp_path_factory.mktemp("times") / "radar.nc"
    write_hours(path, ends, ends - 3600 / SECONDS[unit], time_first=time_first, units=units, calendar=calendar)
    # xarray leaves other calendars to cftime, which drops an hour or a zone that is not spelt in full.
    in_utc = xr.coding.times.decode_cf_datetime([0], units, "proleptic_gregorian")[0].astype("M8[s]").item()
    shift = in_utc - since.replace(minute=0, second=0, microsecond=0)
    with warnings.catch_warnings(), xr.open_dataset(path, decode_times=False) as raw:
        warnings.simplefilter("ignore")
        if calendar not in CALENDARS[:3]:
            raw.time.attrs["units"] = (
                f"{unit} since {cftime.datetime(*since.timetuple()[:4], calendar=calendar) + shift}"
            )
        decoded = xr.decode_cf(raw).indexes["time"].round("s")
    try:
        expected = [datetime(t.year, t.month, t.day, t.hour, t.minute, tzinfo=UTC) for t in decoded]
        datetime(*(decoded[0] - HOUR).timetuple()[:3], tzinfo=UTC)
    except ValueError:
        with pytest.raises(InputError, match=r":calendar, '.*', gives .* no real date"):
            periods(path)
    else:
        assert periods(path) == [(end, HOUR) for end in expected]


@pytest.mark.parametrize(
    "since",
    [
        "2025-06-01 06",
        "20250601T0600",
        "20250601 060000",
        "2025/06/01 06:00",
        "2025-06-01_06:00:00",
        "2025-06-01 06:00:00 0:00",
        "2025-06-01 08:00 +2",
        "2025-06-01 01-05",
        "2025-06-01 06:00:00 GMT",
        "2025-06-01, 06:00:00 (UTC)",
        "2025-06-01 06.00.00",
        "2025-06-01 07:00 +100",
    ],
)
def test_spellings_of_one_reference_time(since, tmp_path):
    assert periods(write_hours(tmp_path / "a.nc", [1], [0], units=f"hours since {since}")) == [(INIT + HOUR, HOUR)]


@pytest.mark.parametrize(
    "units",
    [
        "hours since 2025-06-01 06:00 CET",
        "hours since 2025-06-01 06:00 UTC+2",
        "hours since 2025-06-01 +02:00",
        "hours since 2025-06-01 06:00:00 2:00",
        "hours since 01-06-2025",
        "hours since 25-06-01",
        "hours since 2025-06-31",
        "hours since 2025-06-01 25:00",
        "months since 2025-06-01",
        "day as %Y%m%d.%f",
    ],
)
def test_units_that_readers_disagree_on_are_refused_by_name(units, tmp_path):
    with pytest.raises(InputError, match=r"a\.nc: .*time:units"):
        periods(write_hours(tmp_path / "a.nc", [1], [0], units=units))


def test_standard_calendar_counts_julian_days_from_the_year_1(tmp_path):
    ends = [24.0 * (INIT.toordinal() + 1) + 7]
    path = write_hours(tmp_path / "a.nc", ends, [ends[0] - 1], units="hours since 1-1-1 00:00:0.0")
    assert periods(path) == [(INIT + HOUR, HOUR)]


@pytest.mark.parametrize("unit", ["seconds", "days"])
def test_single_precision_is_rounded_to_the_hour_unless_it_cannot_tell_hours(unit, tmp_path):
    ends = (INIT.timestamp() + 3600 * np.arange(1, 30)) / SECONDS[unit]
    path = write_hours(tmp_path / "a.nc", ends, ends - 3600 / SECONDS[unit], "f4", units=f"{unit} since 1970-01-01")
    assert periods(path) == [(INIT + n * HOUR, HOUR) for n in range(1, 30)]
    with pytest.raises(InputError, match="time is in single precision"):
        periods(write_hours(path, [17.7e6], kind="f4", units="hours since 1-1-1"))


@pytest.mark.parametrize(("start", "end"), [(0, 3599), (1, 3600), (0, 3599.999)])
def test_bounds_a_second_short_are_the_hour(start, end, tmp_path):
    path = write_hours(tmp_path / "a.nc", [end], [start], units="seconds since 2025-06-01 06:00")
    assert periods(path) == [(INIT + HOUR, HOUR)]


@pytest.mark.parametrize("steps", [[2], [1, 2, 3]])
@pytest.mark.parametrize("run", [{"standard_name": "forecast_reference_time"}, {}, None])
def test_run_with_only_a_step_axis_is_valid_at_the_run_plus_the_step(steps, run, tmp_path):
    variables = {
        "step": (("step",), 60 * np.array(steps), {"units": "minutes"}),
        "rain": (("step", "lat", "lon"), np.multiply.outer(steps, RAIN), AMOUNT),
    }
    if run is not None:
        variables["time"] = ((), 0.0, SINCE_INIT | run)
    path = write_plain(tmp_path / "a.nc", DOMAIN, variables)
    hour = read_precipitation(path, init_time=INIT if run is None else None, lead_hours=2, selectors=HOURLY)
    assert (hour.init_time, hour.lead_hours) == (INIT, 2)
    np.testing.assert_allclose(hour.values, 2 * RAIN, atol=1e-5)
    if run is None:
        with pytest.raises(InputError, match="does not say which run"):
            read_precipitation(path, selectors=HOURLY)


def test_bounds_of_the_step_state_the_period_beside_a_valid_time_too(tmp_path):
    variables = {
        "step": (("step",), [1, 2], {"units": "hours", "bounds": "bounds"}),
        "bounds": (("step", "nv"), [[0, 1], [0, 2]], {}),
        "valid_time": (("step",), [1, 2], SINCE_INIT),
        "rain": (("step", "lat", "lon"), [RAIN, RAIN], AMOUNT),
    }
    assert periods(write_plain(tmp_path / "a.nc", DOMAIN, variables)) == [(INIT + n * HOUR, n * HOUR) for n in (1, 2)]


def test_time_with_bounds_is_the_valid_time_whatever_other_dates_and_steps_are_listed_first(tmp_path):
    variables = {
        "created": ((), 9.0, SINCE_INIT),
        "step": ((), 3.0, {"units": "hours"}),
        "time": ((), 3.0, SINCE_INIT | {"bounds": "bounds"}),
        "bounds": (("nv",), [2.0, 3.0], {}),
        "rain": (("lat", "lon"), RAIN, AMOUNT | {"coordinates": "created step time"}),
    }
    assert periods(write_plain(tmp_path / "a.nc", DOMAIN, variables)) == [(INIT + 3 * HOUR, HOUR)]


def test_scalar_start_and_end_state_the_period_though_the_map_does_not_list_them(tmp_path):
    def write(start):
        times = {"valid_time": ((), 1.0, SINCE_INIT | {"standard_name": "time"}), "start_time": ((), start, SINCE_INIT)}
        return write_plain(tmp_path / "a.nc", DOMAIN, times | {"rain": (("lat", "lon"), RAIN, AMOUNT)})

    assert read_observation(write(0.0), GRID).valid_time == INIT + HOUR
    with pytest.raises(InputError, match=r"a total over 0\.1 hours"):
        read_observation(write(0.9), GRID, selectors=HOURLY)


@pytest.mark.parametrize("minutes", [5, 6, 10, 15, 30])
def test_short_amounts_add_up_to_the_hour_only_if_all_are_there(minutes, tmp_path):
    count, length = 60 // minutes, timedelta(minutes=minutes)
    parts = {INIT + HOUR + n * length: RAIN * n for n in range(1, count + 1)}
    parts[INIT + 2 * HOUR][0, :2] = -1, 9999
    expected = RAIN * count * (count + 1) / 2 / 40
    parts = {time: np.where(np.isin(values, [-1, 9999]), values, values / 40) for time, values in parts.items()}
    expected[0, :2] = np.nan
    path = write_cf(tmp_path / "a.nc", DOMAIN, parts, run=INIT, length=length)
    in_minutes = {"indicatorOfUnitOfTimeRange": 0, "indicatorOfUnitForTimeRange": 0, "bitsPerValue": 32}
    messages = [
        grib.total(values, 60 + n * minutes, 60 + (n + 1) * minutes, DOMAIN.grib_keys(), **in_minutes)
        for n, values in enumerate(parts.values())
    ]
    for file in (path, grib.blob(*messages)):
        for hour in (read_precipitation(file), read_observation(file, GRID)):
            assert hour.valid_time == INIT + 2 * HOUR
            np.testing.assert_allclose(hour.values, expected, atol=1e-3)
    for read in (read_precipitation, lambda file: read_observation(file, GRID)):
        with pytest.raises(InputError, match="only if one file has all those of an hour"):
            read(grib.blob(*messages[1:]))


@pytest.mark.parametrize("emptied_minutes", [15, 60, 180])
def test_wrfs_emptied_totals_have_the_period_that_the_file_states(emptied_minutes, tmp_path):
    minutes = range(0, 121, 15)
    since_emptied = [RAIN * (each and (each % emptied_minutes or emptied_minutes)) / 60 for each in minutes]
    path = write_wrf(tmp_path / "wrfout", DOMAIN, INIT, {each / 60: 0 * RAIN for each in minutes})
    with netCDF4.Dataset(path, "a") as file:
        file.PREC_ACC_DT = float(emptied_minutes)
        file.createVariable("PREC_ACC_NC", "f4", file["RAINC"].dimensions)[:] = since_emptied
    for accumulation in (None, "hour"):
        for lead in (1, 2):
            hour = read_precipitation(path, lead_hours=lead, selectors=[Variable("PREC_ACC_NC", None, accumulation)])
            np.testing.assert_allclose(hour.values, RAIN, atol=1e-4)


def test_hours_that_end_at_ten_to_are_refused_with_advice(tmp_path):
    path = write_cf(tmp_path / "rw.nc", DOMAIN, {INIT - HOUR / 6: RAIN})
    with pytest.raises(InputError, match="end at 05:50, not on the hour; use its producer's shorter amounts"):
        read_observation(path, GRID, valid_time=INIT)


@pytest.mark.parametrize(
    ("number", "name", "cause"),
    [
        (1, "PrecipRate_0mabovemeansealevel", "an instant"),
        (6, "MRMS_RadarOnly_QPE_24H", "a total over 24 hours"),
        (38, "MultiSensorQPE03HPass2_0mabovemeansealevel", "a total over 3 hours"),
        (45, "RadarOnly_QPE_15M", r"a total over 0\.25 hours"),
        (46, "RadarOnly_QPE_Since12Z", "a total over 18 hours"),
    ],
)
def test_mrms_rate_or_longer_total_cannot_be_declared_an_hour(number, name, cause, tmp_path):
    message = grib.message(RAIN, DOMAIN.grib_keys(), discipline=209, parameterCategory=6, parameterNumber=number)
    variables = {"time": ((), 0.0, SINCE_INIT), name: (("lat", "lon"), RAIN, {"units": "mm"})}
    for file, selector in (
        (grib.blob(message), Selector(209, 6, number, accumulation="hour")),
        (write_plain(tmp_path / "a.nc", DOMAIN, variables), Variable(name, accumulation="hour")),
    ):
        with pytest.raises(InputError, match=cause) as refusal:
            read_observation(file, GRID, selectors=[selector])
        assert "`accumulation`" not in str(refusal.value)


@pytest.mark.parametrize(("hours", "coded"), [(1, 2**32 - 1), (1, 2**31 + 1), (24, 2**32 - 24)])
def test_negative_length_ends_where_the_message_says(hours, coded):
    def canadian(stated_hour):
        end = zip(("year", "month", "day", "hour", "minute"), (2025, 6, 1, stated_hour, 0), strict=True)
        keys = {f"{part}OfEndOfOverallTimeInterval": number for part, number in end}
        data = bytearray(grib.total(RAIN, hours, hours + 1, DOMAIN.grib_keys(), **keys))
        section = 16
        while data[section + 4] != 4:
            section += int.from_bytes(data[section : section + 4])
        data[section + 49 : section + 53] = coded.to_bytes(4)
        return grib.blob(bytes(data))

    assert [
        (m.valid_time, m.accumulation) for m in find_maps(canadian(6), [Selector(0, 1, 8)], FORECAST_AMOUNT).maps
    ] == [(INIT, hours * HOUR)]
    with pytest.raises(InputError, match="a stated end that does not fit"):
        read_observation(canadian(3), GRID)

import bz2
import gzip
import re

import eccodes
import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pqpf_core import InputError, Selector, read_precipitation
from pqpf_core.errors import IncompleteInputError, PreviousLeadNeededError
from pqpf_core.formats import limits
from pqpf_core.inputs.names import check_conventional_name
from pqpf_core.times import HOUR
from tests.support import grib
from tests.support.grib import INIT, blob, rain, total

HOURLY = total(rain())


def assert_is_the_hour(field):
    np.testing.assert_allclose(field.values, rain(), atol=1e-4)
    assert (field.init_time, field.lead_hours) == (INIT, 12)


def test_run_total_is_not_taken_for_the_hour(hrrr_hour):
    field = read_precipitation(hrrr_hour)
    assert field.values.mean() == pytest.approx(0.152094, abs=1e-6)
    assert field.values.max() == pytest.approx(42.122)
    assert (field.grid.shape, field.lead_hours) == ((1059, 1799), 12)


@pytest.mark.parametrize(("unit", "per_hour"), [(0, 60), (1, 1), (13, 3600)])
def test_hour_is_found_in_any_time_unit(unit, per_hour):
    hour = total(
        rain(), 11 * per_hour, 12 * per_hour, indicatorOfUnitOfTimeRange=unit, indicatorOfUnitForTimeRange=unit
    )
    assert_is_the_hour(read_precipitation(blob(total(rain() + 5, 0, 12), hour)))


def test_one_day_is_not_taken_for_one_hour():
    day = total(rain() + 5, 0, 1, indicatorOfUnitOfTimeRange=2, indicatorOfUnitForTimeRange=2)
    with pytest.raises(PreviousLeadNeededError, match="hours 0-24"):
        read_precipitation(blob(day))


@pytest.mark.parametrize("start", [0, 9], ids=["run total", "bucket"])
def test_longer_total_is_differenced_with_the_lead_before(start):
    before = rain(seed=1) * 3
    field = read_precipitation(blob(total(before + rain(), start, 12)), previous=blob(total(before, start, 11)))
    assert_is_the_hour(field)


def test_totals_with_different_starts_are_not_differenced():
    with pytest.raises(InputError, match=r"hours 0-11, which cannot be taken from hours 9-12"):
        read_precipitation(blob(total(rain(), 9, 12)), previous=blob(total(rain(), 0, 11)))


@pytest.mark.parametrize("before", [total(rain(), 0, 10), total(rain(), 0, 11, init=INIT - HOUR)])
def test_previous_file_of_another_lead_or_run_is_refused(before):
    with pytest.raises(InputError, match=r"^before.grib2: .*\+11 h"):
        read_precipitation(blob(total(rain(), 0, 12)), previous=blob(before, name="before.grib2"))


def test_negative_differences_are_clamped_within_packing_and_otherwise_masked_and_counted():
    before = rain() + 10
    now = before.copy()
    now[3, :5] -= 2
    field = read_precipitation(blob(total(now, 0, 12, bitsPerValue=9)), previous=blob(total(before, 0, 11)))
    assert np.isnan(field.values[3, :5]).all()
    assert np.isnan(field.values).sum() == 5
    assert np.nanmin(field.values) == 0
    assert "masked 5 points with negative amounts" in field.notes[0]


def test_undeclared_missing_value_is_not_rain():
    values = rain()
    values[0, :3] = 9999
    field = read_precipitation(blob(total(values)))
    assert np.isnan(field.values).sum() == 3
    assert "masked 3 points" in field.notes[0]


def test_real_bucket_is_differenced_with_its_missing_points_on_a_grid_like_hrrrs(data, hrrr_hour):
    bucket = data / "noaa/other/nam_nest_apcp_f3.grib2"
    with pytest.raises(PreviousLeadNeededError, match="hours 0-3"):
        read_precipitation(bucket)
    hrrr = read_precipitation(hrrr_hour)
    corner = {"latitudeOfFirstGridPoint": 21_138_123, "longitudeOfFirstGridPoint": 237_280_472}
    grid = grib.LAMBERT | corner | {"Dx": 3_000_000, "Dy": 3_000_000}
    dry = total(np.zeros(hrrr.grid.shape), 0, 2, grid, init=INIT.replace(2026, 2, 27, 12))
    field = read_precipitation(bucket, previous=blob(dry))
    assert np.isnan(field.values).sum() == 91
    assert np.nanmean(field.values) == pytest.approx(0.243807, abs=1e-5)
    assert field.grid != hrrr.grid
    assert field.grid.matches(hrrr.grid)


def test_bitmap_marks_points_missing():
    values = rain()
    values[5:9, 7] = np.nan
    np.testing.assert_allclose(read_precipitation(blob(total(values))).values, values, atol=1e-4)


def test_misnamed_file_is_refused_naming_both(data):
    path = data / "noaa/hrrr/crop-misnamed/hrrr.t01z.wrfsfcf03.grib2"
    with pytest.raises(InputError, match="named for 01z f03 but holds 03z f01"):
        check_conventional_name(read_precipitation(path))
    with pytest.raises(
        InputError, match=r"named for run 2018-07-22T01:00Z \+3 h but holds run 2018-07-22T03:00Z \+1 h"
    ):
        read_precipitation(path, init_time=INIT.replace(2018, 7, 22, 1), lead_hours=3)


@pytest.mark.parametrize(
    "name",
    [
        "hrrr.t06z.wrfsfcf12.grib2",
        "grid.hdo-graf_conus.20250601T180000Z.20250601T060000Z.PT12H.CONUS@4km.APCP.SFC.grb2",
        "GRAF-WXMIX_deterministic_conus_4km_20250601T060000Z_20250601T180000Z_prec@pt1h_sfc.grb2",
    ],
)
def test_conventional_names_are_checked(name):
    check_conventional_name(read_precipitation(blob(HOURLY, name=name)))
    with pytest.raises(InputError, match="neither can be trusted"):
        check_conventional_name(read_precipitation(blob(total(rain(), 12, 13), name=name)))


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("hrrr/hrrr_asnow_f1.grib2", "has no precipitation .* it holds 0/1/29"),
        ("hrrr/crop-sierra/hrrr.t15z.wrfsfcf00.grib2", r"holds only \+0 h"),
        ("other/nbm-asnow-prob-thresholds.grib2", "has no precipitation"),
    ],
)
def test_real_files_without_the_hour_are_refused(data, name, cause):
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read_precipitation(data / "noaa" / name)


@pytest.mark.parametrize("keys", [{"productDefinitionTemplateNumber": 9}, {"typeOfStatisticalProcessing": 0}])
def test_probability_or_average_is_not_taken_for_an_amount(keys):
    with pytest.raises(InputError, match="has no"):
        read_precipitation(blob(total(rain(), **keys)))


def test_field_can_be_selected_by_other_numbers():
    local = blob(total(rain() / 25.4, parameterNumber=222))
    assert_is_the_hour(read_precipitation(local, selectors=[Selector(0, 1, 222, scale=25.4)]))


def test_all_dry_hour_is_valid():
    assert (read_precipitation(blob(total(np.zeros((40, 48))))).values == 0).all()


def test_all_missing_hour_is_refused():
    with pytest.raises(InputError, match="every point is missing"):
        read_precipitation(blob(total(np.full((40, 48), np.nan))))


def two_fields_in_one_message():
    first = total(rain() + 5, 0, 12)
    section_4 = 16 + 21 + 81
    body = first[16:-4] + HOURLY[section_4:]
    return first[:8] + (16 + len(body)).to_bytes(8) + body


def edition_1():
    grid = {
        "gridType": "lambert",
        "latitudeOfFirstGridPoint": 35_000,
        "longitudeOfFirstGridPoint": 250_000,
        "LoV": 262_500,
        "Latin1": 38_500,
        "Latin2": 38_500,
        "DxInMetres": 4000,
        "DyInMetres": 4000,
    }
    keys = {"table2Version": 2, "indicatorOfParameter": 61, "indicatorOfTypeOfLevel": 1, "timeRangeIndicator": 4}
    return grib.message(rain(), grid, sample="GRIB1", **keys, P1=11, P2=12)


FORMS = {
    "gzip": gzip.compress(HOURLY),
    "bzip2": bz2.compress(HOURLY),
    "gzip and a newline": gzip.compress(HOURLY) + b"\n",
    "gzip twice": gzip.compress(gzip.compress(HOURLY)),
    "gzip in two members": gzip.compress(HOURLY[:100]) + gzip.compress(HOURLY[100:]),
    "bulletin": b"\x01\r\r\n123\r\r\nYEPA98 KWBC GRIB 010600\r\r\n" + HOURLY + b"\r\r\n\x03",
    "padding": bytes(100) + grib.terrain(rain()) + bytes(7) + HOURLY + bytes(4096),
    "a byte too many": HOURLY + b"G",
    "repeated": HOURLY + HOURLY,
    "metres": total(rain() / 1000, centre=98, parameterNumber=193),
    "as an accumulated rate": total(rain(), parameterNumber=52),
    "ccsds": total(rain(), packingType="grid_ccsds"),
    "two fields in a message": two_fields_in_one_message(),
    "edition 1": edition_1(),
}


@pytest.mark.parametrize("form", FORMS)
def test_same_hour_in_another_form_gives_the_same_result(form, tmp_path):
    (tmp_path / "input").write_bytes(FORMS[form])
    field = read_precipitation(tmp_path / "input")
    assert_is_the_hour(field)
    assert field.grid.matches(read_precipitation(blob(HOURLY)).grid)
    assert [path.name for path in tmp_path.iterdir()] == ["input"]


def test_ncep_parameter_193_is_not_mistaken_for_ecmwfs_metres():
    with pytest.raises(InputError, match="has no precipitation"):
        read_precipitation(blob(total(rain(), parameterNumber=193)))


def test_threshold_is_reached_despite_packing():
    values = np.zeros((40, 48))
    values[0, :4] = 0.2, 0.25, 1.0, 97.3
    field = read_precipitation(blob(total(values * 1.0 - 0.0004 * (values == 1), bitsPerValue=16)))
    assert field.reaches(0.25)[0, :4].tolist() == [False, True, True, True]
    assert field.reaches(1.0)[0, :4].tolist() == [False, False, True, True]


def test_several_hours_need_a_lead_and_contradicting_ones_are_refused():
    both = blob(total(rain(seed=2), 10, 11), HOURLY)
    with pytest.raises(InputError, match="several hours"):
        read_precipitation(both)
    assert_is_the_hour(read_precipitation(both, lead_hours=12))
    with pytest.raises(InputError, match="2 different fields"):
        read_precipitation(blob(total(rain(seed=2)), HOURLY))


@given(st.sampled_from(["padding", "gzip", "bzip2"]), st.floats(0, 1))
def test_every_beginning_of_a_file_looks_like_one_still_growing(form, share):
    whole = FORMS[form].rstrip(b"\0") if form == "padding" else FORMS[form]
    with pytest.raises(IncompleteInputError, match=r"^input.grib2: "):
        read_precipitation(blob(whole[: int(share * (len(whole) - 1))]))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (HOURLY[:-1], "cut short"),
        (b"<html><title>403 Forbidden</title></html>", "HTML or XML page, not GRIB: '403 Forbidden'"),
        (HOURLY[:-4] + b"0000", "no end mark"),
        (HOURLY[:37] + bytes(50) + HOURLY[87:], "makes no sense after its section 1"),
        (gzip.compress(HOURLY)[:-8] + bytes(8), "damaged gzip"),
        (b"just some words", "holds no GRIB message"),
        (total(rain(), grid={"gridDefinitionTemplateNumber": 140}), "lambert_azimuthal_equal_area grid"),
        (total(rain(), scanningMode=72), "staggered"),
        (total(rain(), month=13), "time that cannot be used"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_file_is_refused_with_its_name_and_cause(content, cause):
    with pytest.raises(InputError, match=f"^input.grib2: .*{re.escape(cause)}"):
        read_precipitation(blob(content))


def test_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(2**40)
    with pytest.raises(InputError, match="over the limit of 2,147,483,648 on a file's size"):
        read_precipitation(tmp_path / "huge")


def test_unpacking_stops_at_its_limit(monkeypatch):
    with pytest.raises(InputError, match="neither GRIB nor NetCDF"):
        read_precipitation(blob(gzip.compress(bytes(2**23))))
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 2**22)
    with pytest.raises(InputError, match="limit of 4,194,304 bytes on the unpacked size"):
        read_precipitation(blob(gzip.compress(HOURLY + bytes(2**23))))


def test_vast_constant_grid_is_refused_before_it_is_unpacked():
    handle = eccodes.codes_new_from_message(total(np.zeros((40, 48))))
    for key, value in {"Ni": 60_000, "Nj": 60_000, "numberOfDataPoints": 3_600_000_000}.items():
        eccodes.codes_set(handle, key, value)
    with pytest.raises(InputError, match="3,600,000,000 grid points, over the limit of 100,000,000"):
        read_precipitation(blob(eccodes.codes_get_message(handle)))


def test_handles_are_released_also_on_errors():
    good, bad = blob(total(rain((300, 400)))), blob(total(rain((300, 400)), scanningMode=72))

    def memory_after(rounds):
        for _ in range(rounds):
            read_precipitation(good)
            with pytest.raises(InputError):
                read_precipitation(bad)
        return psutil.Process().memory_info().rss

    before = memory_after(5)
    assert memory_after(100) - before < 25 * len(good.data)


@pytest.mark.parametrize("code", [9999, -999])
def test_undeclared_missing_value_in_both_totals_is_not_a_dry_hour(code):
    before, now = rain(), 2 * rain()
    before[0, :3] = now[0, :3] = code
    field = read_precipitation(blob(total(now, 0, 12)), previous=blob(total(before, 0, 11)))
    assert np.isnan(field.values).sum() == 3
    assert "masked 3 points" in field.notes[0]


def test_end_of_the_hour_coded_as_its_start_is_refused():
    end = zip(("year", "month", "day", "hour", "minute"), (2025, 6, 1, 18, 0), strict=True)
    with pytest.raises(InputError, match="both starts and ends at 2025-06-01T18:00Z"):
        read_precipitation(blob(total(rain(), 12, 13, **{f"{part}OfEndOfOverallTimeInterval": n for part, n in end})))

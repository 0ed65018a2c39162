"""Byte ranges through `.idx` files: the same values as from the whole file, whatever the inventory says."""

import numpy as np
import pytest

from pqpf_core import read_humidity, read_precipitation
from pqpf_core.formats import selectors
from pqpf_core.formats.blob import Blob
from pqpf_core.formats.inventory import lines_of, parse_inventory
from pqpf_core.inputs.fetching import LARGE_BYTES, Excerpt, InventoryAwaitedError, Wanted, bytes_to_fetch, fetch
from pqpf_core.storage import open_store
from pqpf_core.times import HOUR
from tests.support import grib

HOURLY = Wanted(selectors.PRECIPITATION, grib.INIT + 24 * HOUR, prefers_hour=True)
TOTAL, THE_HOUR = grib.total(grib.rain(seed=1), 0, 24), grib.total(grib.rain(), 23, 24)
FILE, INVENTORY = grib.inventoried(
    ("APCP:surface:0-1 day acc fcst", TOTAL), ("APCP:surface:23-24 hour acc fcst", THE_HOUR)
)
AT_TOTAL, AT_HOUR = (b":%d:" % FILE.index(message) for message in (TOTAL, THE_HOUR))


def stored(folder, inventory, data=FILE):
    (folder / "file").write_bytes(data)
    (folder / "file.idx").write_bytes(inventory)
    return open_store(str(folder))


@pytest.mark.parametrize(
    ("name", "selector", "starts", "hourly"),
    [
        ("hrrr.t00z.wrfsfcf24.grib2", selectors.PRECIPITATION[0], [61466258, 62960384], [False, True]),
        ("hrrr.t00z.wrfsfcf48.grib2", selectors.PRECIPITATION[0], [60488936, 62789705], [False, True]),
        ("hrrr.t00z.wrfsfcf01.grib2", selectors.TERRAIN[0], [37258343], [False]),
        ("gfs.t00z.pgrb2.0p25.f000", selectors.HUMIDITY[0], [427936306], [False]),
        ("nam.t12z.conusnest.hiresf05.tm00.grib2", selectors.PRECIPITATION[0], [967931886], [False]),
    ],
)
def test_real_inventories_lead_to_the_field(data, name, selector, starts, hourly):
    inventory = parse_inventory((data / f"noaa/idx/{name}.idx").read_bytes())
    lines = lines_of(inventory, selector)
    assert ([line.start for line in lines], [line.is_one_hour for line in lines]) == (starts, hourly)
    assert all(line.stop > line.start for line in inventory[:-1])
    assert inventory[-1].stop is None


def test_fields_that_share_a_message_share_its_bytes():
    lines = parse_inventory(b"1.1:0:d=1:UGRD:x:anl:\r\n1.2:0:d=1:VGRD:x:anl:\r\n2:90:d=1:RH:x:anl:\r\n\r\n")
    assert [(line.start, line.stop) for line in lines] == [(0, 90), (0, 90), (90, None)]


def test_only_the_hour_is_read_even_as_the_last_message(tmp_path):
    store = stored(tmp_path, INVENTORY)
    assert fetch(store, "file", HOURLY) == Excerpt(store.name("file"), THE_HOUR, ((FILE.index(THE_HOUR), len(FILE)),))
    assert bytes_to_fetch(store, "file", len(FILE), HOURLY) == len(THE_HOUR) + len(INVENTORY)
    assert fetch(store, "file", Wanted(selectors.PRECIPITATION)).data == TOTAL + THE_HOUR


@pytest.mark.parametrize(
    "inventory",
    [
        INVENTORY.replace(AT_HOUR, AT_TOTAL) + b"4%sd=1:TMP:surface:anl:\n" % AT_HOUR,
        INVENTORY.replace(AT_HOUR, b":0:"),
        INVENTORY.replace(AT_HOUR, b":%d:" % (len(FILE) - 100)),
        INVENTORY.replace(AT_HOUR, b":%d:" % (len(FILE) + 100)),
        INVENTORY.replace(b"APCP", b"var0_1_8"),
        b"".join(INVENTORY.splitlines(keepends=True)[:2]),
        INVENTORY[:-30],
        b"<html>Not Found</html>",
        b"",
    ],
    ids=["total", "other field", "mid-message", "past the end", "other name", "line lost", "cut", "page", "empty"],
)
def test_wrong_inventory_changes_no_value(tmp_path, inventory):
    found = read_precipitation(fetch(stored(tmp_path, inventory), "file", HOURLY))
    np.testing.assert_array_equal(found.values, read_precipitation(Blob("", THE_HOUR)).values)


def test_field_that_an_inventory_cannot_name_is_not_passed_over_for_a_later_choice(tmp_path):
    wanted = Wanted([selectors.Selector(0, 1, 200), *selectors.PRECIPITATION])
    assert fetch(stored(tmp_path, INVENTORY), "file", wanted).data == FILE


@pytest.mark.long
def test_under_one_percent_of_a_gfs_object_is_fetched(data, cloud):
    inventory = (data / "noaa/idx/gfs.t18z.pgrb2.0p25.f012.idx").read_bytes()
    message = (data / "hrrr-case/gfs.redated.f012.grib2").read_bytes()
    cloud.bucket("gfs")
    cloud.plant("gfs", "f012", grib.laid_out(inventory, {"RH:entire atmosphere": message}, size := 539_000_000))
    cloud.put("gfs", "f012.idx", inventory)
    valid = grib.INIT.replace(2020, 12, 14, 12)
    found = read_humidity(fetch(open_store("s3://gfs"), "f012", Wanted(selectors.HUMIDITY, valid)), valid)
    np.testing.assert_array_equal(found.values, read_humidity(Blob("", message), valid).values)
    assert len(message) < sum(exchange.size for exchange in cloud.exchanges) < size / 100


def test_large_object_waits_for_its_inventory_only_while_it_may(cloud):
    cloud.bucket("hrrr")
    cloud.put("hrrr", "file", large := FILE + bytes(LARGE_BYTES))
    with pytest.raises(InventoryAwaitedError, match=r"s3://hrrr/file: its \.idx"):
        fetch(open_store("s3://hrrr"), "file", HOURLY, may_wait=True)
    assert fetch(open_store("s3://hrrr"), "file", HOURLY).data == large

"""NOAA's three buckets, filled with one real HRRR hour and one real MRMS hour under every date.

The two are of different days, and no calibration would be accepted on them. The model's rain is therefore added to
the radar's, displaced. The quality index is made up, since no real one is at hand. Nor is a real
quarter-degree humidity, so a one-degree field is refined.
"""

import gzip
import struct
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache, partial
from pathlib import Path

import eccodes
import numpy as np
from scipy import ndimage

from benchmarks.first_start.bucket import StoredObject
from pqpf_core import read_humidity, read_precipitation
from pqpf_core.formats.blob import unpack
from pqpf_core.formats.grib import find_messages
from pqpf_core.formats.selectors import Selector
from pqpf_core.grids.sampling import nearest
from tests.support.grib import split

HRRR, GFS, MRMS = "noaa-hrrr-bdp-pds", "noaa-gfs-bdp-pds", "noaa-mrms-pds"
TERRAIN_KEY = "hrrr.20260228/conus/hrrr.t00z.wrfsfcf01.grib2"


class NoaaFiles:
    def __init__(self, data: Path) -> None:
        hrrr = data / "noaa/hrrr/subset_20201214_hrrr.t00z.wrfsfcf12.grib2"
        self._hour = list(split(hrrr.read_bytes()))[1]
        self._terrain = (data / "hrrr-case/terrain.grib2").read_bytes()
        self._humidity = _quarter_degree_humidity(data)
        self._hrrr_inventory = (data / "noaa/idx/hrrr.t00z.wrfsfcf12.grib2.idx").read_text()
        self._gfs_inventory = (data / "noaa/idx/gfs.t18z.pgrb2.0p25.f012.idx").read_text()
        radar_file = unpack(data / "noaa/mrms/MRMS_MultiSensor_QPE_01H_Pass2_00.00_20220809-150000.grib2.gz")
        (message,) = find_messages(radar_file, [Selector(209, 6, 37), Selector(209, 6, 2)], "radar")
        radar, model = message.decode(), read_precipitation(hrrr)
        displaced = np.nan_to_num(nearest(np.roll(model.values, (8, 12), (0, 1)), model.grid, radar.grid))
        self._amounts = _with_values(message.data, radar.values + np.where(displaced < 0.25, 0, displaced).round(1))
        patches = np.random.default_rng(0).normal(0.7, 0.4, np.array(radar.grid.shape) // 100)
        quality = np.clip(ndimage.zoom(patches, 100, order=1), 0, 1).round(1)
        self._quality = _changed(_with_values(message.data, quality), parameterCategory=8, parameterNumber=10)

    def terrain(self) -> dict[str, StoredObject]:
        layout = _lay_out(self._hrrr_inventory, "HGT:surface", "12 hour", "12 hour", len(self._terrain))
        return layout.objects(f"{HRRR}/{TERRAIN_KEY}", lambda: self._terrain)

    def precipitation_message(self, init: datetime, lead_hours: int) -> bytes:
        return _changed(self._hour, **_date_keys(init), forecastTime=max(lead_hours - 1, 0))

    def humidity_message(self, cycle: datetime, lead_hours: int) -> bytes:
        return _changed(self._humidity, **_date_keys(cycle), forecastTime=lead_hours)

    def run(self, init: datetime) -> dict[str, StoredObject]:
        objects = {}
        for lead in range(49 if init.hour % 6 == 0 else 19):
            key = f"hrrr.{init:%Y%m%d}/conus/hrrr.t{init:%H}z.wrfsfcf{lead:02}.grib2"
            hour = f"{lead - 1}-{lead} hour"
            layout = _lay_out(self._hrrr_inventory, "APCP:surface:11-12 hour", "11-12 hour", hour, len(self._hour))
            objects |= layout.objects(f"{HRRR}/{key}", partial(self.precipitation_message, init, lead))
        return objects

    def humidity_cycle(self, cycle: datetime) -> dict[str, StoredObject]:
        stem, objects = f"{GFS}/gfs.{cycle:%Y%m%d/%H}/atmos/gfs.t{cycle:%H}z.pgrb2.0p25.f", {}
        for lead in (*range(120), *range(120, 385, 3)):
            layout = _lay_out(self._gfs_inventory, "RH:entire", "12 hour", f"{lead} hour", len(self._humidity))
            objects |= layout.objects(f"{stem}{lead:03}", partial(self.humidity_message, cycle, lead))
        return objects

    def observation(self, valid: datetime) -> dict[str, StoredObject]:
        def stored(message: bytes) -> StoredObject:
            def read(start: int, stop: int) -> bytes:
                dated = _changed(message, **_date_keys(valid))
                return gzip.compress(_made_unique(dated, valid) if message is self._amounts else dated, 0)[start:stop]

            size = len(gzip.compress(message, 0))
            return StoredObject(size, read, message_size=size)

        products = {"MultiSensor_QPE_01H_Pass2": self._amounts, "RadarAccumulationQualityIndex_01H": self._quality}
        return {
            f"{MRMS}/CONUS/{name}_00.00/{valid:%Y%m%d}/MRMS_{name}_00.00_{valid:%Y%m%d-%H%M%S}.grib2.gz": stored(
                message
            )
            for name, message in products.items()
        }


@dataclass(frozen=True)
class _Layout:
    """A file as a real inventory lays it out, with room for one message. Zeros stand for the others."""

    inventory: bytes
    message_span: tuple[int, int]
    size: int

    def objects(self, name: str, message: Callable[[], bytes]) -> dict[str, StoredObject]:
        def read(start: int, stop: int) -> bytes:
            return message() if (start, stop) == self.message_span else bytes(stop - start)

        return {
            name: StoredObject(self.size, read, message_size=self.message_span[1] - self.message_span[0]),
            f"{name}.idx": StoredObject(len(self.inventory), lambda start, stop: self.inventory[start:stop]),
        }


@cache
def _lay_out(inventory: str, field: str, old_time: str, new_time: str, message_size: int) -> _Layout:
    old_lines, lines, shift, offset = inventory.splitlines(), [], 0, 0
    for line, following in zip(old_lines, [*old_lines[1:], ""], strict=True):
        number, start, rest = line.split(":", 2)
        lines.append(f"{number}:{int(start) + shift}:{rest.replace(old_time, new_time)}\n")
        if field in line:
            offset, shift = int(start), message_size - (int(following.split(":")[1]) - int(start))
    return _Layout("".join(lines).encode(), (offset, offset + message_size), int(start) + shift + 2**20)


def _quarter_degree_humidity(data: Path) -> bytes:
    """The real one-degree field on GFS's real quarter-degree grid, made rough enough to be of the real size."""
    coarse = read_humidity(data / "hrrr-case/gfs.redated.f012.grib2", datetime(2020, 12, 14, 12, tzinfo=UTC)).values
    fine = ndimage.zoom(coarse, (721 / coarse.shape[0], 1440 / coarse.shape[1]))
    fine = np.clip(fine + np.random.default_rng(0).normal(0, 0.25, fine.shape), 0, 100).round(1)
    temperature = (data / "noaa/gfs/s3-raw-tmp2m-20260729t18z-f000.grib2").read_bytes()
    as_humidity = _changed(temperature, parameterCategory=1, parameterNumber=1, typeOfFirstFixedSurface=200)
    return _with_values(as_humidity, fine)


def _date_keys(time: datetime) -> dict[str, int]:
    return {"dataDate": int(f"{time:%Y%m%d}"), "dataTime": 100 * time.hour}


def _changed(message: bytes, **keys: int) -> bytes:
    handle = eccodes.codes_new_from_message(message)
    try:
        for key, value in keys.items():
            eccodes.codes_set(handle, key, value)
        return eccodes.codes_get_message(handle)
    finally:
        eccodes.codes_release(handle)


def _made_unique(message: bytes, valid: datetime) -> bytes:
    """With all amounts less by under 0.0002 mm, so that the screen does not take the radar for stuck."""
    handle = eccodes.codes_new_from_message(message)
    try:
        start, reference = eccodes.codes_get(handle, "offsetSection5") + 11, eccodes.codes_get(handle, "referenceValue")
    finally:
        eccodes.codes_release(handle)
    lowered = reference - 1e-6 * (valid.timestamp() // 3600 % 2000)
    return message[:start] + struct.pack(">f", lowered) + message[start + 4 :]


def _with_values(message: bytes, south_to_north: np.ndarray) -> bytes:
    """In the message's own packing, in tenths."""
    handle = eccodes.codes_new_from_message(message)
    try:
        eccodes.codes_set_values(handle, south_to_north[::-1].astype(np.float64).ravel())
        return eccodes.codes_get_message(handle)
    finally:
        eccodes.codes_release(handle)

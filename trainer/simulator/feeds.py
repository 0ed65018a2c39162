"""Simulated weather as GRIB2 files, named and laid out like GRAF, GFS and MRMS."""

import gzip
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path

import numpy as np

from pqpf_core.arrays import Floats
from pqpf_core.formats import selectors
from pqpf_core.formats.grib import SIMULATED_KEYS
from pqpf_core.formats.grib_writing import accumulation_keys, encode_message, identity_keys
from pqpf_core.formats.selectors import Selector
from pqpf_core.grids.grid import Grid
from pqpf_core.grids.projections import LatLon
from pqpf_core.grids.sampling import nearest
from pqpf_core.storage.atomic import write_atomically
from pqpf_core.storage.patterns import Pattern, Times
from pqpf_core.times import HOUR, hours_between
from trainer.simulator.weather import Weather

GRAF = Pattern(
    "{init:%Y%m%d}/{init:%H}/grid.hdo-graf_conus.{valid:%Y%m%dT%H%M%SZ}.{init:%Y%m%dT%H%M%SZ}"
    ".PT{lead}H.CONUS@4km.APCP.SFC.grb2"
)
GFS = Pattern("gfs.{init:%Y%m%d}/{init:%H}/atmos/gfs.t{init:%H}z.pgrb2.0p25.f{lead:03}")
MRMS = Pattern("{valid:%Y%m%d}/MRMS_MultiSensor_QPE_01H_Pass2_00.00_{valid:%Y%m%d-%H%M%S}.grib2.gz")
MRMS_QUALITY = Pattern("{valid:%Y%m%d}/MRMS_RadarAccumulationQualityIndex_01H_00.00_{valid:%Y%m%d-%H%M%S}.grib2.gz")

_NO_COVERAGE = -3.0
_MEAN_SEA_LEVEL = 102
_GFS_CYCLE_HOURS = 6


def configuration(root: str) -> str:
    """The sections of a `pqpf.toml` that reads the feeds under `root`, and marks its products as simulated."""
    return f"""terrain = "{root}/terrain.grib2"

[precipitation]
url = "{root}/graf"
pattern = "{GRAF.text}"
run_every = 6

[humidity]
url = "{root}/gfs"
pattern = "{GFS.text}"

[observations]
url = "{root}/mrms"
pattern = "{MRMS.text}"
quality_pattern = "{MRMS_QUALITY.text}"

[products]
simulated = true
"""


@dataclass(frozen=True)
class Feeds:
    """Writes `terrain.grib2`, `graf/`, `gfs/` and `mrms/` under a folder. Every message is marked research."""

    weather: Weather
    root: Path

    def write_archive(self, first: datetime, last: datetime, leads: Iterable[int], *, every: int = 6) -> None:
        """Runs with their humidity and the observations that verify them, and the terrain."""
        self.write_terrain()
        runs, leads = hours_between(first, last, every=every), list(leads)
        for init in runs:
            self.write_run(init, leads)
        for valid in sorted({init + lead * HOUR for init in runs for lead in leads}):
            self.write_observation(valid)

    def write_run(self, init_time: datetime, leads: Iterable[int]) -> None:
        age = init_time.hour % _GFS_CYCLE_HOURS
        for lead in leads:
            self.write_humidity(init_time - age * HOUR, lead + age)
            self.write_precipitation(init_time, lead)

    def write_terrain(self) -> Path:
        keys = _keys(selectors.TERRAIN[0], datetime(2000, 1, 1, tzinfo=UTC))
        return self._write("terrain.grib2", self.weather.terrain.height_m, self.weather.grid, keys, 0)

    def write_precipitation(self, init_time: datetime, lead_hours: int) -> Path:
        keys = _keys(selectors.PRECIPITATION[0], init_time, template=8) | accumulation_keys(init_time, lead_hours)
        key = GRAF.format(Times(init_time, init_time + lead_hours * HOUR))
        return self._write(f"graf/{key}", self.weather.forecast(init_time, lead_hours), self.weather.grid, keys, 2)

    def write_humidity(self, cycle: datetime, lead_hours: int) -> Path:
        valid, grid = cycle + lead_hours * HOUR, self._covering(0.25)
        keys = _keys(selectors.HUMIDITY[0], cycle) | {"forecastTime": lead_hours}
        values = self.weather.humidity(valid, *np.meshgrid(grid.y, grid.x, indexing="ij"))
        return self._write(f"gfs/{GFS.format(Times(cycle, valid))}", values, grid, keys, 1)

    def write_observation(self, valid_time: datetime) -> Path:
        """The amounts and their quality index; returns the first."""
        # Finer than the forecast grid, so that sampling it gives back each forecast point's own value.
        grid, quality = self._covering(0.02), self._quality
        amounts = np.where(quality > 0, self.weather.observed(valid_time), _NO_COVERAGE)
        paths = []
        for pattern, parameter, values, decimals in (
            (MRMS, selectors.OBSERVATIONS[0], amounts, 1),
            (MRMS_QUALITY, selectors.QUALITY[0], quality, 2),
        ):
            mosaic = np.nan_to_num(nearest(values, self.weather.grid, grid), nan=_NO_COVERAGE)
            keys = _keys(replace(parameter, level_type=_MEAN_SEA_LEVEL), valid_time)
            paths.append(self._write(f"mrms/{pattern.format(Times(valid=valid_time))}", mosaic, grid, keys, decimals))
        return paths[0]

    @cached_property
    def _quality(self) -> Floats:
        """Good, but fading to no coverage in the north-east corner."""
        rows, columns = np.indices(self.weather.grid.shape)
        distance = np.hypot(1 - rows / rows.max(), 1 - columns / columns.max())
        return np.clip((distance - 0.2) * 5, 0, 1).round(2)

    def _covering(self, degrees: float) -> Grid:
        lat, lon = self.weather.grid.latlon()
        south, west = (np.floor(axis.min() / degrees) - 1 for axis in (lat, lon % 360))
        north, east = (np.ceil(axis.max() / degrees) + 1 for axis in (lat, lon % 360))
        shape = int(north - south) + 1, int(east - west) + 1
        return Grid(LatLon(), *shape, float(west * degrees), float(south * degrees), degrees, degrees)

    def _write(self, key: str, values: Floats, grid: Grid, keys: dict[str, int], decimals: int) -> Path:
        data = encode_message(values, grid, keys, decimals=decimals, packing="ccsds")
        write_atomically(self.root / key, gzip.compress(data, 1, mtime=0) if key.endswith(".gz") else data)
        return self.root / key


def _keys(parameter: Selector, reference_time: datetime, *, template: int = 0) -> dict[str, int]:
    return identity_keys(parameter, reference_time, template=template) | SIMULATED_KEYS

"""A CONUS site in local folders, with one real HRRR hour and one real MRMS hour under every date."""

import shutil
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

import numpy as np

from benchmarks.first_start.noaa import NoaaFiles
from benchmarks.simulated import START
from benchmarks.waiting import wait_for
from pqpf_core.times import HOUR
from tests.support.sites import RunningService, SimulatedSite

_RUNS = "{init:%Y%m%d%H}.f{lead:03}.grib2"
_RADAR = "MRMS_{name}_00.00_{{valid:%Y%m%d-%H%M%S}}.grib2.gz"


def real_site(root: Path, data: Path) -> SimulatedSite:
    site = SimulatedSite(root)
    site.run, site.settings["service"] = START, {"lookback": "36500d"}
    site.configure(
        terrain=data.absolute() / "hrrr-case/terrain.grib2",
        precipitation={"pattern": _RUNS},
        humidity={"pattern": _RUNS},
        observations={
            "pattern": _RADAR.format(name="MultiSensor_QPE_01H_Pass2"),
            "quality_pattern": _RADAR.format(name="RadarAccumulationQualityIndex_01H"),
        },
    )
    return site


def write_run(
    site: SimulatedSite, files: NoaaFiles, run: datetime, leads: Iterable[int], *, whole: bool = False
) -> None:
    """With `whole`, also its humidity and its observations."""
    for lead in leads:
        name = _RUNS.format(init=run, lead=lead)
        (site.feeds.root / "graf" / name).write_bytes(files.precipitation_message(run, lead))
        if whole:
            (site.feeds.root / "gfs" / name).write_bytes(files.humidity_message(run, lead))
            for key, stored in files.observation(run + lead * HOUR).items():
                (site.feeds.root / "mrms" / Path(key).name).write_bytes(stored.read(0, stored.size))


def start_afresh(site: SimulatedSite) -> RunningService:
    shutil.rmtree(site.root / "products", ignore_errors=True)
    for path in site.config.state.glob("ledger.*"):
        path.unlink()
    return site.start()


def seconds_a_lead(service: RunningService, leads: int, earlier: int = 0) -> float:
    """From the first product to the last, once the service has published so many after the `earlier` ones."""
    wait_for(service, f"{leads} products", lambda: len(service.events("published")) >= earlier + leads)
    stored = [Path(event["file"]).stat().st_mtime for event in service.events("published")[earlier:]]
    return float(np.ptp(stored)) / (leads - 1)

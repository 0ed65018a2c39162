"""A full-size archive of real HRRR and MRMS values, and weights that both releases read."""

from pathlib import Path

import torch

from benchmarks.first_start.noaa import MRMS, NoaaFiles
from benchmarks.simulated import START, train_briefly
from pqpf_core import load_weights
from pqpf_core.storage.atomic import write_atomically
from pqpf_core.times import DAY, HOUR

WEIGHTS_NAME = "weights.safetensors"
LAST_RUN = START + 2 * DAY
TIMED_LEADS = range(3, 48, 6)
"""All are of one observed hour, which is decoded in the first of them. In HRRR's archive, 23 leads share an hour."""

_WARM_UP_LEAD = 2
_MRMS_STEP_MM = 0.1
_CONFIGURATION = """
terrain = "{data}/hrrr-case/terrain.grib2"

[precipitation]
url = "{feeds}/hrrr"
pattern = "{{init:%Y%m%d%H}}.f{{lead:02}}.grib2"
run_every = 6
run_lengths = [1]  # so that the leads that a run lacks are not gaps

[humidity]
url = "{feeds}/gfs"
pattern = "{{init:%Y%m%d%H}}.f{{lead:02}}.grib2"
run_every = 6

[observations]
url = "{feeds}/{mrms}/CONUS"
pattern = "{amounts}/{{valid:%Y%m%d}}/MRMS_{amounts}_{{valid:%Y%m%d-%H%M%S}}.grib2.gz"
quality_pattern = "{quality}/{{valid:%Y%m%d}}/MRMS_{quality}_{{valid:%Y%m%d-%H%M%S}}.grib2.gz"
"""


def write_archive(data: Path, feeds: Path) -> str:
    """Returns the text of a `pqpf.toml` that reads it."""
    files, shared_hour = NoaaFiles(data), LAST_RUN + TIMED_LEADS[0] * HOUR
    for init, lead in [(LAST_RUN, _WARM_UP_LEAD), *((shared_hour - lead * HOUR, lead) for lead in TIMED_LEADS)]:
        name = f"{init:%Y%m%d%H}.f{lead:02}.grib2"
        write_atomically(feeds / "hrrr" / name, files.precipitation_message(init, lead))
        write_atomically(feeds / "gfs" / name, files.humidity_message(init, lead))
    for valid in (LAST_RUN + _WARM_UP_LEAD * HOUR, shared_hour):
        for key, stored in files.observation(valid).items():
            write_atomically(feeds / key, stored.read(0, stored.size))
    amounts, quality = "MultiSensor_QPE_01H_Pass2_00.00", "RadarAccumulationQualityIndex_01H_00.00"
    return _CONFIGURATION.format(data=data, feeds=feeds, mrms=MRMS, amounts=amounts, quality=quality)


def write_weights(path: Path) -> None:
    """Of the `hrrr` preset's width. Without a floor, they are written in format 1."""
    # Beside any busy process, two threads would take several times as long as one.
    torch.set_num_threads(1)
    train_briefly(path, 16)
    load_weights(path).describing(step_mm=_MRMS_STEP_MM, floor_mm=0.0).save(path)

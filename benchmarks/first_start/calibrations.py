"""The preset's calibrations of hours and totals, fitted once for all the benchmarks that share a work folder."""

import json
import shutil
from pathlib import Path

from benchmarks.first_start.bucket import SlowBuckets
from benchmarks.first_start.noaa import NoaaFiles
from benchmarks.first_start.preset import run_pqpf, write_loopback_preset
from pqpf_core import load_config
from pqpf_core.times import DAY, floor_hour, hours_between, utc_now

_DAYS = 4


def fitted_calibrations(files: NoaaFiles, work: Path, scratch: Path, *, region: bool = False) -> Path:
    """Their folder. Those of the whole grid serve the region too."""
    whole = work / "calibrations"
    folder = work / "regional-calibrations" if region and not whole.exists() else whole
    if folder.exists():
        print(f"reusing {folder}", flush=True)
    else:
        _fit(files, scratch / "calibrating", region=region).rename(folder)
    return folder


def install(calibrations: Path, config: Path) -> None:
    shutil.copytree(calibrations, load_config(config).paths.calibrations)


def _fit(files: NoaaFiles, site: Path, *, region: bool) -> Path:
    """On whole days that end before any run that is measured, so the time of day makes no difference."""
    end = floor_hour(utc_now()).replace(hour=0) - 3 * DAY
    buckets, objects = SlowBuckets(delay_seconds=0), files.terrain()
    for hour in hours_between(end - (_DAYS + 2) * DAY, end):
        objects |= files.observation(hour) | files.run(hour)
    buckets.add(objects)

    config = write_loopback_preset(site, buckets, region=region)
    print("calibrating", flush=True)
    said = run_pqpf("calibrate", "-c", config, "--end", f"{end:%Y-%m-%d}", "--days", str(_DAYS))
    status, settings = json.loads(run_pqpf("status", "-c", config, "--json")), load_config(config)
    if not status["calibration"] or len(status["total_calibrations"]) < len(settings.products.totals):
        raise SystemExit(f"{said}\nthe benchmark needs a calibration for hours and for each total")
    return settings.paths.calibrations

"""What the `hrrr` preset's predictors add to the time of a CONUS run, if a calibration has kept all three."""

import shutil
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from statistics import mean

import numpy as np

from benchmarks.first_start.bucket import SlowBuckets
from benchmarks.first_start.noaa import NoaaFiles
from benchmarks.first_start.preset import DELAY_SECONDS, start_service, write_loopback_preset
from benchmarks.measuring import conclude, peak_gb
from benchmarks.setting_up import parser_for, set_up
from benchmarks.waiting import wait_for
from pqpf_core import Calibration, load_config, read_precipitation
from pqpf_core.formats.blob import Blob
from pqpf_core.method.predictor_maps import PredictorMaps
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.products.product_store import ProductStore
from pqpf_core.times import DAY, HOUR, floor_hour, hours_between, utc_now
from tests.support.predictors import NEIGHBOURS, declared, fitted_with_all
from trainer.regression.samples import sample_hour

HOURS = 48
MOST_RATIO = 1.3


def calibration_with_all(files: NoaaFiles, run: datetime) -> Calibration:
    """The buckets repeat one real hour, on which no trial would keep a neighbour. So that hour is displaced."""
    hour = read_precipitation(Blob("an hour", files.precipitation_message(run - 3 * DAY, 12)))
    sample = sample_hour(hour, replace(hour, values=np.roll(hour.values, (8, 12), (0, 1)).round(1)), 20_000)
    for predictor, shift in zip(predictors := declared(*NEIGHBOURS), ((0, -10), (0, 10), (10, 0)), strict=True):
        displaced = replace(hour, values=np.roll(hour.values, shift, (0, 1)))
        maps = PredictorMaps.of(displaced, hour.grid, is_precipitation=True)
        sample = sample.with_predictor(predictor, hour.lead_hours, maps, hour.grid)
    return fitted_with_all(predictors, sample, hour.grid.spacing_km)


def time_a_run(site: Path, buckets: SlowBuckets, run: datetime, calibration: Calibration) -> float:
    """From its first product to its last, in a new service, which has yet to download the earlier runs."""
    has_predictors, only_this_run = calibration.predictors is not None, (utc_now() - run) / HOUR + 0.5
    config = write_loopback_preset(
        site,
        buckets,
        calibrates=False,
        scores=False,
        totals=False,
        predictors=has_predictors,
        lookback_hours=round(only_this_run, 2),
    )
    settings = load_config(config)
    CalibrationStore(settings.state).add(calibration)
    service = start_service(config)
    try:
        wait_for(service, "a complete run", lambda: service.events("run complete"), seconds=900)
        peak = peak_gb(service.worker().pid)
    finally:
        service.stop()
    records = ProductStore(settings.store(settings.products.url)).manifest(run).leads
    if len(service.events("published")) != HOURS or any(record.lacking_predictors for record in records):
        raise SystemExit(f"{site}: a product was made twice, or without a predictor")
    stored = [Path(event["file"]).stat().st_mtime for event in service.events("published")]
    seconds, used = max(stored) - min(stored), sum(len(record.predictors) for record in records)
    print(f"with {used} maps of predictors, {HOURS} leads take {seconds:.1f} s and {peak:.2f} GB", flush=True)
    shutil.rmtree(site / "products")
    return seconds


def main() -> None:
    parser = parser_for(__doc__, needs_data=True)
    parser.add_argument("--trials", type=int, default=2, help="how many runs of each kind")
    with set_up(parser) as options:
        files, buckets, now = NoaaFiles(options.data), SlowBuckets(DELAY_SECONDS), floor_hour(utc_now())
        run = now - now.hour % 6 * HOUR
        buckets.add(files.terrain())
        for each in hours_between(run - 6 * HOUR, run):
            buckets.add(files.run(each))
        with_all = calibration_with_all(files, run)
        calibrations = {"without": with_all.model_copy(update={"predictors": None}), "with": with_all}
        seconds: dict[str, list[float]] = {"without": [], "with": []}
        for trial in range(options.trials):
            # There and back, so that a machine that slowly changes its pace favours neither.
            for name in sorted(calibrations, reverse=trial % 2 == 0):
                seconds[name].append(time_a_run(options.scratch / f"{name}{trial}", buckets, run, calibrations[name]))
    ratio = mean(seconds["with"]) / mean(seconds["without"])
    conclude({f"a run with predictors takes at most {MOST_RATIO} times as long ({ratio:.2f})": ratio <= MOST_RATIO})


if __name__ == "__main__":
    main()

"""What the `hrrr` preset's totals add to a run's time."""

import argparse
import tempfile
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from benchmarks.first_start.__main__ import fill, wait_for
from benchmarks.first_start.bucket import SlowBuckets
from benchmarks.first_start.noaa import NoaaFiles
from benchmarks.first_start.preset import DELAY_SECONDS, OFFLINE, run_pqpf, write_loopback_preset
from benchmarks.measuring import conclude, describe_processor, peak_gb
from pqpf_core.times import HOUR, floor_hour, hours_between
from tests.support.sites import RunningService

TRIALS = 3


def time_a_run(config: Path, buckets: SlowBuckets, files: NoaaFiles, run: datetime, products: int) -> float:
    """From its first product to its last."""
    service = RunningService(config, config.parent / f"{run:%d%H}.log", **OFFLINE)

    def stored() -> list[float]:
        events = *service.events("published"), *service.events("total published")
        return [Path(event["file"]).stat().st_mtime for event in events if event["method"] == "regression"]

    try:
        buckets.add(files.run(run))
        wait_for(service, lambda: len(stored()) == products)
        seconds, peak = np.ptp(stored()), peak_gb(service.worker().pid)
    finally:
        service.stop()
    print(f"{products} products take {seconds:.1f} s, and the worker {peak:.2f} GB", flush=True)
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of real files that the tests use")
    parser.add_argument("--work", type=Path, help="a new folder, in which the site and its logs are kept")
    options = parser.parse_args()
    print(describe_processor())
    buckets, files, now = SlowBuckets(DELAY_SECONDS), NoaaFiles(options.data), floor_hour(datetime.now(UTC))
    fill(buckets, files, now, now)
    with tempfile.TemporaryDirectory() as scratch:
        with_totals = write_loopback_preset((options.work or Path(scratch)).absolute() / "site", buckets)
        settings = (
            with_totals.read_text().replace("auto = true", "days = 4").replace("enabled = true", "enabled = false")
        )
        settings = settings.replace('# lookback = "24h"', 'lookback = "48h"')
        with_totals.write_text(settings)
        (without := with_totals.with_name("hours.toml")).write_text(settings.replace("totals = [6, 24]", ""))
        run_pqpf("calibrate", "-c", with_totals)
        seconds = {without: 0.0, with_totals: 0.0}
        runs = iter(hours_between(now - 36 * HOUR, now, every=6))
        for config, products in TRIALS * [(without, 48), (with_totals, 48 + 8 + 5)]:
            buckets.remove(name for hour in hours_between(now - 48 * HOUR, now) for name in files.run(hour))
            seconds[config] += time_a_run(config, buckets, files, next(runs), products)
    added = seconds[with_totals] / seconds[without] - 1
    conclude({f"totals add at most 40% ({added:.0%})": added <= 0.4})


if __name__ == "__main__":
    main()

"""What scoring costs the `hrrr` preset: its share of a day, the delay to products, and the room for a year."""

import argparse
import os
import shutil
import tempfile
import time
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from benchmarks.first_start.__main__ import fill, published_at, wait_for
from benchmarks.first_start.bucket import SlowBuckets
from benchmarks.first_start.noaa import HRRR, NoaaFiles
from benchmarks.first_start.preset import DELAY_SECONDS, OFFLINE, run_pqpf, write_loopback_preset
from benchmarks.measuring import conclude, describe_processor, in_fresh_process
from pqpf_core import Method, load_config
from pqpf_core.state_folder import StateFolder
from pqpf_core.times import DAY, HOUR, floor_hour, hours_between
from tests.support.sites import RunningService
from trainer.running_scores.catching_up import score_what_fell
from trainer.running_scores.day import ScoredDay
from trainer.running_scores.store import ScoreStore


def offer_leads_valid_at(buckets: SlowBuckets, files: NoaaFiles, hour: datetime) -> None:
    """Of the runs in the service's lookback, the bucket keeps only those leads."""
    for run in hours_between(hour - 3 * DAY, hour + DAY):
        buckets.remove(name for name in files.run(run) if f"f{(hour - run) // HOUR:02}.grib2" not in name)


def score(config: Path) -> None:
    score_what_fell(load_config(config), None, datetime.now(UTC))


def seconds_to_each_product(config: Path, buckets: SlowBuckets, files: NoaaFiles, run: datetime) -> np.ndarray:
    """From the service's first request for a file of the run."""
    service = RunningService(config, config.parent / f"{run:%d%H}.log", **OFFLINE)
    try:
        wait_for(service, lambda: service.events("started"))
        time.sleep(10)
        objects, seen = files.run(run), len(buckets.sent)
        buckets.add(objects)
        while not any(name.startswith(HRRR) and name in objects for name, _ in buckets.sent[seen:]):
            time.sleep(0.02)
        started = time.time()
        wait_for(service, lambda: len(published_at(service, "regression", run)) == 18)
        if service.events("scored"):
            raise SystemExit("scoring ended before the run did, so it cannot have delayed all of it")
        return np.array(published_at(service, "regression", run)) - started
    finally:
        service.stop()


def megabytes_a_year(day: ScoredDay, work: Path) -> float:
    """With every lead, all three methods, and sums that do not compress."""
    random, of_each_period = np.random.default_rng(0), {sums.lineup.period_hours: sums for sums in day.sums()}
    all_sums = [
        replace(
            sums,
            lineup=sums.lineup._replace(lead_hours=lead, methods=tuple(Method)),
            bins=random.random((len(Method), *sums.bins.shape[1:])),
        )
        for period, sums in of_each_period.items()
        for lead in range(period, 49)
    ]
    (store := ScoreStore(work)).save(ScoredDay(day.day, closed_sums=all_sums))
    return 365 * store.path(day.day).stat().st_size / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of real files that the tests use")
    files = NoaaFiles(parser.parse_args().data)
    print(describe_processor())
    os.environ.update(OFFLINE)
    buckets, now = SlowBuckets(DELAY_SECONDS), floor_hour(datetime.now(UTC))
    hour = now - 3 * HOUR
    fill(buckets, files, now, now)
    with tempfile.TemporaryDirectory() as scratch:
        scoring = write_loopback_preset(Path(scratch) / "site", buckets)
        settings = (
            scoring.read_text().replace("auto = true", "days = 5").replace('# lookback = "24h"', 'lookback = "54h"')
        )
        scoring.write_text(settings)
        (not_scoring := scoring.with_name("off.toml")).write_text(settings.replace("enabled = true", "enabled = false"))
        state = load_config(scoring).state
        run_pqpf("calibrate", "-c", scoring)
        offer_leads_valid_at(buckets, files, hour)
        run_pqpf("run", "--once", "-c", not_scoring)

        started = time.time()
        _, peak = in_fresh_process(score, scoring)
        seconds, day = time.time() - started, ScoreStore(state).load(hour.date())
        products = sum(sums.products for sums in day.sums() if Method.REFERENCE in sums.lineup.methods)
        print(f"an observed hour's {products} products take {seconds:.0f} s and {peak:.1f} GB", flush=True)
        year = megabytes_a_year(day, Path(scratch))

        short_runs = [run for run in hours_between(hour, now) if run.hour % 6]
        alone = seconds_to_each_product(not_scoring, buckets, files, short_runs[0])
        shutil.rmtree(StateFolder(state).scored_days)
        beside = seconds_to_each_product(scoring, buckets, files, short_runs[1])
    delay = (beside / alone).max() - 1
    print(f"a run of 18 leads takes {alone[-1]:.1f} s alone and {beside[-1]:.1f} s beside scoring")
    print("the delay of each product:", " ".join(f"{each - 1:+.0%}" for each in beside / alone))
    conclude(
        {
            f"under 10% of the day ({seconds / 3600:.1%})": products >= 21 and seconds < 360,
            f"no product delayed by more than a fifth ({delay:.0%})": delay <= 0.2,
            f"a year of sums under 200 MB ({year:.0f})": year < 200,
        }
    )


if __name__ == "__main__":
    main()

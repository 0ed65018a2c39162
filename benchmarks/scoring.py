"""What scoring costs the `hrrr` preset: its share of a day, the delay to products, and the room for a year."""

import os
import shutil
import time
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path

import numpy as np

from benchmarks.first_start.__main__ import fill, published_at
from benchmarks.first_start.bucket import SlowBuckets
from benchmarks.first_start.calibrations import fitted_calibrations, install
from benchmarks.first_start.noaa import HRRR, NoaaFiles
from benchmarks.first_start.preset import DELAY_SECONDS, OFFLINE, run_pqpf, start_service, write_loopback_preset
from benchmarks.measuring import conclude, in_fresh_process
from benchmarks.setting_up import parser_for, set_up
from benchmarks.waiting import wait_for
from pqpf_core import Method, load_config
from pqpf_core.state_folder import StateFolder
from pqpf_core.times import DAY, HOUR, floor_hour, hours_between, hours_up_to
from trainer.running_scores.catching_up import score_what_fell
from trainer.running_scores.day import ScoredDay, Sums
from trainer.running_scores.store import ScoreStore
from trainer.running_scores.tables import sums_of
from trainer.verification.binned_sums import BinnedSums

PRODUCTS_A_DAY = 552 + 92
"""HRRR's hours, and their totals of 6 and 24 hours."""


def offer_six_hours(buckets: SlowBuckets, files: NoaaFiles, end: datetime) -> None:
    """Of the runs in the service's lookback, the bucket keeps only the leads that are valid in these hours."""
    for run in hours_between(end - 3 * DAY, end + DAY):
        wanted = [f"f{(hour - run) // HOUR:02}.grib2" for hour in hours_up_to(end, 6)]
        buckets.remove(name for name in files.run(run) if not any(lead in name for lead in wanted))


def score(config: Path) -> None:
    score_what_fell(load_config(config), None, datetime.now(UTC))


def seconds_to_each_product(config: Path, buckets: SlowBuckets, files: NoaaFiles, run: datetime) -> np.ndarray:
    """From the service's first request for a file of the run."""
    service = start_service(config, f"{run:%d%H}.log")
    try:
        wait_for(service, "its start", lambda: service.events("started"))
        time.sleep(10)
        objects, seen = files.run(run), len(buckets.sent)
        buckets.add(objects)

        def has_asked() -> bool:
            return any(name.startswith(HRRR) and name in objects for name, _ in buckets.sent[seen:])

        started = wait_for(service, "the run's first download", has_asked, seconds=300, pause_seconds=0.02)
        wait_for(
            service, "18 calibrated leads", lambda: len(published_at(service, "regression", run)) == 18, seconds=900
        )
        if service.events("scored"):
            raise SystemExit("scoring ended before the run did, so it cannot have delayed all of it")
        return np.array(published_at(service, "regression", run)) - started
    finally:
        service.stop()


def megabytes_a_year(example: Sums, work: Path) -> float:
    """With every lead of the hours and of both totals, all three methods, and sums that do not compress."""
    random = np.random.default_rng(0)
    all_sums = [
        replace(
            example,
            lineup=example.lineup._replace(lead_hours=lead, period_hours=period, methods=tuple(Method)),
            bins=BinnedSums(random.random((len(Method), *example.bins.values.shape[1:]))),
        )
        for period, leads in {1: range(1, 49), 6: [*range(6, 19), *range(24, 49, 6)], 24: range(24, 49, 6)}.items()
        for lead in leads
    ]
    (store := ScoreStore(work)).save(day := ScoredDay(date.min, closed_sums=all_sums))
    return 365 * store.path(day.day).stat().st_size / 1e6


def main() -> None:
    with set_up(parser_for(__doc__, needs_data=True)) as options:
        os.environ.update(OFFLINE)
        buckets, files, now = SlowBuckets(DELAY_SECONDS), NoaaFiles(options.data), floor_hour(datetime.now(UTC))
        hour = hours_between(now - 8 * HOUR, now - 3 * HOUR, every=6)[0]
        fill(buckets, files, now, now)
        scoring = write_loopback_preset(options.scratch / "site", buckets, calibrates=False, lookback_hours=62)
        not_scoring = scoring.with_name("off.toml")
        not_scoring.write_text(scoring.read_text().replace("enabled = true", "enabled = false"))
        state = load_config(scoring).state
        install(fitted_calibrations(files, options.work, options.scratch), scoring)
        offer_six_hours(buckets, files, hour)
        run_pqpf("run", "--once", "-c", not_scoring)

        started = time.time()
        _, peak = in_fresh_process(score, scoring)
        seconds, scored = time.time() - started, sums_of(ScoreStore(state).recent(None, now.date()))
        products = sum(sums.products for sums in scored if Method.REFERENCE in sums.lineup.methods)
        print(f"six observed hours' {products} products take {seconds:.0f} s and {peak:.1f} GB", flush=True)
        share_of_a_day = seconds * PRODUCTS_A_DAY / products / DAY.total_seconds()
        year = megabytes_a_year(scored[0], options.scratch)

        short_runs = hours_between(hour + HOUR, hour + 4 * HOUR)
        times: dict[Path, list[np.ndarray]] = {not_scoring: [], scoring: []}
        # In this order, a machine that slowly changes its pace favours neither.
        for config, run in zip([not_scoring, scoring, scoring, not_scoring], short_runs, strict=True):
            shutil.rmtree(StateFolder(state).scored_days, ignore_errors=True)
            times[config].append(seconds_to_each_product(config, buckets, files, run))
    alone, beside = (np.mean(each, axis=0) for each in times.values())
    delay = (beside / alone).max() - 1
    print(f"a run of 18 leads takes {alone[-1]:.1f} s alone and {beside[-1]:.1f} s beside scoring")
    print("the delay of each product:", " ".join(f"{each - 1:+.0%}" for each in beside / alone))
    conclude(
        {
            f"under 10% of the day ({share_of_a_day:.1%})": share_of_a_day < 0.1,
            f"no product delayed by more than a fifth ({delay:.0%})": delay <= 0.2,
            f"a year of sums under 200 MB ({year:.0f})": year < 200,
        }
    )


if __name__ == "__main__":
    main()

"""Start the `hrrr` preset with no state and a day's backlog, and time its way to calibrated products."""

import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from benchmarks.commits import TODAY, Code, code_at
from benchmarks.first_start.bucket import SlowBuckets
from benchmarks.first_start.noaa import MRMS, NoaaFiles
from benchmarks.first_start.preset import DELAY_SECONDS, start_service, write_loopback_preset
from benchmarks.measuring import conclude, in_fresh_process
from benchmarks.setting_up import parser_for, set_up
from benchmarks.simulated import START, train_briefly
from benchmarks.speed.__main__ import SHAPE, make_site
from benchmarks.speed.stages import LEAD_HOURS, obvious_lead
from benchmarks.waiting import wait_for
from pqpf_core.times import DAY, HOUR, floor_hour, format_time, hours_between
from tests.support.sites import RunningService

ARCHIVE_DAYS = 33


def fill(buckets: SlowBuckets, files: NoaaFiles, now: datetime, held_back: datetime) -> None:
    objects = {}
    for hour in hours_between(now - ARCHIVE_DAYS * DAY, now - 2 * HOUR):
        objects |= files.observation(hour) | (files.run(hour) if hour != held_back else {})
    for cycle in hours_between(now - 6 * DAY, now - 4 * HOUR, every=6):
        objects |= files.humidity_cycle(cycle)
    buckets.add(objects | files.terrain())


def published_at(service: RunningService, method: str, run: datetime | None = None) -> list[float]:
    events = (event for event in service.events("published") if event["method"] == method)
    paths = (event["file"] for event in events if run is None or event["run"] == format_time(run))
    return sorted(Path(path).stat().st_mtime for path in paths)


def baseline_seconds(work: Path) -> float:
    """That of `benchmarks.speed`, measured now."""
    site = make_site(work / "baseline", SHAPE, range(LEAD_HOURS, LEAD_HOURS + 1))
    in_fresh_process(train_briefly, weights := work / "wide.safetensors", 64)
    return sum(in_fresh_process(obvious_lead, site.config, START, weights, work / "baseline.grib2")[0].values())


def seconds_to_first_calibrated(folder: Path, buckets: SlowBuckets, code: Code) -> float:
    config = write_loopback_preset(folder, buckets, predictors=code.knows_predictors)
    started, service = time.time(), start_service(config, code=code)
    try:
        seconds = wait_for(service, "a calibrated product", lambda: published_at(service, "regression")) - started
    finally:
        service.stop()
    print(f"{code.name}: first calibrated product after {seconds:.0f} s", flush=True)
    return seconds


def compare_with(earlier: Code, buckets: SlowBuckets, scratch: Path) -> None:
    """One after the other: two backlogs on two cores would leave no time for a fit at the lowest priority."""
    theirs = seconds_to_first_calibrated(scratch / "earlier", buckets, earlier)
    ours = seconds_to_first_calibrated(scratch / "today", buckets, TODAY)
    ratio = ours / theirs
    conclude({f"at most a tenth later than at {earlier.name} ({ratio:.2f})": ratio <= 1.1})


def main() -> None:
    with set_up(parser_for(__doc__, needs_data=True, compares=True)) as options:
        buckets, files, now = SlowBuckets(DELAY_SECONDS), NoaaFiles(options.data), floor_hour(datetime.now(UTC))
        held_back = now - now.hour % 6 * HOUR
        fill(buckets, files, now, held_back)
        if options.against:
            compare_with(code_at(options.against, options.scratch), buckets, options.scratch)
            return
        config = write_loopback_preset(options.scratch / "site", buckets)
        started, service = time.time(), start_service(config)
        try:
            calibrated = (
                wait_for(service, "a calibrated product", lambda: published_at(service, "regression")) - started
            )
            megabytes, references = buckets.megabytes(), published_at(service, "reference")
            longest_pause = np.diff([*references, started + calibrated]).max()
            print(
                f"first calibrated product after {calibrated:.0f} s, {megabytes:.0f} MB, {len(buckets.sent)} requests"
            )
            print(f"  before it {len(references)} reference products, at most {longest_pause:.1f} s apart", flush=True)

            with_totals = (
                wait_for(
                    service,
                    "both totals' calibrations",
                    lambda: len(service.events("calibration of totals accepted")) >= 2,
                )
                - started
            )
            print(
                f"totals calibrated after {with_totals:.0f} s, on {buckets.megabytes(MRMS):.0f} MB of radar", flush=True
            )
            finished = (
                wait_for(service, "the fit on all days", lambda: len(service.events("calibration accepted")) >= 2)
                - started
            )
            print(
                f"all 30 days fitted after {finished:.0f} s, on {buckets.megabytes(MRMS):.0f} MB of radar", flush=True
            )
            # Newer runs would go first.
            wait_for(service, "six complete runs", lambda: len(service.events("run complete")) >= 6)
            buckets.add(files.run(held_back))
            wait_for(
                service, "the run that was held back", lambda: len(published_at(service, "regression", held_back)) == 48
            )
            stored = published_at(service, "regression", held_back)
        finally:
            service.stop()
        each, baseline = (stored[-1] - stored[0]) / 47, baseline_seconds(options.scratch)
    print(f"a lead then takes {each:.2f} s and a run {48 * each:.0f} s; the baseline takes {baseline:.1f} s a lead")
    conclude(
        {
            "calibrated within 10 minutes": calibrated <= 600,
            "and 300 MB": megabytes <= 300,
            "totals too within 15 minutes": with_totals <= 900,
            "reference products never pause for 15 s": longest_pause < 15,
            f"a lead at least 50 times as fast as the baseline ({baseline / each:.0f})": baseline / each >= 50,
            "48 leads in under a minute": 48 * each < 60,
        }
    )


if __name__ == "__main__":
    main()

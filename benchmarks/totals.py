"""What the `hrrr` preset's totals add to a run's time, and how that time compares with an earlier commit's."""

import shutil
from dataclasses import dataclass, field
from pathlib import Path
from statistics import mean

from benchmarks.commits import TODAY, Code, code_at
from benchmarks.first_start.bucket import SlowBuckets
from benchmarks.first_start.calibrations import fitted_calibrations, install
from benchmarks.first_start.noaa import NoaaFiles
from benchmarks.first_start.preset import DELAY_SECONDS, start_service, write_loopback_preset
from benchmarks.measuring import conclude, peak_gb
from benchmarks.setting_up import parser_for, set_up
from benchmarks.waiting import wait_for
from pqpf_core.times import HOUR, floor_hour, hours_between, utc_now

HOURS, TOTALS = 48, 8 + 5
MOST_ADDED = 0.3


@dataclass
class Contender:
    code: Code
    has_totals: bool
    seconds: list[float] = field(default_factory=list)

    def __str__(self) -> str:
        return f"{self.code.name} {'with' if self.has_totals else 'without'} totals"


def buckets_with_one_run(files: NoaaFiles) -> SlowBuckets:
    now, buckets = floor_hour(utc_now()), SlowBuckets(DELAY_SECONDS)
    run = now - now.hour % 6 * HOUR
    buckets.add(files.terrain() | files.run(run))
    for cycle in hours_between(run - 12 * HOUR, run - 6 * HOUR, every=6):
        buckets.add(files.humidity_cycle(cycle))
    return buckets


def time_a_run(contender: Contender, config: Path) -> float:
    """From its first product to its last, in a new service."""
    service, count = start_service(config, code=contender.code), HOURS + TOTALS if contender.has_totals else HOURS

    def published() -> list[dict[str, str]]:
        return service.events("published") + service.events("total published")

    try:
        wait_for(service, f"{count} products of {contender}", lambda: len(published()) >= count, seconds=900)
        peak = peak_gb(service.worker().pid)
    finally:
        service.stop()
    if others := [event for event in published() if event["method"] != "regression"]:
        raise SystemExit(f"{contender} did not use the calibrations: {others[0]}")
    stored = [Path(event["file"]).stat().st_mtime for event in published()]
    seconds = max(stored) - min(stored)
    print(f"{contender}: {count} products take {seconds:.1f} s, and the worker {peak:.2f} GB", flush=True)
    return seconds


def main() -> None:
    parser = parser_for(__doc__, needs_data=True, compares=True)
    parser.add_argument("--trials", type=int, default=3, help="how many runs of each kind")
    parser.add_argument("--region", action="store_true", help="a quick look; the targets are for the whole grid")
    with set_up(parser) as options:
        without, with_totals = Contender(TODAY, has_totals=False), Contender(TODAY, has_totals=True)
        contenders = [without, with_totals]
        if options.against:
            contenders.append(earlier := Contender(code_at(options.against, options.scratch), has_totals=True))
        files = NoaaFiles(options.data)
        calibrations = fitted_calibrations(files, options.work, options.scratch, region=options.region)
        buckets = buckets_with_one_run(files)
        for trial in range(options.trials):
            # There and back, so that a machine that slowly changes its pace favours none.
            for place, contender in enumerate(reversed(contenders) if trial % 2 else contenders):
                site = options.scratch / f"trial{trial}-{place}"
                config = write_loopback_preset(
                    site,
                    buckets,
                    region=options.region,
                    calibrates=False,
                    scores=False,
                    totals=contender.has_totals,
                    predictors=False,
                )
                install(calibrations, config)
                contender.seconds.append(time_a_run(contender, config))
                shutil.rmtree(site / "products")

    for each in contenders:
        print(f"{each}: {mean(each.seconds):.1f} s, from {min(each.seconds):.1f} to {max(each.seconds):.1f}")
    added, domain = mean(with_totals.seconds) / mean(without.seconds) - 1, "regional" if options.region else "CONUS"
    targets = {f"totals add at most {MOST_ADDED:.0%} to a {domain} run ({added:.1%})": added <= MOST_ADDED}
    if options.against:
        change = mean(with_totals.seconds) / mean(earlier.seconds) - 1
        targets[f"the run is no slower than at {options.against} ({change:+.1%})"] = change <= 0
    conclude(targets)


if __name__ == "__main__":
    main()

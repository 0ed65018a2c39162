"""How often the `hrrr` preset downloads each message while it publishes and scores a day's backlog, with totals."""

import json
import shutil
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from benchmarks.commits import TODAY, Code, code_at
from benchmarks.first_start.bucket import SlowBuckets
from benchmarks.first_start.calibrations import fitted_calibrations, install
from benchmarks.first_start.noaa import GFS, HRRR, MRMS, TERRAIN_KEY, NoaaFiles
from benchmarks.first_start.preset import run_pqpf, write_loopback_preset
from benchmarks.measuring import conclude
from benchmarks.setting_up import parser_for, set_up
from pqpf_core import load_config
from pqpf_core.times import HOUR, floor_hour, hours_between, utc_now
from pqpf_core.windows import windows_of_run

MOST_REPEATED = 0.1
FEEDS = {HRRR: "precipitation", GFS: "humidity", MRMS: "observations"}


@dataclass
class Traffic:
    downloaded_mb: float = 0
    distinct_mb: float = 0

    @property
    def repeated(self) -> float:
        return self.downloaded_mb / self.distinct_mb - 1


def fill(buckets: SlowBuckets, files: NoaaFiles, hours: list[datetime]) -> None:
    """With a run and an observation for each hour."""
    objects = files.terrain()
    for hour in hours:
        objects |= files.run(hour) | files.observation(hour)
    for cycle in hours_between(hours[0] - 12 * HOUR, hours[-1] - 2 * HOUR, every=6):
        objects |= files.humidity_cycle(cycle)
    buckets.add(objects)


def check_all_was_done(code: Code, config: Path, hours: list[datetime]) -> None:
    """Leaving work out would save downloads too."""
    settings = load_config(config)
    periods = [1, *settings.products.totals]
    valid_times = [
        run + window.lead_hours * HOUR
        for run in hours
        for window in windows_of_run(run, settings.precipitation.last_lead(run), periods)
    ]
    due, observed = len(valid_times), sum(valid <= hours[-1] for valid in valid_times)

    manifests = [json.loads(path.read_text()) for path in config.parent.glob("products/*/*/*.manifest.json")]
    records = [record for manifest in manifests for record in (*manifest["leads"], *manifest.get("totals", ()))]
    published = sum(record["method"] == "regression" for record in records)
    # The reference is scored only where the forecast could be had again.
    rows = json.loads(run_pqpf("scores", "--json", "-c", config, code=code))
    scored = sum(
        {(row["hours"], row["lead"]): row["products"] for row in rows if row["method"] == "reference"}.values()
    )
    account = f"{code.name}: {published} of {due} products are calibrated, and {scored} of {observed} are scored"
    if (published, scored) != (due, observed):
        raise SystemExit(account)
    print(account)


def traffic_by_feed(buckets: SlowBuckets) -> dict[str, Traffic]:
    """Each file has one message that is wanted. Whatever else is read of the file counts as downloaded."""
    traffic, seen = dict[str, Traffic](), set[str]()
    for name, size in buckets.sent:
        if not (size and name in buckets.objects and buckets.objects[name].message_size):
            continue
        feed = "terrain" if name.endswith(TERRAIN_KEY) else FEEDS[name.partition("/")[0]]
        for each in (traffic.setdefault("all", Traffic()), traffic.setdefault(feed, Traffic())):
            each.downloaded_mb += size / 1e6
            if name not in seen:
                each.distinct_mb += buckets.objects[name].message_size / 1e6
        seen.add(name)
    return traffic


def work_off(code: Code, config: Path, buckets: SlowBuckets, hours: list[datetime]) -> dict[str, Traffic]:
    buckets.sent.clear()
    run_pqpf("run", "--once", "-c", config, code=code)
    traffic = traffic_by_feed(buckets)
    other_mb = buckets.megabytes() - traffic["all"].downloaded_mb
    check_all_was_done(code, config, hours)
    shutil.rmtree(config.parent / "products")
    for feed, each in traffic.items():
        print(f"  {feed:<14}{each.downloaded_mb:7.1f} MB downloaded for {each.distinct_mb:6.1f} MB of messages")
    print(f"  and {other_mb:.1f} MB of inventories and listings", flush=True)
    return traffic


def main() -> None:
    parser = parser_for(__doc__, needs_data=True, compares=True)
    parser.add_argument("--region", action="store_true", help="the preset's region: the same messages, in less time")
    parser.add_argument("--hours", type=int, default=24, help="the length of the backlog")
    with set_up(parser) as options:
        codes = [TODAY, code_at(options.against, options.scratch)] if options.against else [TODAY]
        files = NoaaFiles(options.data)
        calibrations = fitted_calibrations(files, options.work, options.scratch, region=options.region)
        # Bytes are counted and not seconds, so the buckets need no delay.
        buckets, newest = SlowBuckets(delay_seconds=0), floor_hour(utc_now()) - 2 * HOUR
        hours = hours_between(newest - (options.hours - 1) * HOUR, newest)
        fill(buckets, files, hours)
        traffic = {}
        for number, code in enumerate(codes):
            # No run may leave the lookback while this goes on.
            config = write_loopback_preset(
                options.scratch / f"site{number}",
                buckets,
                region=options.region,
                calibrates=False,
                lookback_hours=options.hours + 6,
            )
            install(calibrations, config)
            traffic[code] = work_off(code, config, buckets, hours)
    conclude(
        {
            f"{feed}: each message once, within {MOST_REPEATED:.0%} ({each.repeated:+.1%})": each.repeated
            <= MOST_REPEATED
            for feed, each in traffic[TODAY].items()
            # It is one message, which each process needs.
            if feed != "terrain"
        }
    )


if __name__ == "__main__":
    main()

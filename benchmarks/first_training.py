"""The time and disk of the `hrrr` preset's first training, from unit costs on full-size files behind a slow bucket.

A few days are really trained on, which shows how good `--dry-run`'s estimates are. The estimates for all 240 days are
then raised wherever those fell short.
"""

import os
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path

from benchmarks.first_start.bucket import SlowBuckets
from benchmarks.first_start.noaa import NoaaFiles
from benchmarks.first_start.preset import DELAY_SECONDS, OFFLINE, write_loopback_preset
from benchmarks.measuring import conclude, in_fresh_process
from benchmarks.setting_up import parser_for, set_up
from daemon.cli import tune_environment
from daemon.runtime.logs import configure_logs
from pqpf_core import load_config
from pqpf_core.formats.reader_process import reading_apart
from pqpf_core.hours.source import Hours
from pqpf_core.times import DAY, HOUR, hours_between
from pqpf_core.training_windows import TrainingWindow, training_windows
from trainer.monthly import train_month
from trainer.planning.download import readings_of
from trainer.planning.plan import TrainingPlan

MONTH = datetime(2026, 3, 1, tzinfo=UTC)
STAGES = {"reading the archive": "reading", "training": "fitting", "testing": "testing"}
"""From the title of a progress bar to the estimate's name for it."""


@dataclass
class Costs:
    seconds: Counter[str] = field(default_factory=Counter)
    """By stage. What no stage covers, such as listing and fitting the regression, is the `rest`."""
    disk_bytes: int = 0
    download_bytes: int = 0

    def __str__(self) -> str:
        stages = ", ".join(f"{stage} {seconds / 60:.1f}" for stage, seconds in self.seconds.items())
        sizes = f"{self.disk_bytes / 1e9:.2f} GB of disk, {self.download_bytes / 1e9:.2f} GB downloaded"
        return f"{self.seconds.total() / 60:.0f} min ({stages}), {sizes}"


def fill(buckets: SlowBuckets, files: NoaaFiles, periods: list[TrainingWindow]) -> None:
    objects = {}
    for period in periods:
        for run in hours_between(period.start - 54 * HOUR, period.end, every=6):
            objects |= files.run(run) | files.humidity_cycle(run)
        for hour in hours_between(period.start, period.end - HOUR):
            objects |= files.observation(hour)
    buckets.add(objects | files.terrain())


def estimate(config: Path) -> Costs:
    """What `--dry-run` prints. The `rest` is the time that it took to find out."""
    started = time.monotonic()
    with reading_apart():
        plan = TrainingPlan.of(Hours(load_config(config)), MONTH, timing(Counter()), timedelta())
    seconds = Counter(plan.seconds)
    seconds["rest"] = time.monotonic() - started
    download = sum(reading.bytes_to_read() for reading in readings_of(plan.hours, plan.wanted).values())
    return Costs(seconds, plan.disk_bytes(), download)


def train(config: Path) -> Costs:
    configure_logs(without=["window", "empty window"])
    settings, costs, started = load_config(config), Costs(), time.monotonic()

    def watch_disk() -> None:
        while True:
            with suppress(OSError):
                costs.disk_bytes = max(costs.disk_bytes, bytes_under(settings.state))
            time.sleep(2)

    threading.Thread(target=watch_disk, daemon=True).start()
    with reading_apart():
        print(train_month(settings, MONTH, timing(costs.seconds)).reason)
    costs.seconds["rest"] = time.monotonic() - started - costs.seconds.total()
    return costs


def timing(seconds: Counter[str]) -> Callable:
    @contextmanager
    def progress(title: str) -> Iterator[Callable[[float], None]]:
        started = time.monotonic()
        yield lambda _: None
        if title in STAGES:
            seconds[STAGES[title]] += time.monotonic() - started

    return progress


def bytes_under(folder: Path) -> int:
    """With this process's files that have no name, which hold the patches."""
    unnamed = [link for link in Path("/proc/self/fd").iterdir() if os.path.realpath(link).endswith("(deleted)")]
    return sum(512 * path.stat().st_blocks for path in (*folder.rglob("*"), *unnamed))


def main() -> None:
    parser = parser_for(__doc__, needs_data=True)
    parser.add_argument("--days", type=int, default=7, help="that are really trained on")
    tune_environment()
    os.environ |= OFFLINE
    with set_up(parser) as options:
        buckets, files = SlowBuckets(DELAY_SECONDS), NoaaFiles(options.data)
        short, whole = (write_loopback_preset(options.scratch / name, buckets) for name in ("short", "whole"))
        fill(buckets, files, [TrainingWindow(MONTH - options.days * DAY, MONTH)])
        foreseen, _ = in_fresh_process(estimate, short)
        print(f"{options.days} days, estimated: {foreseen}", flush=True)
        buckets.sent.clear()
        spent, peak_gb = in_fresh_process(train, short)
        spent.download_bytes = round(1e6 * buckets.megabytes())
        print(f"{options.days} days, measured:  {spent}, {len(buckets.sent)} requests, {peak_gb:.1f} GB of memory")

        fill(buckets, files, training_windows(MONTH))
        costs, _ = in_fresh_process(estimate, whole)
    print(f"240 days, estimated: {costs}")
    for stage in STAGES.values():
        costs.seconds[stage] *= max(1, spent.seconds[stage] / foreseen.seconds[stage])
    costs.seconds["rest"] += spent.seconds["rest"]
    costs.disk_bytes = round(costs.disk_bytes * max(1, spent.disk_bytes / foreseen.disk_bytes))
    print(f"240 days, raised:    {costs}")
    conclude({"at most 8 hours": costs.seconds.total() <= 8 * 3600, "at most 10 GB": costs.disk_bytes <= 10e9})


if __name__ == "__main__":
    main()

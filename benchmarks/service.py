"""The live service on a small simulated grid, with default settings: a soak, its latency, and its cost when idle."""

import statistics
import sys
import time
from datetime import UTC, datetime
from pathlib import Path

import psutil

from benchmarks.measuring import conclude
from benchmarks.setting_up import parser_for, set_up
from benchmarks.waiting import wait_for
from pqpf_core.storage.atomic import write_atomically
from pqpf_core.storage.patterns import Pattern, Times
from pqpf_core.times import DAY, HOUR, floor_hour
from tests.support.cloud import Cloud
from tests.support.sites import RunningService, SimulatedSite, train_tiny
from trainer.simulator.feeds import GRAF

LEADS = range(1, 49)
SOAK_RUNS = 42
ARCHIVED_FILES = 100_000
WITH_A_MOVABLE_CLOCK = """
import datetime, functools, os, pathlib
from daemon.cli import main
from daemon.service import loop

def clock():
    return loop.utc_now() + datetime.timedelta(hours=int(pathlib.Path(os.environ["HOURS"]).read_text()))

loop.Service.__init__ = functools.partialmethod(loop.Service.__init__, clock=clock)
main()
"""
FLAT = Pattern(GRAF.text.rpartition("/")[2])


def default_site(root: Path, weights: Path, **sections: dict[str, object]) -> SimulatedSite:
    site = SimulatedSite(root)
    del site.settings["service"]
    site.configure(model={"weights": weights}, precipitation={"run_lengths": [48]}, **sections)
    site.run = floor_hour(datetime.now(UTC))
    return site


def family(service: RunningService) -> list[psutil.Process]:
    return [parent := psutil.Process(service.process.pid), *parent.children()]


def soak(root: Path, weights: Path) -> dict[str, bool]:
    """The clock moves an hour with each run, and the lookback is short, so that it is soon as full as it gets."""
    site, offset = default_site(root, weights, service={"lookback": "3h"}), root / "hours"
    offset.write_text("0")
    service, samples = site.start(command=[sys.executable, "-c", WITH_A_MOVABLE_CLOCK], HOURS=str(offset)), []
    for hours in range(SOAK_RUNS):
        write_atomically(offset, b"%d" % hours)
        site.feeds.write_run(run := site.run + hours * HOUR, LEADS)
        wait_for(
            service,
            f"run {hours + 1} of the soak",
            lambda run=run: site.manifest(run)["complete"],
            seconds=600,
            pause_seconds=0.1,
        )
        service.metrics()
        processes = family(service)
        samples.append((sum(p.memory_info().rss for p in processes) / 1e6, sum(p.num_fds() for p in processes)))
    service.stop()
    early, late = (
        [statistics.median(column) for column in zip(*part, strict=True)] for part in (samples[2:7], samples[-5:])
    )
    print(f"Soak of {len(site.products())} products: {early[0]:.0f} MB and {early[1]:.0f} descriptors after 240,")
    print(f"  {late[0]:.0f} MB and {late[1]:.0f} at the end", flush=True)
    return {"memory within 3%": late[0] < 1.03 * early[0], "no descriptor gained": late[1] <= early[1]}


def latency(root: Path, weights: Path) -> dict[str, bool]:
    site = default_site(root, weights)
    service, seconds = site.start(), []
    for lead in range(1, 22):
        site.feeds.write_run(site.run, [lead])
        arrived = time.monotonic()
        wait_for(service, f"lead {lead}", site.product(lead).exists, seconds=300, pause_seconds=0.02)
        seconds.append(time.monotonic() - arrived)
        time.sleep(0.5)
    service.stop()
    print(f"Arrival to product: median {statistics.median(seconds[1:]):.2f} s, longest {max(seconds[1:]):.2f} s;")
    print(f"  the first after a start {seconds[0]:.1f} s", flush=True)
    return {"arrival to product under 2 s": max(seconds[1:]) < 2}


def idle(root: Path, weights: Path, cloud: Cloud, seconds: float) -> dict[str, bool]:
    """Each service has a full day of finished runs in its lookback."""
    sites = {name: default_site(root / name, weights) for name in ("folder", "archive", "flat archive", "bucket")}
    for age in range(24):
        sites["folder"].feeds.write_run(sites["folder"].run - age * HOUR, LEADS)
    feeds = root / "folder/feeds"
    for name, pattern in (("archive", GRAF), ("flat archive", FLAT)):
        inbox = root / name / "feeds/graf"
        sites[name].configure(precipitation={"pattern": pattern.text}, humidity={"url": feeds / "gfs"})
        for number in range(ARCHIVED_FILES):
            init = sites[name].run - 2 * DAY - number // 48 * HOUR
            (path := inbox / pattern.format(Times(init, init + (number % 48 + 1) * HOUR))).parent.mkdir(
                0o777, True, True
            )
            path.touch()
        for file in (feeds / "graf").glob("*/*/*"):
            path = inbox / pattern.format(GRAF.parse(file.relative_to(feeds / "graf").as_posix()))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.hardlink_to(file)
    cloud.bucket("feeds")
    cloud.upload(feeds, "feeds")
    sites["bucket"].configure(
        precipitation={"url": "s3://feeds/graf"}, humidity={"url": "s3://feeds/gfs", "run_every": 6}
    )
    services = {name: site.start() for name, site in sites.items()}
    for name, service in services.items():
        wait_for(
            service, f"a day of runs from the {name}", lambda service=service: len(service.events("run complete")) >= 24
        )
    time.sleep(75)

    def used() -> dict[str, float]:
        return {name: sum(sum(p.cpu_times()[:2]) for p in family(service)) for name, service in services.items()}

    before = used()
    for _ in range(round(seconds / 15)):
        time.sleep(15)
        for service in services.values():
            service.metrics()
    shares = {name: (after - before[name]) / seconds for name, after in used().items()}
    for name, service in services.items():
        service.stop()
        print(f"Idle, {name}: {shares[name]:.2%} of a core")
    return {f"idle under 1%, {name}": share < 0.01 for name, share in shares.items()}


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--only", choices=["soak", "latency", "idle"])
    with set_up(parser) as options, Cloud() as cloud:
        train_tiny().save(weights := options.scratch / "weights.safetensors")
        parts = {"latency": latency, "soak": soak, "idle": lambda *places: idle(*places, cloud, 300)}
        verdicts = [
            part(options.scratch / name, weights) for name, part in parts.items() if options.only in (None, name)
        ]
    conclude({target: is_met for verdict in verdicts for target, is_met in verdict.items()})


if __name__ == "__main__":
    main()

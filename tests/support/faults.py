"""A service under a seeded storm of faults, whose products must end as those of an undisturbed one."""

import json
import random
import resource
import threading
import time
from collections import Counter
from contextlib import suppress

import google_crc32c
import psutil
from numcodecs.zstd import Zstd
from werkzeug import Response

from pqpf_core import PqpfError
from pqpf_core.formats.blob import Blob
from pqpf_core.formats.framing import split_messages
from pqpf_core.times import HOUR
from pqpf_core.windows import windows_of_run
from tests.support import DEADLINE_SECONDS, eventually
from tests.support.disks import fill_up, small_disk
from tests.support.sites import SimulatedSite

LAYOUTS = {"into a folder": {"graf"}, "into a bucket": {"gfs", "products"}}
"""What is in S3. The rest is in folders."""

TOTALS = [3, 6, 24]


class Storm:
    def __init__(self, root, cloud, weights, layout, *, seed, runs, leads):
        self.cloud, self.in_s3, self.random = cloud, LAYOUTS[layout], random.Random(seed)
        self.calm, self.site = SimulatedSite(root / "calm"), SimulatedSite(root / "storm")
        for site in (self.calm, self.site):
            site.configure(model={"weights": weights, "engine": "torch"}, precipitation={"run_lengths": [leads]})
            site.configure(products={"totals": TOTALS, "formats": ["grib2", "zarr"]})
        for hours in range(runs):
            self.calm.feeds.write_run(self.calm.run - hours * HOUR, range(1, leads + 1))
        feeds = self.calm.root / "feeds"
        self.files = {
            p.relative_to(feeds).as_posix(): p.read_bytes() for p in sorted(feeds.glob("g*/**/*.*")) if p.is_file()
        }
        self.due = self.random.sample(list(self.files), len(self.files))
        products = sum(len(windows_of_run(self.calm.run - n * HOUR, leads, [1, *TOTALS])) for n in range(runs))
        self.expected_count = 3 * products + runs + 1
        """Without the Zarr stores' metadata and coordinates."""

        cloud.bucket("storm")
        self.disk = self.site.root / "disk"
        self.site.configure(state=self.disk / "state", products={"url": self.disk / "products"})
        sections = {"graf": "precipitation", "gfs": "humidity", "products": "products"}
        self.site.configure(**{sections[name]: {"url": f"s3://storm/{name}"} for name in self.in_s3})
        config = self.site.configure(
            humidity={"wait": "1s", "run_every": 6}, service={"patience": "1s", "poll": "1s"}, aws={"attempts": 2}
        )
        self.products = config.store(config.products.url)
        self.counts, self.seen, self.partial = Counter(), {}, []

    def blow(self, faults):
        """Each kind of fault comes equally often. Returns once the service has made good, or fails."""
        self.calm.pqpf("run", "--once")
        with small_disk(self.disk, 100):
            self.rage(faults)

    def rage(self, faults):
        kinds = [self.kill_service, self.kill_worker, self.stop_s3, self.stall_feed, self.fill_disk, self.fail_writes]
        order = [kind for _ in range(faults) for kind in self.random.sample(kinds, len(kinds))][:faults]
        is_over = threading.Event()
        (watching := threading.Thread(target=self.watch, args=[is_over])).start()
        try:
            self.launch()
            for left, fault in zip(range(faults, 0, -1), order, strict=True):
                before = len(self.seen)
                for _ in range(-(-len(self.due) // left)):
                    self.deliver_badly()
                # Mostly strike while it is publishing; sometimes while it is still starting.
                deadline = time.monotonic() + self.random.choice([0.5, 10, 10])
                while len(self.seen) == before and time.monotonic() < deadline:
                    time.sleep(0.01)
                self.counts["struck while publishing"] += len(self.seen) > before
                time.sleep(self.random.uniform(0, 0.1))
                fault()
                self.counts[fault.__name__] += 1
                self.restart_if_the_disk_stopped_its_start()
            for key in self.due:
                self.put(key, self.files[key])
            self.let_it_make_good()
        finally:
            is_over.set()
            watching.join()
            self.site.kill_services()
        assert not (differing := self.differences()), f"{len(differing)} files differ, from {differing[:5]}"
        assert self.partial == []
        assert not any("Traceback" in service.log.read_text() for service in self.site.services)

    def let_it_make_good(self):
        """For as long as it gains ground, since a backlog of hundreds takes minutes to reach moto's bucket."""
        fewest, gained_at = float("inf"), time.monotonic()
        while (left := len(self.differences())) and time.monotonic() < gained_at + DEADLINE_SECONDS:
            if left < fewest:
                fewest, gained_at = left, time.monotonic()
            self.restart_if_the_disk_stopped_its_start()
            time.sleep(0.25)

    def differences(self):
        calm, found = self.calm.root / "products", {}
        expected = {p.relative_to(calm).as_posix(): p.read_bytes() for p in calm.rglob("*") if p.is_file()}
        assert sum(".zarr/" not in key or "probability/c." in key for key in expected) == self.expected_count
        with suppress(PqpfError):
            found = {entry.key: self.seen.get((entry.key, entry.version)) for entry in self.products.list([""])}
        keys = sorted({*expected, *found})
        return [key for key in keys if _essence(key, expected.get(key)) != _essence(key, found.get(key))]

    def watch(self, is_over):
        """Read every version of every product, as an eager customer would."""
        while not is_over.wait(0.25 if self.products.is_remote else 0.005):
            with suppress(PqpfError):
                for entry in self.products.list([""]):
                    if (entry.key, entry.version) not in self.seen and not entry.key.endswith(".pqpf-part"):
                        data = self.seen[entry.key, entry.version] = self.products.read(entry.key)
                        if not _is_whole(entry.key, data):
                            self.partial.append(entry.key)

    def deliver_badly(self):
        key = self.due.pop(0)
        data, manner = self.files[key], self.random.choice(["whole", "whole", "twice", "slowly", "truncated"])
        cut = self.random.randrange(len(data))
        self.counts[manner] += 1
        if manner in ("slowly", "truncated"):
            self.put(key, data[:cut])
        if manner == "slowly":
            time.sleep(self.random.uniform(0, 0.3))
        if manner != "truncated":
            self.put(key, data)
        if manner in ("twice", "truncated"):
            self.due.insert(self.random.randint(0, len(self.due)), key)

    def put(self, key, data):
        if key.partition("/")[0] in self.in_s3:
            self.cloud.put("storm", key, data)
        else:
            (path := self.site.root / "feeds" / key).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)

    def launch(self):
        # Python would keep a .pyc that the full disk cut short.
        self.service = self.site.launch(PYTHONDONTWRITEBYTECODE="1")
        self.was_up_when_the_disk_filled = True

    def restart_if_the_disk_stopped_its_start(self):
        if self.service.process.poll() is not None:
            assert not self.was_up_when_the_disk_filled, self.service.log.read_text()
            self.launch()

    def family(self):
        with suppress(psutil.Error):
            return [parent := psutil.Process(self.service.process.pid), *parent.children()]
        return []

    def kill_service(self):
        self.service.process.kill()
        self.service.process.wait()
        self.launch()

    def kill_worker(self):
        def strike():
            self.restart_if_the_disk_stopped_its_start()
            for process in self.family()[1:]:
                with suppress(psutil.Error):
                    if "spawn_main" in " ".join(process.cmdline()):
                        process.kill()
                        return True
            # A dead worker is replaced only when there is work.
            self.put(key := self.random.choice([k for k in self.files if k.startswith("graf")]), b"GRIB")
            self.due.append(key)
            time.sleep(0.5)
            return False

        eventually(strike)

    def stop_s3(self):
        self.cloud.stop()
        time.sleep(self.random.uniform(0.5, 2.5))
        self.cloud.start()

    def stall_feed(self):
        """The bucket's feed holds every request, while products can still be stored. Some requests then fail."""
        is_over, ends_badly = threading.Event(), self.random.random() < 0.5

        def hold(request, response):
            if request.args.get("prefix", request.path.removeprefix("/storm/")).startswith("products"):
                return response
            is_over.wait()
            self.counts["stalled requests"] += 1
            return Response("<Error><Code>RequestTimeout</Code></Error>", 408) if ends_badly else response

        untouched, self.cloud.tamper = self.cloud.tamper, hold
        time.sleep(self.random.uniform(2, 5))
        self.cloud.tamper = untouched
        is_over.set()

    def fill_disk(self):
        """That of the state, and of the products if they are in a folder. Whatever the service frees is taken too."""
        self.was_up_when_the_disk_filled &= '"started"' in self.service.log.read_text()
        ends_at = time.monotonic() + self.random.uniform(0.5, 2.5)
        while time.monotonic() < ends_at:
            fill_up(self.disk / "ballast")
            time.sleep(0.02)
        (self.disk / "ballast").unlink()

    def fail_writes(self):
        """A limit on file size makes every write stop short and fail, in the ledger, the outbox and the log too."""
        self.was_up_when_the_disk_filled &= '"started"' in self.service.log.read_text()
        for limit, seconds in (self.random.choice([0, 1000]), self.random.uniform(0.5, 2.5)), (-1, 0.2), (-1, 0):
            for process in self.family():
                with suppress(psutil.Error):
                    process.rlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
            time.sleep(seconds)


def _is_whole(key, data):
    if "probability/c." in key:
        index_of_two_tiles, checksum = data[-36:-4], data[-4:]
        return google_crc32c.value(index_of_two_tiles) == int.from_bytes(checksum, "little")
    if ".zarr/" in key and not key.endswith(".json"):
        return bool(Zstd().decode(data))
    if key.endswith(".idx"):
        return data.count(b"\n") == 6
    try:
        return bool(json.loads(data)) if key.endswith(".json") else len(list(split_messages(Blob(key, data)))) == 6
    except (PqpfError, ValueError):
        return False


def _essence(key, data):
    """A manifest also says where its inputs were, which differs between the sites."""
    if data is None or not key.endswith("manifest.json"):
        return data
    manifest = json.loads(data)
    records = *manifest["leads"], *manifest.get("totals", ())
    return manifest["complete"], [(each["method"], each["gfs_cycle"], each["products"]) for each in records]

"""A service under a seeded storm of faults, whose products must end as those of an undisturbed one."""

import json
import random
import re
import resource
import shutil
import signal
import stat
import threading
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil
from werkzeug import Response

from daemon.publishing.lease import CLAIMS
from pqpf_core import PqpfError
from pqpf_core.times import DAY, HOUR
from pqpf_core.windows import windows_of_run
from tests.support import DEADLINE_SECONDS, PQPF, eventually
from tests.support.clock import WallClock
from tests.support.customer import Customer
from tests.support.disks import fill_up, small_disk
from tests.support.predictors import NEIGHBOURS
from tests.support.sites import RunningService, SimulatedSite, as_toml

LAYOUTS = {"into a folder": {"graf"}, "into a bucket": {"gfs", "products"}}
"""What is in S3. The rest is in folders."""

TOTALS = [3, 6, 24]
PRIMARY, STANDBY = "primary", "standby"

_ORPHANED_AT_BIRTH = re.compile(
    r"Traceback .*\n(  .*\n)*    preparation_data = .*\n(  .*\n)*EOFError: Ran out of input\n"
)
"""What Python prints, before any of our code runs, in a child whose parent was killed while starting it."""


class Turn(NamedTuple):
    """A time in which one service had the products to itself."""

    name: str
    start: float
    told_to_stop: float
    gone: float
    """Before this it stores what it has made and hands back the lease, after which the other need not wait."""
    writes_under_way: int = 0
    """One, if the other was frozen: that may have been just after it checked its lease."""


class Storm:
    def __init__(self, root, cloud, weights, layout, *, seed, runs, leads):
        self.cloud, self.in_s3, self.random = cloud, LAYOUTS[layout], random.Random(seed)
        self.seed = seed
        self.calm, self.site = SimulatedSite(root / "calm"), SimulatedSite(root / "storm")
        for site in (self.calm, self.site):
            site.configure(model={"weights": weights, "engine": "torch"}, precipitation={"run_lengths": [leads]})
            site.configure(products={"totals": TOTALS, "formats": ["grib2", "zarr"]}, predictors=NEIGHBOURS)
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
            humidity={"wait": "1s", "run_every": 6},
            service={
                "patience": "1s",
                "predictor_wait": "1s",
                "poll": "1s",
                "takeover_after": "6s",
                "compare_every": "10s",
            },
            retention={"products": "2d"},
            aws={"attempts": 2},
        )
        self.products = config.store(config.products.url)
        self.customer, self.clock = Customer(self.products), WallClock(root / "clock")
        self.counts, self.file_writes, self.turns = Counter(), [], []
        self.kinds = [
            *(self.kill_service, self.kill_worker, self.stop_s3, self.stall_feed, self.fill_disk, self.fail_writes),
            *(self.kill_beside_standby, self.freeze_beside_standby, self.lose_products, self.restore, self.jump_clock),
        ]

    def blow(self, faults):
        """Each kind of fault comes equally often. Returns once the service has made good, or fails."""
        self.calm.pqpf("run", "--once")
        assert len(self.calm.record(2)["predictors"]) == len(NEIGHBOURS), "the weights must use the predictors"
        with small_disk(self.disk, 100):
            self.rage(faults)

    def rage(self, faults):
        order = [kind for _ in range(faults) for kind in self.random.sample(self.kinds, len(self.kinds))][:faults]
        try:
            with self.customer.watching(self.note_writer_of_file):
                self.launch()
                for left, fault in zip(range(faults, 0, -1), order, strict=True):
                    self.share = -(-len(self.due) // left)
                    self.counts["struck while publishing"] += self.keep_it_busy()
                    fault()
                    self.counts[fault.__name__] += 1
                    self.restart_if_the_disk_stopped_its_start()
                for key in self.due:
                    self.put(key, self.files[key])
                self.let_it_make_good()
        finally:
            self.site.kill_services()
        assert not (differing := self.differences()), f"{len(differing)} files differ, from {differing[:5]}"
        assert (self.customer.partial, self.customer.downgraded) == ([], []), self.customer.downgraded
        for turn in self.turns:
            self.check_that_it_wrote_alone(turn)
        for service in self.site.services:
            assert "Traceback" not in _ORPHANED_AT_BIRTH.sub("", service.log.read_text()), service.log

    def check_that_it_wrote_alone(self, turn):
        writes = self.writes_between(turn.start, turn.gone)
        own = [at for at, writer in writes if writer == turn.name]
        end = max([turn.told_to_stop, *own])
        others = [at for at, writer in writes if writer != turn.name and at < end]
        assert len(others) <= turn.writes_under_way, f"{turn} had these writes: {sorted(writes)}"
        self.counts[f"turns in which the {turn.name} wrote"] += bool(own)

    def keep_it_busy(self):
        """Deliver some files. Mostly wait until it is publishing, and sometimes not; says whether it is."""
        before = len(self.customer.seen)
        for _ in range(min(self.share, len(self.due))):
            self.deliver_badly()
        deadline = time.monotonic() + self.random.choice([0.5, 10, 10])
        while len(self.customer.seen) == before and time.monotonic() < deadline:
            time.sleep(0.01)
        time.sleep(self.random.uniform(0, 0.1))
        return len(self.customer.seen) > before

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
            found = {each.key: self.customer.seen.get((each.key, each.version)) for each in self.customer.listing()}
        keys = sorted({*expected, *found})
        return [key for key in keys if _essence(key, expected.get(key)) != _essence(key, found.get(key))]

    def note_writer_of_file(self, key):
        """In a folder the two services are told apart by their umasks."""
        if not self.products.is_remote:
            with suppress(FileNotFoundError):
                status = Path(self.products.name(key)).stat()
                self.file_writes.append((status.st_ctime, STANDBY if status.st_mode & stat.S_IWGRP else PRIMARY))

    def writes_between(self, start, end):
        """In a bucket they are told apart by their access keys."""
        changes = (each for each in self.cloud.exchanges if each.method == "PUT" and each.status == 200)
        object_writes = [(each.at, each.access_key) for each in changes if CLAIMS not in each.path]
        return {(at, writer) for at, writer in self.file_writes + object_writes if start < at < end}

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

    def start_service(self, name, config):
        umask = {PRIMARY: "022", STANDBY: "002"}[name]
        log = self.site.root / f"{len(self.site.services):03}-{name}.log"
        command = ["sh", "-c", f'umask {umask}; exec "$@"', "sh", *PQPF]
        # Python would keep a .pyc that the full disk cut short.
        environment = {"AWS_ACCESS_KEY_ID": name, "PYTHONDONTWRITEBYTECODE": "1", **self.clock.environment}
        self.site.services.append(RunningService(config, log, command, **environment))
        return self.site.services[-1]

    def launch(self):
        self.service = self.start_service(PRIMARY, self.site.path)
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

    def kill_beside_standby(self):
        def restart():
            self.service.process.wait()
            self.launch()

        self.hand_over(stop=lambda: self.service.process.kill(), resume=restart, writes_under_way=0)

    def freeze_beside_standby(self):
        self.hand_over(
            stop=lambda: self.service.process.send_signal(signal.SIGSTOP),
            resume=lambda: self.service.process.send_signal(signal.SIGCONT),
            writes_under_way=1,
        )

    def hand_over(self, *, stop, resume, writes_under_way):
        """To a standby with an empty state and no network, and back again."""
        self.wait_until_it_has_the_lease()
        settings = {key: value for key, value in self.site.settings.items() if key != "model"}
        config = self.site.root / "standby.toml"
        config.write_text(as_toml(settings | {"state": f"standby{len(self.site.services)}"}))
        standby, started_at = self.start_service(STANDBY, config), time.time()
        eventually(lambda: _times_logged(standby, "standing by"))
        self.keep_it_busy()
        waits_before = _times_logged(self.service, "standing by")
        stop()
        self.turns.append(Turn(PRIMARY, started_at, time.time(), time.time()))

        eventually(lambda: _times_logged(standby, "taking over"))
        taken_at = time.time()
        self.keep_it_busy()
        primary = self.service
        resume()
        eventually(
            lambda: _times_logged(self.service, "standing by") > (waits_before if self.service is primary else 0)
        )
        self.keep_it_busy()
        told_to_stop = time.time()
        standby.process.send_signal(self.random.choice([signal.SIGTERM, signal.SIGKILL]))
        standby.process.wait()
        self.turns.append(Turn(STANDBY, taken_at, told_to_stop, time.time(), writes_under_way))

    def wait_until_it_has_the_lease(self):
        def has_it():
            self.restart_if_the_disk_stopped_its_start()
            with suppress(PqpfError):
                claims = [entry.key for entry in self.products.list([CLAIMS]) if entry.key.endswith(".json")]
                pid = self.service.process.pid
                return len(claims) == 1 and f"process {pid} " in self.products.read(claims[0]).decode()
            return False

        eventually(has_it)

    def lose_products(self):
        """In turn all of them, and a third of the GRIB2 files, manifests and Zarr metadata."""
        self.wait_until_it_has_the_lease()
        keys = [entry.key for entry in self.products.list([""])]
        if self.counts["lose_products"] % 2 == self.seed % 2:
            keys = [key for key in keys if key.endswith((".grib2", ".json")) and self.random.random() < 1 / 3]
        self.customer.delete(keys)
        self.counts["files lost"] += len(keys)
        # An empty state could adopt nothing without them. What was published during the deleting has survived too.
        survivors = [entry.key for entry in self.products.list([""])]
        listed_runs = {key.rpartition("/")[0] for key in survivors if key.endswith(".grib2")}
        manifests = [key for key in keys if key.endswith("manifest.json") and key.rpartition("/")[0] in listed_runs]
        eventually(lambda: all(map(self.products.stat, manifests)))

    def restore(self):
        """From a backup of the running service, which has gone on publishing since."""
        self.wait_until_it_has_the_lease()
        self.site.pqpf("backup", backup := self.site.root / f"backup{self.counts['restore']}.zip")
        self.keep_it_busy()
        family = self.family()
        self.service.process.kill()
        self.service.process.wait()
        psutil.wait_procs(family[1:], DEADLINE_SECONDS)
        shutil.rmtree(self.site.config.state)
        self.site.pqpf("restore", backup)
        self.launch()

    def jump_clock(self):
        """In turn ahead and back, beyond the lookback and the retention."""
        self.clock.set_error([400, -400, 3, -3][self.counts["jump_clock"] % 4] * DAY)
        time.sleep(self.random.uniform(2, 4))
        self.clock.set_error(0 * DAY)


def _times_logged(service, event):
    """From the text, since a failed write can have cut a line short."""
    return service.log.read_text().count(f'"event": "{event}"')


def _essence(key, data):
    """A manifest also says where its inputs were, which differs between the sites."""
    if data is None or not key.endswith("manifest.json"):
        return data
    manifest = json.loads(data)
    records = *manifest["leads"], *manifest.get("totals", ())
    return manifest["complete"], [(each["method"], each["gfs_cycle"], each["products"]) for each in records]

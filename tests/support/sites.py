"""A small simulated site in a folder, and real services running on it."""

import json
import os
import subprocess
import tempfile
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from unittest import mock

import psutil
import urllib3
from prometheus_client.parser import text_string_to_metric_families

from pqpf_core.config.loading import load_config
from pqpf_core.config.schema import Training
from pqpf_core.field import Field
from pqpf_core.products.manifest import manifest_key, product_key
from pqpf_core.storage.patterns import Times
from pqpf_core.times import DAY, HOUR, MAX_LEAD_HOURS, floor_hour, hours_between
from pqpf_core.windows import ForecastKey
from tests.support import DEADLINE_SECONDS, PQPF, eventually, pqpf
from tests.support.grib import INIT
from trainer.data.case import Case
from trainer.simulator import feeds
from trainer.simulator.weather import Weather, simulated_grid

PAST = datetime(2025, 6, 1, tzinfo=UTC)
LONG_AGO = PAST + 400 * DAY
"""Simulated weather after this moves with today's date, so a test of fixed weather must stay before it."""

TINY = {
    "width": 4,
    "patch_size": 32,
    "batch_size": 16,
    "learning_rate": 0.01,
    "normalisation": "standard",
    "fresh_tiles": True,
    "average_weights": True,
}


def recent_run():
    now = floor_hour(datetime.now(UTC))
    return now - (now.hour % 6 + 6) * HOUR


def simulated_cases(weather, days, lead=6):
    for day in days:
        init = PAST + day * DAY
        valid = init + lead * HOUR
        humidity = weather.humidity(valid, *weather.grid.latlon())
        yield Case(init, lead, weather.forecast(init, lead), humidity, weather.observed(valid))


def simulated_hour(shape=(70, 93), lead=6):
    weather, valid = Weather(simulated_grid(*shape), seed=3), INIT + lead * HOUR
    fields = weather.forecast(INIT, lead), weather.humidity(valid, *weather.grid.latlon())
    return *(Field(values, weather.grid, INIT, valid) for values in fields), weather.terrain


@cache
def tiny_data():
    from trainer.recipes import TrainingData

    weather = Weather(simulated_grid(96, 192))
    cases = {ForecastKey(case.init_time, 6): case for case in simulated_cases(weather, range(66))}
    keys = list(cases)
    return TrainingData(weather.terrain, keys[:60], keys[61:], lambda key: [cases[key]])


def train_tiny(**changes):
    """In float32, so that every processor tests much the same network. bfloat16 changes it as another seed would."""
    from pqpf_core import load_weights
    from trainer.recipes import train_networks

    with tempfile.TemporaryDirectory() as folder, mock.patch("trainer.fitting.optimiser.has_bfloat16", lambda _: False):
        (path,) = train_networks(tiny_data(), Training(**TINY | {"max_epochs": 4} | changes), Path(folder))
        return load_weights(path)


def service_context(config, ledger):
    """For one part of the service alone, with a clock that stands still."""
    from daemon.context import ServiceContext
    from daemon.monitoring.metrics import Metrics
    from daemon.runtime.tasks import Mailbox

    return ServiceContext(config, ledger, Mailbox(), lambda: PAST, Metrics(lambda: PAST))


def period(first, last):
    return "--start", f"{first:%Y-%m-%dT%H}", "--end", f"{last:%Y-%m-%dT%H}"


def as_toml(settings):
    def value(v):
        if isinstance(v, dict):
            return "{" + ", ".join(f"{k} = {value(x)}" for k, x in v.items()) + "}"
        return "[" + ", ".join(map(value, v)) + "]" if isinstance(v, list) else json.dumps(v, default=str)

    return "".join(f"{key} = {value(v)}\n" for key, v in settings.items())


class SimulatedSite:
    def __init__(self, root, shape=(64, 80)):
        self.root, self.path = root, root / "pqpf.toml"
        self.weather = Weather(simulated_grid(*shape))
        self.feeds = feeds.Feeds(self.weather, root / "feeds")
        self.feeds.write_terrain()
        for folder in ("graf", "gfs", "mrms"):
            (root / "feeds" / folder).mkdir(exist_ok=True)
        self.run = recent_run()
        self.services = []
        self.settings = {
            "terrain": "feeds/terrain.grib2",
            "precipitation": {"url": "feeds/graf", "pattern": feeds.GRAF.text},
            "humidity": {"url": "feeds/gfs", "pattern": feeds.GFS.text},
            "observations": {
                "url": "feeds/mrms",
                "pattern": feeds.MRMS.text,
                "quality_pattern": feeds.MRMS_QUALITY.text,
            },
            "service": {"poll": "0.3s", "settle": "0.05s", "retry_delay": "0.05s"},
            "http": {"listen": "127.0.0.1:0"},
        }
        self.configure()

    def configure(self, **sections):
        for name, keys in sections.items():
            self.settings[name] = self.settings.get(name, {}) | keys if isinstance(keys, dict) else keys
        self.path.write_text(as_toml(self.settings))
        self.config = load_config(self.path)
        return self.config

    def use_real_cases(self, data, model):
        """Point the configuration at one model of the nine days of 2005."""
        cases, runs = data / "icp2005", "{init:%Y%m%d%H}.f{lead:03}.grib2"
        del self.settings["observations"]
        return self.configure(
            terrain=cases / "terrain.grib2",
            precipitation={"url": cases / model, "pattern": runs},
            humidity={"url": cases / "humidity", "pattern": runs},
            observations={"url": cases / "stage2", "pattern": "{valid:%Y%m%d%H}.grib2"},
        )

    def mislead_radar(self, first, last):
        """Replace the observations by those of forty days later, upside down."""

        class Misled(Weather):
            def observed(self, valid_time):
                return super().observed(valid_time + 40 * DAY)[::-1]

        misled = feeds.Feeds(Misled(self.weather.grid), self.feeds.root)
        for valid in hours_between(first, last):
            if (self.feeds.root / "mrms" / feeds.MRMS.format(Times(valid=valid))).exists():
                misled.write_observation(valid)

    def show_time(self, run):
        """Deliver a file that shows this run to have come, and is of a lead too long to have a product."""
        self.feeds.write_precipitation(run, MAX_LEAD_HOURS + 1)

    def product(self, lead, run=None, hours=1):
        return self.root / "products" / product_key(run or self.run, lead, hours)

    def products(self):
        return sorted((self.root / "products").rglob("*.grib2"))

    def manifest(self, run=None):
        path = self.root / "products" / manifest_key(run or self.run)
        return json.loads(path.read_text()) if path.exists() else {"leads": [], "complete": False}

    def record(self, lead, run=None):
        return next((record for record in self.manifest(run)["leads"] if record["lead_hours"] == lead), {})

    def pqpf(self, *arguments, **options):
        return pqpf(*arguments, "-c", self.path, **options)

    def status(self):
        """The newest run's leads, by lead."""
        from daemon.status import read_status

        runs = read_status(self.config, datetime.now(UTC), 1).runs
        return {lead.lead_hours: lead for run in runs for lead in run.leads}

    def reason(self, lead):
        return getattr(self.status().get(lead), "reason", None) or ""

    def launch(self, **options):
        self.services.append(RunningService(self.path, self.root / f"service{len(self.services)}.log", **options))
        return self.services[-1]

    def start(self, **options):
        service = self.launch(**options)
        eventually(lambda: service.events("started"))
        return service

    def kill_services(self):
        for service in self.services:
            service.process.kill()
            service.process.wait()


class RunningService:
    def __init__(self, config, log, command=PQPF, **environment):
        self.log = log
        with log.open("ab") as file:
            environment = os.environ | {"PQPF_LOG": "json"} | environment
            self.process = subprocess.Popen([*command, "run", "-c", config], stderr=file, env=environment)

    def get(self, route):
        return urllib3.request(
            "GET", self.events("listening")[0]["url"] + route, retries=False, timeout=DEADLINE_SECONDS
        )

    def metrics(self):
        """By name, followed by any label's value."""
        families = text_string_to_metric_families(self.get("/metrics").data.decode())
        return {" ".join([s.name, *s.labels.values()]): s.value for family in families for s in family.samples}

    def events(self, starting=""):
        lines = self.log.read_text().split("\n")[:-1]
        return [event for event in map(json.loads, lines) if event["event"].startswith(starting)]

    def worker(self):
        def find():
            for child in psutil.Process(self.process.pid).children():
                with suppress(psutil.Error):
                    if "spawn_main" in " ".join(child.cmdline()):
                        return child
            return None

        return eventually(find)

    def stop(self):
        self.process.terminate()
        assert self.process.wait(DEADLINE_SECONDS) == 0

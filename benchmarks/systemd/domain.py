"""The guest's domain `conus`: the preset `graf` on a tiny simulated grid, with files that are made on the host."""

import json
import shlex
import tomllib
from datetime import datetime
from pathlib import Path
from typing import Any

from benchmarks.systemd import manual
from benchmarks.systemd.guest import Guest, Reply, comes_true
from benchmarks.systemd.unit import Unit
from pqpf_core.formats.blob import Blob
from pqpf_core.products.manifest import manifest_key, product_key
from pqpf_core.products.product import read_product
from pqpf_core.times import DAY, HOUR, month_of
from tests.support.sites import TINY, as_toml
from trainer.simulator.feeds import MRMS_QUALITY, Feeds
from trainer.simulator.weather import Weather, simulated_grid

SETTINGS = "/etc/pqpf/conus/pqpf.toml"
INPUTS = "/srv/pqpf/conus"
PRODUCTS = "/var/lib/pqpf/conus/products"

_SHAPE = 80, 112
_ARCHIVE_DAYS = 12
_TRAINING = TINY | {"recipe": "pooled", "leads": [3, 6], "run_every": 12, "batch_size": 8, "max_epochs": 2}
_HEALTH = "import urllib.request as web; print(web.urlopen('http://127.0.0.1:8642/health').read().decode())"


class Domain:
    def __init__(self, guest: Guest, scratch: Path, run: datetime) -> None:
        self.guest, self.run, self.lead_hours = guest, run, 0
        self._feeds = Feeds(Weather(simulated_grid(*_SHAPE)), scratch)

    @property
    def service(self) -> Unit:
        return Unit(self.guest, "pqpf@conus.service")

    @property
    def training(self) -> Unit:
        return Unit(self.guest, "pqpf-train@conus.service")

    @property
    def timer(self) -> Unit:
        return Unit(self.guest, "pqpf-train@conus.timer")

    def set_up(self) -> None:
        """What an operator does after the script: settings, terrain, and an archive of the month before."""
        month = month_of(self.run)
        self._feeds.write_archive(month - _ARCHIVE_DAYS * DAY, month - DAY, [3, 6], every=12)
        self.guest.unpack(self._feeds.root, ["terrain.grib2"], "/etc/pqpf/conus")
        self.guest.unpack(self._feeds.root, ["graf", "gfs"], f"{INPUTS}/inbox")
        self.guest.unpack(self._feeds.root, ["mrms"], f"{INPUTS}/archive")
        self.configure(
            observations={"quality_pattern": MRMS_QUALITY.text},
            products={"simulated": True},
            training=_TRAINING | {"schedule": "off"},
        )

    def configure(self, **sections: dict[str, Any]) -> None:
        settings = tomllib.loads(self.guest.read(SETTINGS).decode())
        settings |= {name: settings.get(name, {}) | keys for name, keys in sections.items()}
        self.guest.write(SETTINGS, as_toml(settings).encode())

    def pqpf(self, arguments: str, *, options: str = "") -> Reply:
        """Through the documented `systemd-run` line, on a terminal as an operator would have."""
        line = manual.command("systemd-run").replace("pqpf check", f"pqpf {arguments}")
        line = line.replace("systemd-run", f"systemd-run {options}")
        return self.guest.attempt(f"script --quiet --return --command {shlex.quote(line)} /dev/null")

    def deliver_lead(self, inbox: str = f"{INPUTS}/inbox") -> None:
        """The run's next lead, humidity first."""
        self.lead_hours += 1
        humidity = self._feeds.write_humidity(self.run, self.lead_hours)
        for path in humidity, self._feeds.write_precipitation(self.run, self.lead_hours):
            self.guest.write(f"{inbox}/{path.relative_to(self._feeds.root)}", path.read_bytes())

    def record(self, products: str = PRODUCTS) -> dict[str, Any]:
        """What the manifest says of the lead that was delivered last; empty until that is published."""
        manifest = self.guest.attempt(f"cat {products}/{manifest_key(self.run)}")
        leads = [] if manifest.exit_code else json.loads(manifest.output)["leads"]
        return next((lead for lead in leads if lead["lead_hours"] == self.lead_hours), {})

    def publishes(self, products: str = PRODUCTS) -> bool:
        """Whether that lead's product comes, for another account to read, with the right grid and time."""
        if not comes_true(lambda: self.record(products)):
            return False
        path = f"{products}/{product_key(self.run, self.lead_hours)}"
        self.guest.run(f"runuser -u nobody -- cat {path} > /root/product")
        forecast = read_product(Blob(path, self.guest.read("/root/product")))
        return forecast.grid.shape == _SHAPE and forecast.valid_time == self.run + self.lead_hours * HOUR

    def is_healthy(self) -> bool:
        return '"ok"' in self.guest.attempt(f"python3.11 -c {shlex.quote(_HEALTH)}").output

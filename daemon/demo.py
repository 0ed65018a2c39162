"""`pqpf demo`: the whole product on simulated weather, in a folder of its own."""

import json
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from textwrap import indent

from rich.console import Console

from daemon.runtime.logs import configure_logs
from daemon.runtime.progress import progress_bar
from daemon.service.once import OneOffService
from daemon.state.feeds import RunRange
from pqpf_core.config.loading import load_config
from pqpf_core.config.schema import Config
from pqpf_core.errors import ConfigError, PqpfError
from pqpf_core.inputs.precipitation import read_precipitation
from pqpf_core.products.areas.asking import area_chance
from pqpf_core.products.areas.shapes import read_areas
from pqpf_core.products.areas.tables import to_text
from pqpf_core.products.manifest import Manifest, manifest_key, product_key
from pqpf_core.products.places.notation import Notation
from pqpf_core.products.product import read_product
from pqpf_core.state_folder import StateFolder
from pqpf_core.storage.locks import is_held
from pqpf_core.times import DAY, HOUR, USUAL_LEAD_HOURS, USUAL_LEADS, describe_run, floor_hour, month_of, utc_now
from trainer.hindsight import ModelHistory
from trainer.monthly import train_month
from trainer.regression.calibrate import calibrate
from trainer.running_scores.last_round import read_standing
from trainer.simulator import feeds
from trainer.simulator.weather import Weather, simulated_grid
from trainer.verification.maps import Panel, draw_maps
from trainer.verification.report import REPORT_NAME
from trainer.verification.verify import VerifyOptions, verify_period

_MARK = "# The pqpf demo. Everything in this folder is SIMULATED."
_CATCHMENT = "Demo catchment"
_OUTLINE = [
    [-106.6, 38.1],
    [-106.2, 37.9],
    [-105.7, 38.1],
    [-105.6, 38.6],
    [-106, 38.9],
    [-106.5, 38.6],
    [-106.6, 38.1],
]
_CONFIG = f"""{_MARK}
{feeds.configuration("feeds")}percentiles = [10, 50, 90]
mean = true
formats = ["grib2", "netcdf", "zarr"]

[http]
listen = "off"

[areas]
file = "areas.geojson"

[[watches]]
area = "{_CATCHMENT}"
at_least = "1in"
within = 6
chance = 20

[scoring]
enabled = true
catch_up = "9d"

[training]                   # small enough for a minute on two cores
base = "regression"
width = 8
leads = [6, 24, 42]
patch_size = 64
batch_size = 16
learning_rate = 0.003
max_epochs = 2
normalisation = "standard"
fresh_tiles = true
average_weights = true
"""
_OWN_FILES = ("feeds", "state", "products", "report", "service.log", "forecast.png")
_CALIBRATION_DAYS = 10
_SCORED_DAYS = 7
_PICTURED_LEAD = 12
_SERVICE_PATIENCE_SECONDS = 600

console = Console(highlight=False, soft_wrap=True, markup=False)


def run_demo(folder: Path) -> None:
    config = _prepare(folder)
    simulator = feeds.Feeds(Weather(simulated_grid(192, 256)), folder / "feeds")
    now = floor_hour(utc_now())
    run = now - now.hour % 6 * HOUR
    month = month_of(run - 9 * DAY)
    first, last = month - 27 * DAY, month + 6 * DAY
    configure_logs(
        without=("epoch", "window", "empty window", "sampled", "published", "watches checked", "watch raised")
    )

    with _step("1/5 Simulating five weeks of GRAF, GFS and MRMS files"):
        simulator.write_archive(first, last, config.training.leads)
    with _step("2/5 Calibrating, and training a small network on top, on the first four weeks"):
        _calibrate(config, month)
        _train(config, month)
    with _step(f"3/5 Starting the service and dropping in a {USUAL_LEAD_HOURS}-hour run"), _service(folder) as service:
        simulator.write_run(run, USUAL_LEADS)
        _await_products(service, folder, run)
        _ask_about_the_catchment(folder)
    with _step("4/5 Publishing the runs of the past week, and scoring them against what fell"):
        _publish_and_score(config, simulator, RunRange(run - _SCORED_DAYS * DAY, run - 2 * DAY))
    with _step("5/5 Verifying it on days that it has not seen"):
        options = VerifyOptions(month, last, config.training.leads)
        summary, _ = verify_period(config, ModelHistory.of(config), options, folder / "report", progress_bar)
        console.print(f"    {summary}")

    product = folder / "products" / product_key(run, _PICTURED_LEAD)
    precipitation = read_precipitation(simulator.write_precipitation(run, _PICTURED_LEAD))
    panels = [
        Panel.of_amounts("Model precipitation", precipitation),
        *(Panel.of_probability(read_product(product), n) for n in (0, 1)),
    ]
    title = f"SIMULATED weather, {describe_run(run, precipitation.valid_time)}"
    draw_maps(panels, title, simulator.weather.terrain.height_m).savefig(folder / "forecast.png")
    console.print("\nAll of this is SIMULATED: it shows the machinery at work, not forecast skill.", style="bold")
    console.print(f"  {USUAL_LEAD_HOURS} products  {product.parent}")
    console.print(f"  manifest     {folder / 'products' / manifest_key(run)}")
    console.print(f"  picture      {folder / 'forecast.png'}")
    console.print(f"  report       {folder / 'report' / REPORT_NAME}")
    command = f"{Path(sys.executable).with_name('pqpf')} view -c {folder / 'pqpf.toml'}"
    console.print(f"To see the maps and the scores: {command}")


def _prepare(folder: Path) -> Config:
    """An empty folder, or an earlier demo's, whose files are replaced."""
    path = folder / "pqpf.toml"
    is_earlier_demo = path.is_file() and path.read_bytes().startswith(_MARK.encode())
    if folder.exists() and not is_earlier_demo and (folder.is_file() or any(folder.iterdir())):
        raise ConfigError(f"{folder}: holds other files; give --dir a new or empty folder")
    if is_held(StateFolder(folder / "state").service_lock):
        raise ConfigError(f"{folder}: a service is running on it; stop that first")
    for own in (folder / name for name in _OWN_FILES):
        shutil.rmtree(own) if own.is_dir() else own.unlink(missing_ok=True)
    folder.mkdir(parents=True, exist_ok=True)
    path.write_text(_CONFIG)
    polygon = {"type": "Polygon", "coordinates": [_OUTLINE]}
    feature = {"type": "Feature", "properties": {"name": _CATCHMENT}, "geometry": polygon}
    (folder / "areas.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    return load_config(path)


@contextmanager
def _step(title: str) -> Iterator[None]:
    console.print(title, style="bold")
    started = time.monotonic()
    yield
    console.print(f"    {time.monotonic() - started:.0f} s")


def _calibrate(config: Config, month: datetime) -> None:
    attempt = calibrate(config, utc_now(), end=month, days=_CALIBRATION_DAYS, progress=progress_bar)
    if attempt.outcome != "accepted":
        raise PqpfError(f"the demo's calibration was {attempt.outcome}: {attempt.reason}")
    console.print(f"    calibrated: {attempt.reason}")


def _train(config: Config, month: datetime) -> None:
    attempt = train_month(config, month, progress_bar)
    if attempt.outcome != "promoted":
        raise PqpfError(f"the demo's network was {attempt.outcome}: {attempt.reason}")
    console.print(f"    promoted: {attempt.reason}")


def _ask_about_the_catchment(folder: Path) -> None:
    (area,) = read_areas(folder / "areas.geojson")
    answer = area_chance(folder / "products", area, at_least="1in", within_hours=6)
    console.print(indent(to_text(answer, Notation(units="in")), "    "))


def _publish_and_score(config: Config, simulator: feeds.Feeds, runs: RunRange) -> None:
    simulator.write_archive(runs.first, runs.last, config.training.leads, every=12)
    with OneOffService(config) as service:
        service.process_available(runs)
        service.check_watches()
        service.score()
    standing = read_standing(config.state)
    if standing is None or not standing.scores:
        raise PqpfError(f"the demo's products were not scored: {standing and standing.error}")


@contextmanager
def _service(folder: Path) -> Iterator[subprocess.Popen[bytes]]:
    # -P keeps a package named daemon in the working folder from standing in for ours.
    command = [sys.executable, "-P", "-m", "daemon", "run", "-c", str(folder / "pqpf.toml")]
    with (folder / "service.log").open("wb") as log, subprocess.Popen(command, stderr=log) as service:
        try:
            yield service
        finally:
            service.terminate()


def _await_products(service: subprocess.Popen[bytes], folder: Path, run: datetime) -> None:
    products = folder / "products"
    deadline = time.monotonic() + _SERVICE_PATIENCE_SECONDS
    with progress_bar("publishing") as progress:
        done = 0
        while done < USUAL_LEAD_HOURS:
            if service.poll() is not None or time.monotonic() > deadline:
                raise PqpfError(f"the service did not finish the run; see {folder / 'service.log'}")
            time.sleep(0.2)
            manifest = Manifest.read_if_sound(products / manifest_key(run))
            progress((done := len(manifest.leads) if manifest else 0) / USUAL_LEAD_HOURS)

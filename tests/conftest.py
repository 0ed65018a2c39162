import os

# Tests run two at a time, and so do the processes that they start.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import json
import pickle
import shutil
import signal
import threading
from datetime import UTC, datetime
from pathlib import Path

import pytest
from hypothesis import settings
from werkzeug import Request, Response
from werkzeug.serving import make_server

from pqpf_core.storage.locks import exclusive
from pqpf_core.times import DAY, HOUR
from tests.support import DEADLINE_SECONDS, require
from tests.support.sites import LONG_AGO, PAST, TINY, SimulatedSite, recent_run, tiny_data, train_tiny
from trainer.simulator import weather

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

LONGEST_TEST_SECONDS = 12 * DEADLINE_SECONDS

RUN_WITH_RAIN = datetime(2026, 12, 25, tzinfo=UTC)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol():
    """Ends any wait that has no deadline of its own. The alarm repeats, since clearing up may hang too."""

    def give_up(*_):
        pytest.fail(f"the test was still waiting here after {LONGEST_TEST_SECONDS} s")

    signal.signal(signal.SIGALRM, give_up)
    signal.setitimer(signal.ITIMER_REAL, LONGEST_TEST_SECONDS, DEADLINE_SECONDS)
    try:
        return (yield)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


@pytest.fixture(autouse=True)
def same_weather_on_every_date(monkeypatch):
    """Live services need recent runs. Their weather would otherwise follow the date, and be too dry on some."""
    count_hours, hours_moved = weather._hours, (recent_run() - RUN_WITH_RAIN) // HOUR
    monkeypatch.setattr(weather, "_hours", lambda time: count_hours(time) - (hours_moved if time > LONG_AGO else 0))


@pytest.fixture(scope="session")
def data():
    """The real files, which are other people's and so live outside the repository."""
    folder = Path(os.environ.get("PQPF_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    require(folder.is_dir(), f"the real data is not at {folder}")
    return folder


@pytest.fixture(scope="session")
def hrrr_hour(data):
    return data / "noaa/hrrr/subset_20201214_hrrr.t00z.wrfsfcf12.grib2"


@pytest.fixture(scope="session")
def once(tmp_path_factory):
    """Fills a folder once for all of pytest's processes, and gives it. Tests must not change it."""
    root = tmp_path_factory.getbasetemp()
    root = root.parent if "PYTEST_XDIST_WORKER" in os.environ else root

    def once(name, fill):
        with exclusive(root / f"{name}.lock", name, patience_seconds=3 * DEADLINE_SECONDS):
            if not (root / f"{name}.done").exists():
                fill(root / name)
                (root / f"{name}.done").touch()
        return root / name

    return once


@pytest.fixture(scope="session")
def weights_file(once):
    """A width-4 network, really trained on simulated weather."""
    return once("weights", lambda folder: train_tiny().save(folder / "tiny.safetensors")) / "tiny.safetensors"


@pytest.fixture(scope="session")
def calibration_file(once):
    """A regression, really fitted on simulated weather."""

    def fill(folder):
        from trainer.regression.base import sample_cases
        from trainer.regression.fit import fit_regression

        data = tiny_data()
        calibration = fit_regression(sample_cases(data.training[:8], data.load, data.terrain.grid), 4, simulated=True)
        calibration.model_copy(update={"created": PAST + 9 * DAY}).save(folder / "calibration.json")

    return once("calibration", fill) / "calibration.json"


@pytest.fixture(scope="session")
def neighbours_file(once):
    """A regression that has kept the presets' three predictors."""

    def fill(folder):
        from tests.support.predictors import calibration_with_neighbours

        calibration_with_neighbours().save(folder / "neighbours.json")

    return once("neighbours", fill) / "neighbours.json"


@pytest.fixture(scope="session")
def weights_with_neighbours(once):
    """A network on top of it."""
    from tests.support.predictors import train_with_neighbours

    return once("network with neighbours", train_with_neighbours) / "lead006.safetensors"


@pytest.fixture(scope="session")
def wide_weights_file(once):
    """Of width 32: int8 and bfloat16 need many channels to average their rounding out."""
    settings = {"width": 32, "max_epochs": 1, "learning_rate": 7e-4, "batch_size": 8, "normalisation": "paper"}
    return once("wide", lambda folder: train_tiny(**settings).save(folder / "wide.safetensors")) / "wide.safetensors"


@pytest.fixture(scope="session")
def published_site(once, weights_file):
    """A run with every kind of product, the reference at +5 h and nothing at +7 h; and the next run's first hour."""

    def fill(folder):
        site = SimulatedSite(folder)
        site.run = PAST
        site.configure(
            model={"weights": weights_file, "engine": "eager"},
            precipitation={"run_lengths": [48, 2]},
            service={"lookback": "36500d"},
            products={"percentiles": [10, 50, 90], "mean": True, "formats": ["grib2", "netcdf", "zarr"]},
        )
        site.feeds.write_precipitation(PAST + HOUR, 1)
        for lead in {*range(1, 49)} - {7}:
            site.feeds.write_precipitation(PAST, lead)
            # One cycle ends before +5 h and the other starts after it, so that hour has no humidity.
            if lead != 5:
                site.feeds.write_humidity(*((PAST, lead) if lead < 5 else (PAST - 6 * HOUR, lead + 6)))
        site.pqpf("run", "--once")
        (folder / "site.pickle").write_bytes(pickle.dumps(site))

    return pickle.loads((once("published", fill) / "site.pickle").read_bytes())


@pytest.fixture(scope="session")
def grib_products(once, published_site):
    """That site's products, as a site without Zarr would have them."""

    def fill(folder):
        shutil.copytree(published_site.root / "products", folder, ignore=shutil.ignore_patterns("*.zarr"))
        for path in folder.rglob("*.manifest.json"):
            manifest = json.loads(path.read_text())
            del manifest["zarr"]
            for record in manifest["leads"]:
                del record["zarr_grid"]
                record["products"] = [file for file in record["products"] if ".zarr/" not in file["key"]]
            path.write_text(json.dumps(manifest))

    return once("grib products", fill)


@pytest.fixture(scope="session")
def may_archive(once):
    """Twenty days of two runs a day, up to the end of May 2025."""

    def fill(folder):
        SimulatedSite(folder, (80, 112)).feeds.write_archive(PAST - 20 * DAY, PAST - 12 * HOUR, [3, 6], every=12)

    return once("may", fill) / "feeds"


@pytest.fixture
def training_site(tmp_path, may_archive):
    """A site with its own copy of that archive, set up to train in seconds."""
    site = SimulatedSite(tmp_path, (80, 112))
    shutil.copytree(may_archive, tmp_path / "feeds", dirs_exist_ok=True)
    site.configure(training=TINY | {"leads": [3, 6], "run_every": 12, "batch_size": 8, "max_epochs": 3})
    yield site
    site.kill_services()


@pytest.fixture
def cloud():
    from tests.support.cloud import Cloud

    with Cloud() as cloud:
        yield cloud


@pytest.fixture
def site(tmp_path):
    site = SimulatedSite(tmp_path)
    yield site
    site.kill_services()


@pytest.fixture
def webhook():
    @Request.application
    def receive(request):
        server.received.append((request.path, request.authorization.password, request.json))
        return Response(status=server.status, headers={"Location": "/elsewhere"})

    server = make_server("127.0.0.1", 0, receive)
    server.received, server.status = [], 204
    threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
    yield server
    server.shutdown()

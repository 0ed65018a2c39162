"""The steps by which a release makes a site. Only releases run them, so the imports are theirs: never rename them."""

import json
import shutil

from pqpf_core import open_product
from pqpf_core.times import DAY, HOUR
from tests.support.sites import PAST, TINY, SimulatedSite

SHAPE, LEADS, VERSION = (80, 112), [3, 6], "2025-06"
TRAINING = {"leads": LEADS, "run_every": 12, "batch_size": 8, "max_epochs": 3, "keep_inputs": True, "schedule": "off"}
KEPT_RUNS = [PAST - days * DAY for days in (1, 2, 10)]


def new_site(root):
    site = SimulatedSite(root, SHAPE)
    site.configure(
        # Spelled out, because the caches are keyed by these settings.
        precipitation={"field": {"discipline": 0, "category": 1, "number": 8}},
        observations={"field": {"discipline": 209, "category": 6, "number": 37}},
        training=TINY | TRAINING,
        service={"lookback": "36500d"},
        products={"percentiles": [10, 90], "mean": True, "formats": ["grib2", "netcdf"]},
    )
    return site


def train_on_may(site):
    """Once the service has kept the inputs of `KEPT_RUNS`, which here become their only copy."""
    site.feeds.write_archive(PAST - 20 * DAY, PAST - 12 * HOUR, LEADS, every=12)
    for run in KEPT_RUNS:
        shutil.rmtree(site.root / f"feeds/graf/{run:%Y%m%d/%H}")
    site.pqpf("train", "--month", VERSION)


def empty_the_feeds(site):
    """From here on, nothing but the caches and the kept inputs has their weather."""
    for feed in ("graf", "gfs", "mrms"):
        shutil.rmtree(site.root / "feeds" / feed)
        (site.root / "feeds" / feed).mkdir()


def note_answers(site, notes, **commands):
    for name, command in commands.items():
        answer = json.loads(site.pqpf(*command, "--json").stdout)
        if name == "status":
            # It changes with whatever else is on the disk.
            answer.pop("free_bytes", None)
        (notes / f"{name}.json").write_text(json.dumps(answer))


def note_the_site(site, notes, run):
    """What the release says of the site, and of its newest run."""
    note_answers(site, notes, status=["status"], models=["models", "list"], point=["point", 36.5, -107.5])
    open_product(site.product(1, run).parent).to_netcdf(notes / "run.nc")


def note_a_lead_more(site, notes, run, leads):
    """Another site, with these leads of the run, and what the release makes of them with the same models."""
    later = SimulatedSite(notes / "later", SHAPE)
    later.feeds.write_run(run, leads)
    if (calibrations := site.root / "state/calibrations").exists():
        shutil.copytree(calibrations, later.root / "state/calibrations")
    later.configure(
        model={"weights": site.root / "state/models/versions" / VERSION},
        products=site.settings["products"],
        service={"lookback": "36500d"},
    )
    later.pqpf("run", "--once")

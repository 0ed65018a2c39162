"""Makes a whole site in a folder. Only the release runs this, so its imports are the release's: never rename them."""

import shutil
import sys
from pathlib import Path

from pqpf_core import open_product
from pqpf_core.times import DAY, HOUR
from tests.support.sites import PAST, TINY, SimulatedSite

LEADS = [3, 6]
TRAINING = {"leads": LEADS, "run_every": 12, "batch_size": 8, "max_epochs": 3, "keep_inputs": True, "schedule": "off"}


def make_site(root, notes):
    """`notes` gets what the release itself says of the site, and a lead more: its inputs, and the release's product."""
    site = SimulatedSite(root, (80, 112))
    site.configure(
        # Spelled out, because the caches are keyed by these settings.
        precipitation={"field": {"discipline": 0, "category": 1, "number": 8}},
        observations={"field": {"discipline": 209, "category": 6, "number": 37}},
        training=TINY | TRAINING,
        service={"lookback": "36500d"},
        products={"percentiles": [10, 90], "mean": True, "formats": ["grib2", "netcdf"]},
    )

    # The service keeps the inputs of three runs, which are then their only copy.
    kept = [PAST - days * DAY for days in (1, 2, 10)]
    for run in kept:
        site.feeds.write_run(run, LEADS)
    site.pqpf("run", "--once")
    site.feeds.write_archive(PAST - 20 * DAY, PAST - 12 * HOUR, LEADS, every=12)
    for run in kept:
        shutil.rmtree(root / f"feeds/graf/{run:%Y%m%d/%H}")
    site.pqpf("train", "--month", f"{PAST:%Y-%m}")
    # From here on, nothing but the cache and the kept inputs has May's weather.
    for feed in ("graf", "gfs", "mrms"):
        shutil.rmtree(root / "feeds" / feed)
        (root / "feeds" / feed).mkdir()

    site.feeds.write_run(PAST, [1, 2, 3])
    site.pqpf("run", "--once")

    notes.mkdir()
    for name, command in {"status": ["status"], "models": ["models", "list"], "point": ["point", 36.5, -107.5]}.items():
        (notes / f"{name}.json").write_text(site.pqpf(*command, "--json").stdout)
    open_product(site.product(1, PAST).parent).to_netcdf(notes / "run.nc")

    later = SimulatedSite(notes / "later", (80, 112))
    later.feeds.write_run(PAST, [6])
    later.configure(model={"weights": root / "state/models/versions/2025-06"}, products=site.settings["products"])
    later.configure(service={"lookback": "36500d"})
    later.pqpf("run", "--once")


if __name__ == "__main__":
    make_site(*map(Path, sys.argv[1:]))

"""Run by the second release, this makes a site that also has calibrations, scores, steps, totals and Zarr.

The imports are that release's: never rename them.
"""

import shutil
import sys
from datetime import date
from pathlib import Path

from pqpf_core.times import DAY, HOUR
from tests.released import making
from tests.support.sites import PAST, period
from trainer.running_scores.steps import Evidence, Step, add_steps

CALIBRATION_DAYS = 8


def make_site(root, notes):
    site = making.new_site(root)
    site.configure(
        products={"totals": [3], "formats": ["grib2", "netcdf", "zarr"]}, scoring={"enabled": True, "step_down": True}
    )
    # Scoring keeps the observations beside the forecasts.
    for run in making.KEPT_RUNS:
        site.feeds.write_archive(run, run, making.LEADS)
    site.pqpf("run", "--once")
    note_a_verification(site, notes)
    making.train_on_may(site)
    site.feeds.write_archive(PAST - CALIBRATION_DAYS * DAY, PAST - 12 * HOUR, [1, 2, 3], every=12)
    site.pqpf("calibrate", "--end", f"{PAST:%Y-%m-%d}", "--days", CALIBRATION_DAYS)
    making.empty_the_feeds(site)

    # Models are fitted on fixed weather, so that they always pass. These runs are recent, so their days are open.
    run = site.run - (site.run.hour + 24) * HOUR
    benched_run = run - 12 * HOUR
    bench_the_network(site, benched_run)
    site.feeds.write_archive(benched_run, benched_run, [1, 2, 3])
    site.pqpf("run", "--once")
    site.pqpf("models", "promote", making.VERSION)
    site.feeds.write_archive(run, run, [1, 2, 3, 4, 5])
    site.pqpf("run", "--once")

    making.note_the_site(site, notes, run)
    making.note_answers(site, notes, scores=["scores"], total=["point", 36.5, -107.5, "--total", 3])
    making.note_a_lead_more(site, notes, run, [1, 2, 3, 4, 5, 6])


def note_a_verification(site, notes):
    """Of the kept runs, while their original files are there. `verify` will need the forecasts again."""
    runs = period(min(making.KEPT_RUNS), max(making.KEPT_RUNS))
    site.pqpf("verify", *runs, "--sigmas", "none", "--out", notes / "report")
    shutil.copytree(site.root / "feeds/graf", notes / "forecasts")


def bench_the_network(site, first_run):
    """The release records the step, but the evidence is made up: real evidence takes weeks of weather."""
    evidence = Evidence(method="network", rival="regression", days=[date(2025, 6, 1)], gain=-0.2, low=-0.3, high=-0.1)
    step = Step(
        at=first_run, first_run=first_run, method="network", direction="down", reason=str(evidence), evidence=evidence
    )
    add_steps(site.config.state, [step])


if __name__ == "__main__":
    make_site(*map(Path, sys.argv[1:]))

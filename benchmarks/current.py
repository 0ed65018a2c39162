"""A day of hourly CONUS runs: what the current forecast of a place costs, and how the API answers during a run."""

import statistics
import time
from datetime import datetime
from pathlib import Path

import numpy as np

from benchmarks.first_start.noaa import NoaaFiles
from benchmarks.measuring import conclude
from benchmarks.points import calibrate, clients_asking
from benchmarks.real_hours import real_site, seconds_a_lead, write_run
from benchmarks.setting_up import parser_for, set_up
from benchmarks.waiting import run_to_end, wait_for
from pqpf_core.products.manifest import Manifest, manifest_key
from pqpf_core.times import HOUR, USUAL_LEADS, floor_hour, hours_up_to, utc_now
from tests.support import PQPF
from tests.support.sites import SimulatedSite

SHORT_RUN_LEADS = 18


def stand_in(products: Path, made: datetime, run: datetime) -> None:
    """Links to the Zarr shards and GRIB2 of the run that was made. As HRRR's, only every sixth run is long."""

    def renamed(text: str) -> str:
        for form in ("%Y%m%d/%H", "%Y%m%dT%H"):
            text = text.replace(f"{made:{form}}", f"{run:{form}}")
        return text

    manifest = Manifest.model_validate_json(renamed((products / manifest_key(made)).read_text()))
    records = list(manifest.leads[: None if run.hour % 6 == 0 else SHORT_RUN_LEADS])
    for key in (
        file.key
        for record in Manifest.read(products / manifest_key(made)).leads[: len(records)]
        for file in record.products
    ):
        (link := products / renamed(key)).parent.mkdir(parents=True, exist_ok=True)
        link.hardlink_to(products / key)
    Manifest.of(run, records, len(records)).write(products / manifest_key(run))


def seconds_for_a_place(site: SimulatedSite, run: datetime) -> dict[str, float]:
    seconds: dict[str, list[float]] = {"current": [], f"{run:%Y-%m-%dT%H}": []}
    for choice in 7 * list(seconds):
        started = time.monotonic()
        run_to_end([*PQPF, "point", "-c", site.path, "--csv", "--run", choice, "39.7", "-105"])
        seconds[choice].append(time.monotonic() - started)
    return {choice: statistics.median(each) for choice, each in seconds.items()}


def main() -> None:
    with set_up(parser_for(__doc__, needs_data=True)) as options:
        site, files = real_site(options.scratch, options.data), NoaaFiles(options.data)
        newest = floor_hour(utc_now()) - HOUR
        made, *others = hours_up_to(newest - HOUR, 24)
        site.configure(
            precipitation={"run_lengths": [48]}, products={"formats": ["grib2", "zarr"], "default_run": "current"}
        )
        calibrate(site, files)
        write_run(site, files, made, USUAL_LEADS)
        site.pqpf("run", "--once")
        for run in others:
            stand_in(site.root / "products", made, run)
        current, one_run = seconds_for_a_place(site, made).values()
        print(f"pqpf point: {current:.2f} s for the current forecast, {one_run:.2f} s for one run", flush=True)

        # The stand-ins are not the service's to look after.
        site.configure(service={"lookback": "2h"})
        service = site.start()
        try:
            route = "/api/v1/forecast?latitude=40&longitude=-100"
            wait_for(service, "the API's first answer", lambda: service.get(route).status == 200, seconds=300)
            with clients_asking(service, 1, fewest_hours=36) as seconds:
                write_run(site, files, newest, USUAL_LEADS)
                each = seconds_a_lead(service, len(USUAL_LEADS))
        finally:
            service.stop()
    median, slow = 1000 * np.percentile(seconds, [50, 95])
    print(f"API during a run of {each:.2f} s a lead: {len(seconds)} answers, median {median:.0f} ms")
    conclude(
        {
            f"the current forecast takes at most 1.5 times one run's ({current / one_run:.2f})": current
            <= 1.5 * one_run,
            f"95% of answers take under 150 ms ({slow:.0f})": slow < 150,
        }
    )


if __name__ == "__main__":
    main()

"""What a twentieth of CONUS costs beside the whole grid: a lead at width 64, and the training cache."""

import shutil
from itertools import product
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.first_start.noaa import NoaaFiles
from benchmarks.measuring import conclude, in_fresh_process
from benchmarks.real_hours import real_site, seconds_a_lead, start_afresh, write_run
from benchmarks.setting_up import parser_for, set_up
from benchmarks.simulated import START, train_briefly
from benchmarks.waiting import wait_for
from pqpf_core import open_product
from pqpf_core.hours.expiry import stored_bytes
from pqpf_core.hours.source import Hours
from pqpf_core.times import DAY
from pqpf_core.training_windows import TrainingWindow
from tests.support.sites import SimulatedSite
from trainer.data.gaps import Gaps
from trainer.data.inventory import prepare_cases
from trainer.data.wanted import wanted_hours

LEADS = range(1, 6)
HEIGHT, WIDTH = 8, 10
"""In degrees. In the middle of HRRR's grid, that is a twentieth of its points."""


def region_from(south: float, west: float) -> dict[str, dict[str, float]]:
    return {"bounds": {"south": south, "north": south + HEIGHT, "west": west, "east": west + WIDTH}}


def time_leads(site: SimulatedSite) -> float:
    service = start_afresh(site)
    try:
        return seconds_a_lead(service, len(LEADS))
    finally:
        service.stop()


def chances(site: SimulatedSite) -> xr.DataArray:
    return open_product(site.product(3)).probability.load()


def chances_in_float32(site: SimulatedSite) -> xr.DataArray:
    """Other engines may use bfloat16, whose rounding depends on the size of the grid."""
    site.configure(model={"engine": "eager"})
    service = start_afresh(site)
    try:
        wait_for(service, "lead 3 in float32", site.product(3).exists, seconds=900)
    finally:
        service.stop()
    site.configure(model={"engine": "auto"})
    return chances(site)


def largest_difference(whole: xr.DataArray, regional: xr.DataArray) -> float:
    there = whole.sel(x=regional.x, y=regional.y, method="nearest", tolerance=1)
    return np.abs(there.to_numpy() - regional.to_numpy()).max()


def cache_bytes(site: SimulatedSite) -> int:
    """Of one case with its observation."""
    shutil.rmtree(site.config.state, ignore_errors=True)
    hours = Hours(site.config)
    with Gaps(site.root / "gaps.csv") as gaps:
        wanted = wanted_hours(hours, [TrainingWindow(START, START + DAY)], [3], outage_wait=DAY)
        assert len(prepare_cases(hours, wanted, gaps).keys) == 1
    return stored_bytes(site.config)


def main() -> None:
    parser = parser_for(__doc__, needs_data=True)
    parser.add_argument("--weights", type=Path, help="of width 64; by default some are trained briefly")
    with set_up(parser) as options:
        site, weights = (
            real_site(options.scratch, options.data),
            options.weights or options.scratch / "wide.safetensors",
        )
        write_run(site, NoaaFiles(options.data), START, LEADS, whole=True)
        if not weights.exists():
            in_fresh_process(train_briefly, weights, 64)
        site.configure(model={"weights": weights.absolute()})
        whole_seconds, whole, whole_in_float32 = time_leads(site), chances(site), chances_in_float32(site)
        whole_bytes = cache_bytes(site)

        site.configure(domain=region_from(34.5, -102.5))
        seconds, regional = time_leads(site), chances(site)
        difference = largest_difference(whole_in_float32, chances_in_float32(site))
        print(f"The region has {regional.size / whole.size:.1%} of the points, and {site.record(3)['method']} products")
        print(f"A lead takes {seconds:.2f} s, and {whole_seconds:.2f} s on the whole grid")
        print(f"With that engine, chances differ by up to {largest_difference(whole, regional):.2f} percentage points")

        shares = []
        for south, west in product((30, 39), range(-120, -80, WIDTH)):
            site.configure(domain=region_from(south, west))
            shares.append(cache_bytes(site) / whole_bytes)
        print(f"A case takes {whole_bytes / 1e3:.0f} kB; in regions,", ", ".join(f"{share:.0%}" for share in shares))
    conclude(
        {
            f"a lead takes at most a fifth ({seconds / whole_seconds:.1%})": seconds <= whole_seconds / 5,
            f"the cache takes at most a fifth, over these regions ({np.mean(shares):.1%})": np.mean(shares) <= 0.2,
            f"in float32, chances are the whole grid's to their last digit ({difference:.3f})": difference < 0.011,
        }
    )


if __name__ == "__main__":
    main()

"""A CONUS run of the regression: what the chance for a catchment costs, and what fifty watches add to the run."""

import json
import math
import statistics
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy import ndimage
from shapely.geometry import mapping

from benchmarks.first_start.noaa import NoaaFiles
from benchmarks.measuring import conclude
from benchmarks.points import calibrate
from benchmarks.real_hours import real_site, seconds_a_lead, start_afresh, write_run
from benchmarks.setting_up import parser_for, set_up
from benchmarks.waiting import run_to_end
from daemon.watches.checking import check_watches
from pqpf_core import Area, AreaAnswer, open_product
from pqpf_core.times import USUAL_LEADS, floor_hour, utc_now
from tests.support import PQPF
from tests.support.areas import write_areas
from tests.support.sites import SimulatedSite

CATCHMENT_KM2, WATCHES, TRIALS = 2000, 50, 3

_MEASURE = """
import resource, subprocess, sys, time
started = time.monotonic()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.monotonic() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def wettest_places(site: SimulatedSite) -> list[tuple[float, float]]:
    """Rain is the costly case. The places lie 60 km apart or more."""
    product = open_product(site.product(1))
    chances = ndimage.minimum_filter(product.probability[0].fillna(0), 20)[::20, ::20]
    rows, columns = np.unravel_index(np.argsort(-chances, axis=None)[:WATCHES], chances.shape)
    latitudes, longitudes = (each.to_numpy()[20 * rows, 20 * columns] for each in (product.latitude, product.longitude))
    return list(zip(latitudes.tolist(), longitudes.tolist(), strict=True))


def seconds_and_gb(command: Sequence[str | Path]) -> tuple[float, float]:
    """A small process starts it, since a child's peak is never below its parent's."""
    seconds, kilobytes = run_to_end([sys.executable, "-c", _MEASURE, *command]).split()
    return float(seconds), int(kilobytes) * 1024 / 1e9


def cost_of_a_question(site: SimulatedSite, place: tuple[float, float]) -> dict[str, bool]:
    question = "--name", "0", "--at-least", "25", "--within", "6", "--anywhere"
    commands = [*PQPF, "point", "-c", site.path, *map(str, place)], [*PQPF, "area", "-c", site.path, *question]
    (answer,) = json.loads(site.pqpf("area", *question, "--json").stdout)
    of_point, of_area = zip(*(map(seconds_and_gb, commands) for _ in range(5)), strict=True)
    point, area = (statistics.median(seconds for seconds, _ in each) for each in (of_point, of_area))
    gb = max(peak for _, peak in of_area)
    print(f"pqpf point {point:.2f} s; pqpf area {area:.2f} s, for {answer['percent']}% on {answer['points']} points")
    return {
        f"a catchment takes at most 5 times as long as a place ({area / point:.1f})": area <= 5 * point,
        f"it takes under 1 GB ({gb:.2f})": gb < 1,
    }


def cost_of_watches(site: SimulatedSite) -> dict[str, bool]:
    watches = [{"area": str(n), "at_least": "1in", "within": 6, "anywhere": True, "chance": 20} for n in range(WATCHES)]
    seconds: dict[bool, list[float]] = {False: [], True: []}
    for is_watching in TRIALS * [False, True]:
        site.configure(watches=watches if is_watching else [])
        service = start_afresh(site)
        try:
            seconds[is_watching].append(seconds_a_lead(service, len(USUAL_LEADS)))
            print(
                f"A lead takes {seconds[is_watching][-1]:.3f} s {'with' if is_watching else 'without'} watches",
                flush=True,
            )
        finally:
            service.stop()
    started = time.monotonic()
    checked = check_watches(site.config, utc_now())
    assert all(isinstance(each, AreaAnswer) for each in checked.values())
    print(f"One check of all the watches takes {time.monotonic() - started:.0f} s")
    added = statistics.median(seconds[True]) / statistics.median(seconds[False]) - 1
    return {f"{WATCHES} watches add at most a tenth to a run ({added:.0%})": added <= 0.1}


def main() -> None:
    with set_up(parser_for(__doc__, needs_data=True)) as options:
        site, files = real_site(options.scratch, options.data), NoaaFiles(options.data)
        site.run = floor_hour(utc_now())
        site.configure(precipitation={"run_lengths": [48]}, products={"formats": ["grib2", "zarr"]})
        calibrate(site, files)
        write_run(site, files, site.run, USUAL_LEADS)
        site.pqpf("run", "--once")
        places, radius_km = wettest_places(site), math.sqrt(CATCHMENT_KM2 / math.pi)
        circles = {str(n): mapping(Area.around(*place, radius_km).geometry) for n, place in enumerate(places)}
        site.configure(areas={"file": write_areas(site.root / "areas.geojson", circles)})
        conclude(cost_of_a_question(site, places[0]) | cost_of_watches(site))


if __name__ == "__main__":
    main()

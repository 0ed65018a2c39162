"""A 48-lead CONUS run with the regression: what Zarr adds to a lead, and how quickly places are then read."""

import http.client
import statistics
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np
import xarray as xr

from benchmarks.first_start.noaa import NoaaFiles
from benchmarks.measuring import conclude, result_of
from benchmarks.real_hours import real_site, seconds_a_lead, start_afresh, write_run
from benchmarks.setting_up import parser_for, set_up
from benchmarks.simulated import START
from benchmarks.waiting import run_to_end, wait_for
from pqpf_core import open_product, read_precipitation
from pqpf_core.formats.blob import Blob
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.products.zarr.layout import store_key
from pqpf_core.times import DAY, HOUR, USUAL_LEADS
from tests.support import PQPF
from tests.support.sites import RunningService, SimulatedSite
from trainer.regression.fit import fit_regression
from trainer.regression.samples import sample_hour

CLIENTS, TRIALS = 8, 2
ANSWER_DEADLINE_SECONDS = 300


def calibrate(site: SimulatedSite, files: NoaaFiles) -> None:
    """Against the same rain, displaced. The products then vary as real ones do, and so compress no better."""
    hour = read_precipitation(Blob("an hour", files.precipitation_message(START - DAY, 12)))
    sample = sample_hour(hour, replace(hour, values=np.roll(hour.values, (8, 12), (0, 1)).round(1)), 30_000)
    calibration = fit_regression(sample, hour.grid.spacing_km, simulated=True)
    CalibrationStore(site.config.state).add(calibration.model_copy(update={"created": START}))


def cost_of_zarr(site: SimulatedSite) -> float:
    seconds: dict[bool, list[float]] = {False: [], True: []}
    for has_zarr in TRIALS * [False, True]:
        site.configure(products={"formats": ["grib2", "zarr"] if has_zarr else ["grib2"]})
        service = start_afresh(site)
        seconds[has_zarr].append(seconds_a_lead(service, len(USUAL_LEADS)))
        wait_for(service, "a complete manifest", lambda: site.manifest()["complete"])
        service.stop()
        print(f"A lead takes {seconds[has_zarr][-1]:.3f} s {'with' if has_zarr else 'without'} Zarr", flush=True)
    sizes = (
        sum(file["size"] for file in site.record(12)["products"] if ending in file["key"])
        for ending in (".grib2", ".zarr")
    )
    print("A lead's GRIB2 has {:.1f} MB, and its shard {:.1f} MB".format(*(size / 1e6 for size in sizes)))
    return sum(seconds[True]) / sum(seconds[False]) - 1


def largest_difference(site: SimulatedSite) -> float:
    """Between xarray's reading of the store and the GRIB2, in percentage points."""
    stored, differences = xr.open_zarr(site.root / "products" / store_key(START), chunks=None).probability, []
    for lead in (1, 24, 48):
        pair = stored.sel(lead=lead).to_numpy(), open_product(site.product(lead)).probability.to_numpy()
        differences.append(np.abs(np.subtract(*(np.nan_to_num(each, nan=-1) for each in pair))).max())
    return max(differences)


def random_place(random: np.random.Generator) -> tuple[float, float]:
    return round(random.uniform(27, 47), 3), round(random.uniform(-120, -75), 3)


def time_commands(site: SimulatedSite) -> dict[str, float]:
    random, places = np.random.default_rng(0), site.root / "places.csv"
    places.write_text("name,lat,lon\n" + "".join("{},{},{}\n".format(n, *random_place(random)) for n in range(1000)))
    point = ["point", "-c", site.path, "--csv"]
    commands = {
        "--help": ["--help"],
        "one place": [*point, "39.7", "-105"],
        "1,000 places": [*point, "--places", places],
    }
    seconds: dict[str, list[float]] = {name: [] for name in commands}
    for name, arguments in 5 * list(commands.items()):
        started = time.monotonic()
        run_to_end([*PQPF, *arguments])
        seconds[name].append(time.monotonic() - started)
    medians = {name: statistics.median(each) for name, each in seconds.items()}
    print(", ".join(f"{name} {each:.2f} s" for name, each in medians.items()), flush=True)
    return medians


@contextmanager
def clients_asking(
    service: RunningService, pause_seconds: float, *, fewest_hours: int = len(USUAL_LEADS)
) -> Iterator[list[float]]:
    """Gives the seconds that each answer took. Every request is for another place."""
    address, seconds = service.events("listening")[0]["url"].removeprefix("http://"), list[float]()
    is_over = threading.Event()

    def ask(seed: int) -> None:
        random = np.random.default_rng(seed)
        while not is_over.wait(random.uniform(0, 2 * pause_seconds)):
            started = time.monotonic()
            with closing(http.client.HTTPConnection(address, timeout=ANSWER_DEADLINE_SECONDS)) as connection:
                connection.request("GET", "/api/v1/forecast?latitude={}&longitude={}".format(*random_place(random)))
                assert connection.getresponse().read().count(b"lead_hours") >= fewest_hours
            seconds.append(time.monotonic() - started)

    with ThreadPoolExecutor(CLIENTS) as threads:
        clients = [threads.submit(ask, seed) for seed in range(CLIENTS)]
        try:
            yield seconds
        finally:
            is_over.set()
    for client in clients:
        result_of(client, "a client of the API")


def load_the_api(site: SimulatedSite, files: NoaaFiles) -> dict[str, bool]:
    service, runs = site.start(), iter(START + hours * HOUR for hours in (2, 4, 6))

    def publish_a_run() -> float:
        earlier = len(service.events("published"))
        write_run(site, files, next(runs), USUAL_LEADS)
        return seconds_a_lead(service, len(USUAL_LEADS), earlier)

    def report(what: str, seconds: list[float]) -> float:
        median, slow = 1000 * np.percentile(seconds, [50, 95])
        print(f"API, {what}: {len(seconds)} answers, median {median:.0f} ms, 95th percentile {slow:.0f} ms", flush=True)
        return slow

    try:
        route = "/api/v1/forecast?latitude=40&longitude=-100"
        wait_for(service, "the API's first answer", lambda: service.get(route).status == 200, seconds=300)
        with clients_asking(service, 0) as seconds:
            time.sleep(10)
        slow = report("between runs", seconds)
        targets = {f"between runs, 95% of answers take under 150 ms ({slow:.0f})": slow < 150}
        alone = publish_a_run()
        for pause, what in ((0, "without a pause"), (1, "once a second each")):
            with clients_asking(service, pause) as seconds:
                slowed = publish_a_run() / alone - 1
            slow = report(f"during a run, {what}", seconds)
            targets[f"asked {what}, 95% of answers take under 150 ms ({slow:.0f})"] = slow < 150
            targets[f"asked {what}, leads take at most a fifth longer ({slowed:.0%})"] = slowed <= 0.2
    finally:
        service.stop()
    return targets


def main() -> None:
    with set_up(parser_for(__doc__, needs_data=True)) as options:
        site, files = real_site(options.scratch, options.data), NoaaFiles(options.data)
        calibrate(site, files)
        write_run(site, files, START, USUAL_LEADS)
        added, difference, seconds = cost_of_zarr(site), largest_difference(site), time_commands(site)
        one, many = seconds["one place"] / seconds["--help"], seconds["1,000 places"] / seconds["one place"]
        targets = {
            f"Zarr adds at most 25% to a lead ({added:.0%})": added <= 0.25,
            f"Zarr equals the GRIB2 ({difference:.0e})": difference < 1e-4,
            f"one place takes under 4 times as long as --help ({one:.1f})": one < 4,
            f"1,000 places take at most 5 times as long as one ({many:.1f})": many <= 5,
        }
        conclude(targets | load_the_api(site, files))


if __name__ == "__main__":
    main()

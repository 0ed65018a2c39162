"""Time the real service on 1308 x 1524 points of simulated rain, and a grid ten times that size."""

import shutil
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks.measuring import conclude, in_fresh_process, peak_gb
from benchmarks.setting_up import parser_for, set_up
from benchmarks.simulated import START
from benchmarks.speed.preparing import FORMS, prepare_weights
from benchmarks.speed.stages import LEAD_HOURS, matrix_rate, obvious_lead, operations, tuned_leads
from benchmarks.waiting import wait_for
from daemon.cli import tune_environment
from pqpf_core import Grid
from pqpf_core.config.schema import Training
from pqpf_core.products.product import read_product
from pqpf_core.times import HOUR
from tests.support.sites import SimulatedSite
from trainer.simulator.feeds import Feeds
from trainer.simulator.weather import Weather, simulated_grid

SHAPE, LARGE_SHAPE = (1308, 1524), (4136, 4820)
GOALS = {"full": 5, "int8": 10, "distilled": 30}
LEADS = {"full": 7, "int8": 7, "distilled": 48}
"""Six intervals between products hold two changes of weights, a run's share."""

PROFILED_LEADS = (2, 3, 4)
"""They share one set of weights, so they too hold a run's share of loading."""


def make_site(root: Path, shape: tuple[int, int], leads: range) -> SimulatedSite:
    """The same area at any shape, with default settings for the service."""
    site, corner = SimulatedSite(root), {"lat": 21.0, "lon": 237.0}
    grid = Grid.from_corner(
        simulated_grid(1, 1).projection, shape=shape, spacing=round(4000 * SHAPE[0] / shape[0]), **corner
    )
    site.weather = Weather(grid, seed=1)
    site.feeds, site.run = Feeds(site.weather, root / "feeds"), START
    site.feeds.write_terrain()
    if not any((root / "feeds/graf").iterdir()):
        site.feeds.write_run(START, leads)
    site.settings["service"] = {"lookback": "36500d"}
    site.configure()
    return site


def serve(site: SimulatedSite, leads: int) -> tuple[float, float, float]:
    """Seconds a lead once under way, seconds from the start to the last product, and the peak GB of all processes."""
    for path in (site.root / "products", *site.config.state.glob("ledger.*")):
        shutil.rmtree(path, ignore_errors=True) if path.suffix == "" else path.unlink()
    started, service = time.time(), site.start()
    wait_for(service, f"{leads} products", lambda: len(site.products()) >= leads)
    parent = psutil.Process(service.process.pid)
    peak = sum(peak_gb(process.pid) for process in (parent, *parent.children()))
    service.stop()
    stored = sorted(path.stat().st_mtime for path in site.products())[:leads]
    return (stored[-1] - stored[0]) / (leads - 1), stored[-1] - started, peak


def accuracy(product: Path, baseline: Path, observed: np.ndarray) -> tuple[float, float, np.ndarray]:
    """The largest change, the share of points within 0.01, and by threshold the Brier score's excess."""
    ours, theirs = read_product(product), read_product(baseline)
    events = np.stack([observed >= threshold - 1e-3 for threshold in ours.thresholds_mm])
    change = np.abs(ours.probabilities - theirs.probabilities).max(axis=0)
    change = change[~np.isnan(change)]
    brier = [np.nanmean(np.square(each.probabilities - events), (1, 2), np.float64) for each in (ours, theirs)]
    return change.max(), (change <= 0.01).mean(), brier[0] / brier[1] - 1


def show(stages: dict[str, float]) -> str:
    return ", ".join(f"{name} {seconds:.2f}" for name, seconds in stages.items())


def compare(work: Path, forms: list[str]) -> dict[str, bool]:
    site, targets = make_site(work / "conus", SHAPE, range(1, 49)), {}
    observed, rate = site.weather.observed(START + LEAD_HOURS * HOUR), in_fresh_process(matrix_rate)[0]
    stages, peak = in_fresh_process(obvious_lead, site.config, START, work / "full", work / "baseline.grib2")
    baseline, spread = sum(stages.values()), np.nanstd(read_product(work / "baseline.grib2").probabilities[0])
    print(f"matrix products run at {rate / 1e9:.0f} GFLOP/s; probabilities of 0.25 mm have a spread of {spread:.2f}")
    share = operations(64, SHAPE) / stages["network"] / rate
    print(f"baseline: {baseline:.1f} s a lead, {peak:.2f} GB, {share:.0%} of that rate\n  {show(stages)}", flush=True)
    tune_environment()
    for form in forms:
        config = site.configure(model={"weights": work / form}, products={"packing": "complex"})
        (stages, engine), _ = in_fresh_process(tuned_leads, config, START, work / "scratch.grib2", PROFILED_LEADS)
        width = Training().student_width if form == "distilled" else 64
        share = operations(width, SHAPE) / stages["network"] / rate
        print(f"{form}, on {engine}: {share:.0%} of that rate\n  {show(stages)}")
        targets[f"{form}: the rest under 0.7 s"] = sum(stages.values()) - stages["network"] - stages["packing"] < 0.7
        for packing in ("complex", "ccsds")[: 1 if form == "full" else 2]:
            site.configure(products={"packing": packing})
            each, whole, peak = serve(site, LEADS[form])
            ratio = f"{baseline / each:.1f} times"
            print(f"  {packing}: {each:.2f} s a lead, {ratio}, {peak:.2f} GB; {LEADS[form]} leads in {whole:.0f} s")
            targets[f"{form}, {packing}: under 3 GB"] = peak < 3
        largest, close, excess = accuracy(site.product(LEAD_HOURS), work / "baseline.grib2", observed)
        briers = " ".join(f"{100 * value:+.2f}" for value in excess)
        print(
            f"  largest change {largest:.4f}, {close:.3%} within 0.01, Brier score by threshold {briers} %", flush=True
        )
        targets[f"{form}: {GOALS[form]} times"] = baseline / each >= GOALS[form]
        targets[f"{form}: accuracy"] = {
            "full": largest <= 0.01,
            "int8": close >= 0.999 and excess.max() <= 0.003,
            "distilled": excess[:4].max() <= 0.01,
        }[form]
    return targets


def enlarge(work: Path) -> dict[str, bool]:
    """Between two CONUS leads, because a shared machine's speed drifts over the minutes that this takes."""

    def lead(name: str, shape: tuple[int, int]) -> tuple[dict[str, float], float]:
        site = make_site(work / name, shape, range(LEAD_HOURS, LEAD_HOURS + 1) if name == "large" else range(1, 49))
        config = site.configure(model={"weights": work / "full"})
        (stages, _), peak = in_fresh_process(tuned_leads, config, START, work / "scratch.grib2", [LEAD_HOURS])
        return stages, peak

    tune_environment()
    (before, _), (stages, peak), (after, _) = lead("conus", SHAPE), lead("large", LARGE_SHAPE), lead("conus", SHAPE)
    conus = sum(before.values()), sum(after.values())
    ratio = sum(stages.values()) / np.mean(conus)
    print(f"ten times the points: {ratio:.1f} times the mean of {conus[0]:.1f} and {conus[1]:.1f} s, {peak:.2f} GB")
    print(f"  {show(stages)}")
    return {"ten times the grid: under 3 GB": peak < 3, "ten times the grid: under 13 times as long": ratio < 13}


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--only", choices=[*FORMS, "large"], help="measure one path, or the large grid, alone")
    with set_up(parser) as options:
        # Weights and inputs that are there serve again.
        work = options.work
        in_fresh_process(prepare_weights, work)
        forms = [form for form in FORMS if options.only in (None, form)]
        targets = compare(work, forms) if forms else {}
        conclude(targets | (enlarge(work) if options.only in (None, "large") else {}))


if __name__ == "__main__":
    main()

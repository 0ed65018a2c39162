"""`paper`, `pooled`, and `pooled` on top of the regression, on a simulated archive.

It compares the Brier score at each of the 16 leads, and the training time.
"""

import os
import time
from pathlib import Path

import numpy as np

from benchmarks.measuring import conclude, in_fresh_process
from benchmarks.setting_up import parser_for, set_up
from benchmarks.simulated import START, simulated_case
from daemon.runtime.logs import configure_logs
from pqpf_core import Field, forecast_regression
from pqpf_core.config.schema import Training
from pqpf_core.forecast import Method
from pqpf_core.inference.best_method import BestMethod
from pqpf_core.models.model import open_model
from pqpf_core.times import DAY, hours_between
from pqpf_core.windows import ForecastKey
from trainer.data.days import split_days
from trainer.recipes import TrainingData, train_networks
from trainer.simulator.weather import Weather, simulated_grid
from trainer.verification.scorecard import Scorecard
from trainer.verification.scoring import Scorer
from trainer.verification.statistics import Stratum
from trainer.verification.terrain_classes import TERRAINS, is_rough

WEATHER = Weather(simulated_grid(96, 128))
THRESHOLDS_MM = (0.25, 1.0, 5.0)
SMALL = Training(width=4, patch_size=64, batch_size=4, learning_rate=0.005)
"""Every recipe gets these. Everything else is its default."""

RECIPES = {
    "on top": {"recipe": "pooled", "base": "regression", "max_epochs": 12},
    "pooled": {"recipe": "pooled"},
    "paper": {"recipe": "paper"},
}


def train(recipe: str, days: int, folder: Path) -> tuple[float, int]:
    """Seconds, and epochs in all. The cases are in memory, so that only the recipes are compared."""
    configure_logs(without=["epoch"])
    runs = hours_between(START - days * DAY, START, every=24)
    keys = [ForecastKey(run, lead) for run in runs for lead in SMALL.leads]
    cases, split = (
        {key: [simulated_case(WEATHER, key.init_time, key.lead_hours)] for key in keys},
        split_days({k.valid_time.date() for k in keys}),
    )
    fitted, stopped = ([k for k in keys if k.valid_time.date() in part] for part in (split.training, split.validation))
    data = TrainingData(WEATHER.terrain, fitted, stopped, cases.__getitem__, simulated=True)
    started = time.process_time()
    curves = train_networks(data, SMALL.model_copy(update=RECIPES[recipe]), folder)
    return time.process_time() - started, sum(map(len, curves.values()))


def score(folders: dict[str, Path], days: int) -> Scorecard:
    models = {recipe: (BestMethod("torch", THRESHOLDS_MM), open_model(folder)) for recipe, folder in folders.items()}
    (on_top,) = models["on top"][1].files.values()
    card, scorer = Scorecard(THRESHOLDS_MM), Scorer(is_rough(WEATHER.terrain.height_m), (), False)
    for lead in SMALL.leads:
        for day in range(40, 40 + days):
            case = simulated_case(WEATHER, START + day * DAY, lead)
            arrays = case.precipitation_mm, case.humidity_percent, case.observed_mm
            rain, humidity, observed = (Field(a, WEATHER.grid, case.init_time, case.valid_time) for a in arrays)
            made = {
                recipe: run(Method.NETWORK, rain, terrain=WEATHER.terrain, humidity=humidity, model=model)
                for recipe, (run, model) in models.items()
            }
            made["regression"] = forecast_regression(rain, on_top.base, thresholds_mm=THRESHOLDS_MM)
            card += scorer(made, rain, observed)
    return card


def ratios(card: Scorecard, leads: list[int], method: str, rival: str, terrain: str = "all") -> list[float]:
    return [1 - Stratum(card, leads, threshold, terrain).gain(method, rival).gain for threshold in THRESHOLDS_MM]


def compare(card: Scorecard, method: str, rival: str) -> float:
    """Print the ratios of their Brier scores, and return the worst at any lead."""
    by_lead = [ratio for lead in card.leads for ratio in ratios(card, [lead], method, rival)]
    print(f"{method} / {rival}: {min(by_lead):.3f} to {max(by_lead):.3f} by lead and threshold")
    for terrain in TERRAINS:
        print(f"  {terrain:<7}", *(f"{ratio:.3f}" for ratio in ratios(card, card.leads, method, rival, terrain)))
    return max(by_lead)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--days", type=int, default=60, help="of archive, with one run a day")
    parser.add_argument("--test-days", type=int, default=100)
    parser.add_argument("--skip-paper", action="store_true", help="compare only the two pooled networks")
    with set_up(parser) as options:
        os.environ["OMP_NUM_THREADS"] = "1"
        folders, seconds = {recipe: options.scratch / recipe for recipe in RECIPES}, {}
        if options.skip_paper:
            del folders["paper"]
        for recipe, folder in folders.items():
            (seconds[recipe], epochs), _ = in_fresh_process(train, recipe, options.days, folder)
            print(f"{recipe}: {epochs} epochs in {seconds[recipe]:.0f} s of processor time", flush=True)
        card = score(folders, options.test_days)

    print(f"SIMULATED. Ratios of Brier scores at {', '.join(map(str, THRESHOLDS_MM))} mm:")
    targets = {}
    if not options.skip_paper:
        share = seconds["pooled"] / seconds["paper"]
        targets["pooled within 1% of paper at every lead"] = compare(card, "pooled", "paper") <= 1.01
        targets[f"in a quarter of its time ({share:.2f})"] = share <= 0.25
    compare(card, "on top", "pooled")
    compare(card, "on top", "regression")
    rough, smooth = (np.array(ratios(card, card.leads, "on top", "regression", part)) for part in ("rough", "smooth"))
    on_top_share = seconds["on top"] / seconds["pooled"]
    conclude(
        targets
        | {
            "on top within 1% of pooled over all leads": max(ratios(card, card.leads, "on top", "pooled")) <= 1.01,
            f"in half its time, the regression's fit included ({on_top_share:.2f})": on_top_share <= 0.5,
            "on top beats the regression, by more in rough terrain": ((rough < smooth) & (smooth < 1)).all(),
        }
    )


if __name__ == "__main__":
    main()

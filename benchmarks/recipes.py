"""`pooled` against `paper` on a simulated archive: the Brier score at each of the 16 leads, and the training time."""

import argparse
import tempfile
import time
from pathlib import Path

from benchmarks.measuring import conclude, describe_processor, in_fresh_process
from benchmarks.simulated import START, simulated_case
from daemon.logs import configure_logs
from pqpf_core import Field
from pqpf_core.config.schema import Training
from pqpf_core.forecaster import Forecaster
from pqpf_core.models.model import open_model
from pqpf_core.times import DAY, hours_between
from trainer.data.case import CaseKey
from trainer.data.windows import split_days
from trainer.recipes import TrainingData, train_networks
from trainer.simulator.weather import Weather, simulated_grid
from trainer.verification.scorecard import Scorecard
from trainer.verification.scoring import Scorer
from trainer.verification.statistics import Stratum
from trainer.verification.terrain_classes import is_rough

WEATHER = Weather(simulated_grid(96, 128))
THRESHOLDS_MM = (0.25, 1.0, 5.0)
SMALL = Training(width=4, patch_size=32, batch_size=16, learning_rate=0.005)
"""Both recipes get these. Everything else is each recipe's default."""


def train(recipe: str, days: int, folder: Path) -> tuple[float, int]:
    """Seconds, and epochs in all. The cases are in memory, so that only the recipes are compared."""
    configure_logs(without=["epoch"])
    runs = hours_between(START - days * DAY, START, every=24)
    keys = [CaseKey(run, lead) for run in runs for lead in SMALL.leads]
    cases, split = (
        {key: [simulated_case(WEATHER, *key)] for key in keys},
        split_days({k.valid_time.date() for k in keys}),
    )
    fitted, stopped = ([k for k in keys if k.valid_time.date() in part] for part in (split.training, split.validation))
    data = TrainingData(WEATHER.terrain, fitted, stopped, cases.__getitem__, simulated=True)
    started = time.process_time()
    curves = train_networks(data, SMALL.model_copy(update={"recipe": recipe}), folder)
    return time.process_time() - started, sum(map(len, curves.values()))


def score(folders: dict[str, Path], days: int) -> Scorecard:
    models = {recipe: (Forecaster("torch", THRESHOLDS_MM), open_model(folder)) for recipe, folder in folders.items()}
    card, scorer = Scorecard(THRESHOLDS_MM), Scorer(is_rough(WEATHER.terrain.height_m), (), False)
    for lead in SMALL.leads:
        for day in range(40, 40 + days):
            case = simulated_case(WEATHER, START + day * DAY, lead)
            arrays = case.precipitation_mm, case.humidity_percent, case.observed_mm
            rain, humidity, observed = (Field(a, WEATHER.grid, case.init_time, case.valid_time) for a in arrays)
            made = {recipe: run(rain, WEATHER.terrain, humidity, model) for recipe, (run, model) in models.items()}
            card += scorer(made, rain, observed)
    return card


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=60, help="of archive, with one run a day")
    parser.add_argument("--test-days", type=int, default=100)
    options = parser.parse_args()
    print(describe_processor())
    with tempfile.TemporaryDirectory() as scratch:
        folders, seconds = {recipe: Path(scratch) / recipe for recipe in ("pooled", "paper")}, {}
        for recipe, folder in folders.items():
            (seconds[recipe], epochs), _ = in_fresh_process(train, recipe, options.days, folder)
            print(f"{recipe}: {epochs} epochs in {seconds[recipe]:.0f} s of processor time", flush=True)
        card = score(folders, options.test_days)

    print(f"SIMULATED. Brier score of pooled / paper at {', '.join(map(str, THRESHOLDS_MM))} mm:")
    worst = 0.0
    for lead in card.leads:
        ratios = [1 - Stratum(card, [lead], threshold).gain("pooled", "paper").gain for threshold in THRESHOLDS_MM]
        print(f"+{lead:<3}", *(f"{ratio:.3f}" for ratio in ratios))
        worst = max(worst, *ratios)
    share = seconds["pooled"] / seconds["paper"]
    conclude(
        {f"within 1% at every lead ({worst:.3f})": worst <= 1.01, f"a quarter of the time ({share:.2f})": share <= 0.25}
    )


if __name__ == "__main__":
    main()

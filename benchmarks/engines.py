"""The default engine against `eager`: width 64 on the 1308 x 1524 CONUS grid, with simulated rain."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import torch

from benchmarks.measuring import conclude, describe_processor, in_fresh_process
from benchmarks.simulated import START, simulated_case, train_briefly
from pqpf_core.arrays import Floats
from pqpf_core.engines import EngineName
from pqpf_core.engines.hardware import has_bfloat16
from pqpf_core.forecast import THRESHOLDS_MM, Predictor
from pqpf_core.method.features import Terrain
from pqpf_core.models.weights import load_weights
from trainer.data.case import Case
from trainer.simulator.weather import Weather, simulated_grid


def measure(weights: Path, engine: EngineName, case: Case, terrain: Terrain) -> tuple[str, list[float], Floats]:
    predictor = Predictor(load_weights(weights), engine)
    seconds = []
    for _ in range(2):
        mixture = None
        started = time.perf_counter()
        mixture = predictor(case.precipitation_mm, case.humidity_percent, terrain)
        seconds.append(time.perf_counter() - started)
    return predictor.engine.name, seconds, mixture.exceedance(THRESHOLDS_MM).numpy()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--weights", type=Path, help="weights to use; trained briefly if the file is not there")
    parser.add_argument("--also-torch", action="store_true", help="measure the `torch` engine too")
    options = parser.parse_args()
    print(describe_processor())
    with tempfile.TemporaryDirectory() as scratch:
        weights = options.weights or Path(scratch) / "weights.safetensors"
        if not weights.exists():
            in_fresh_process(train_briefly, weights, 64)
        engines = ["eager", *["torch"] * options.also_torch, "auto"]
        weather = Weather(simulated_grid(1308, 1524))
        inputs = simulated_case(weather, START), weather.terrain
        results = [in_fresh_process(measure, weights, engine, *inputs) for engine in engines]

    (_, yardstick, expected), _ = results[0]
    print(f"probabilities of 0.25 mm range from {expected[0].min():.3f} to {expected[0].max():.3f}")
    print(f"{'engine':<24}{'first s':>9}{'second s':>10}{'speed-up':>10}{'peak GB':>9}{'largest change':>16}")
    for (name, seconds, probabilities), peak in results:
        speed_up, change = min(yardstick) / min(seconds), float(np.abs(probabilities - expected).max())
        print(f"{name:<24}{seconds[0]:>9.1f}{seconds[1]:>10.1f}{speed_up:>10.2f}{peak:>9.2f}{change:>16.1e}")
    goal = 4.5 if has_bfloat16(torch.device("cpu")) else 1.8
    conclude({f"{goal} times eager": speed_up >= goal, "under 3 GB": peak < 3, "within 0.01": change <= 0.01})


if __name__ == "__main__":
    main()

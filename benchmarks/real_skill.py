"""Skill on real rain, in three folds of days: the regression, the network on top of it, and the network alone."""

import argparse
import os
import tempfile
from collections.abc import Iterable
from functools import cache
from itertools import product
from pathlib import Path

from benchmarks import real_totals
from benchmarks.measuring import conclude, process_pool, result_of
from benchmarks.real_cases import (
    FOLDS,
    REGRESSION_LIMITS,
    THRESHOLDS_MM,
    brier_ratios,
    frequency_ratios,
    merged,
    radolan_2018,
    score_regression,
    spring_2005,
    strata,
)
from daemon.runtime.logs import configure_logs
from pqpf_core import Field, Forecast, Predictor, forecast_network, load_weights
from pqpf_core.config.schema import Training
from trainer.recipes import train_networks
from trainer.verification.scorecard import Scorecard
from trainer.verification.scoring import SIGMAS
from trainer.verification.statistics import BEST_SIGMA

NETWORK = Training(
    width=8,
    batch_size=11,
    learning_rate=0.002,
    max_epochs=8,
    normalisation="standard",
    fresh_tiles=True,
    average_weights=True,
    terrain_dropout=0.5,
)
BASES = {"regression": "network on top", "none": "network alone"}

cases_in = cache(spring_2005)


def score_network(source: Path, work: Path, base: str, seed: int, fold: int) -> Scorecard:
    configure_logs(without=["epoch"])
    real = cases_in(source)
    data, test = real.fold(fold)
    settings = NETWORK.model_copy(update={"base": base, "seed": seed})
    (path,) = train_networks(data, settings, work / f"{base}-seed{seed}-fold{fold}")
    predictor = Predictor(load_weights(path), "torch")

    def network(rain: Field, humidity: Field) -> Forecast:
        return forecast_network(rain, humidity, real.terrain, predictor, thresholds_mm=THRESHOLDS_MM)

    return real.score(test, {"network": network}, ())


def show(label: str, cells: Iterable[str]) -> None:
    print(f"{label:<34}" + "".join(f"{cell:>24}" for cell in cells), flush=True)


def show_ratios(label: str, card: Scorecard, method: str, rival: str = "reference") -> None:
    gains = (stratum.gain(method, rival) for stratum in strata(card))
    show(label, (f"{1 - gain.gain:.3f} ({1 - gain.high:.3f} to {1 - gain.low:.3f})" for gain in gains))


def report(label: str, card: Scorecard, method: str) -> None:
    show_ratios(label, card, method)
    show("  mean probability / frequency", (f"{ratio:.2f}" for ratio in frequency_ratios(card, method)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path, help="the folder of .rda files")
    parser.add_argument("--radolan", type=Path, help="the NetCDF file of hourly radar")
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--work", type=Path, help="keep the networks here, and reuse those that are there")
    options = parser.parse_args()
    show("Brier score / sigma-20 reference's", (f"{threshold:g} mm" for threshold in THRESHOLDS_MM))
    card = score_regression(cases_in(options.source), SIGMAS)
    show_ratios("best sigma, in hindsight", card, BEST_SIGMA)
    report("regression", card, "regression")
    show_ratios("  against the best sigma", card, "regression", BEST_SIGMA)
    regression, bias = brier_ratios(card, "regression"), frequency_ratios(card, "regression")
    targets = {
        f"regression within {REGRESSION_LIMITS}": (regression <= REGRESSION_LIMITS).all(),
        "its mean probability within 10% of the frequency, up to 5 mm": (abs(bias[:3] - 1) <= 0.1).all(),
    }
    if options.radolan:
        radar = score_regression(radolan_2018(options.radolan))
        report("regression on RADOLAN", radar, "regression")
        targets["no worse than the reference on RADOLAN"] = (brier_ratios(radar, "regression") <= 1).all()
        totals = real_totals.score_totals(radolan_2018(options.radolan))
        report("six-hour totals on RADOLAN", totals, "regression")
        for combination in real_totals.COMBINATIONS:
            show_ratios(f"  {combination}", totals, combination)
        targets[f"totals within {real_totals.LIMITS}"] = (
            brier_ratios(totals, "regression")[:3] <= real_totals.LIMITS
        ).all()

    os.environ["OMP_NUM_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as scratch, process_pool() as pool:
        work, fits = options.work or Path(scratch), list(product(range(options.seeds), range(FOLDS)))
        scored = {
            base: [pool.submit(score_network, options.source, work, base, *fit) for fit in fits] for base in BASES
        }
        cards = {}
        for base, label in BASES.items():
            cards[base] = merged(result_of(future, f"a fit of the {label}") for future in scored[base])
            report(label, cards[base], "network")
    on_top = brier_ratios(cards["regression"], "network")
    conclude(targets | {"network on top within 0.005 of the regression": (on_top <= regression + 0.005).all()})


if __name__ == "__main__":
    main()

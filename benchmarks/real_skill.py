"""Skill on real rain, in three folds of days: the regression, the network on top of it, and the network alone."""

import os
from collections.abc import Callable, Iterable
from functools import cache
from itertools import product
from pathlib import Path

from benchmarks import real_targets, real_totals
from benchmarks.measuring import conclude, process_pool, result_of
from benchmarks.real_cases import (
    FOLDS,
    THRESHOLDS_MM,
    RealCases,
    brier_ratios,
    frequency_ratios,
    merged,
    radolan_2018,
    score_regression,
    spring_2005,
    strata,
    year_at_60_km,
)
from benchmarks.setting_up import parser_for, set_up
from daemon.runtime.logs import configure_logs
from pqpf_core import Field, Forecast, Predictor, forecast_network, load_weights
from pqpf_core.arrays import Mask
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
AT_60_KM = {"patch_size": 32, "batch_size": 16}
"""Its land is only 49 points high."""

_NOISE = 0.003
"""Between two fits to the same days, as a share of the reference's Brier score."""

SOURCES = {spring_2005: "icp2005/source", radolan_2018: "radolan2018/hourly.nc", year_at_60_km: "year60km/pairs.nc"}
Loader = Callable[[Path], RealCases]


@cache
def cases_of(load: Loader, data: Path) -> RealCases:
    return load(data / SOURCES[load])


def score_network(load: Loader, data: Path, work: Path, base: str, seed: int, fold: int) -> Scorecard:
    configure_logs(without=["epoch"])
    real = cases_of(load, data)
    training, test = real.fold(fold)
    settings = NETWORK.model_copy(update={"base": base, "seed": seed} | (AT_60_KM if load is year_at_60_km else {}))
    (path,) = train_networks(training, settings, work / f"{load.__name__}-{base}-seed{seed}-fold{fold}")
    predictor = Predictor(load_weights(path), "torch")

    def network(rain: Field, humidity: Field) -> Forecast:
        return forecast_network(rain, humidity, real.terrain, predictor, thresholds_mm=THRESHOLDS_MM)

    return real.score(test, {"network": network}, ())


def show(label: str, cells: Iterable[str]) -> None:
    print(f"{label:<34}" + "".join(f"{cell:>24}" for cell in cells), flush=True)


def show_ratios(
    label: str, card: Scorecard, method: str, rival: str = "reference", *, in_the_west: bool = False
) -> None:
    gains = (stratum.gain(method, rival) for stratum in strata(card, in_the_west=in_the_west))
    show(label, (f"{1 - gain.gain:.3f} ({1 - gain.high:.3f} to {1 - gain.low:.3f})" for gain in gains))


def report(label: str, card: Scorecard, method: str, *, in_the_west: bool = False) -> None:
    show_ratios(label, card, method, in_the_west=in_the_west)
    biases = frequency_ratios(card, method, in_the_west=in_the_west)
    show("  mean probability / frequency", (f"{ratio:.2f}" for ratio in biases))


def report_everywhere_and_west(label: str, card: Scorecard, method: str) -> None:
    report(label, card, method)
    report("  west of 104 W", card, method, in_the_west=True)


def days_of_2005(data: Path, networks: Callable[[Loader, str], Scorecard] | None) -> dict[str, bool]:
    card = score_regression(cases_of(spring_2005, data), SIGMAS)
    report("2005: regression", card, "regression")
    show_ratios("  against the best sigma", card, "regression", BEST_SIGMA)
    show_ratios("best sigma, in hindsight", card, BEST_SIGMA)
    targets = real_targets.targets_of_2005(card)
    if networks:
        report("network on top", on_top := networks(spring_2005, "regression"), "network")
        report("network alone", networks(spring_2005, "none"), "network")
        bias = frequency_ratios(on_top, "network")[3:]
        targets["2005: the network on top is no worse"] = _is_no_worse(on_top, card).all()
        targets["2005: it has 0.8 to 1.25 of the frequency at 10 and 25 mm"] = ((bias >= 0.8) & (bias <= 1.25)).all()
    return targets


def radar_of_2018(data: Path) -> dict[str, bool]:
    real = cases_of(radolan_2018, data)
    report("2018: regression", card := score_regression(real), "regression")
    report("six-hour totals", totals := real_totals.score_totals(real), "regression")
    for combination in real_totals.COMBINATIONS:
        show_ratios(f"  {combination}", totals, combination)
    are_within = (brier_ratios(totals, "regression")[:4] <= real_totals.LIMITS).all()
    return real_targets.targets_of_2018(card) | {f"2018: totals within {real_totals.LIMITS}": are_within}


def cases_at_60_km(data: Path, networks: Callable[[Loader, str], Scorecard] | None) -> dict[str, bool]:
    real = cases_of(year_at_60_km, data)
    report_everywhere_and_west("60 km: regression", card := score_regression(real), "regression")
    report_everywhere_and_west("without its maps", score_regression(real, with_places=False), "regression")
    targets = real_targets.targets_at_60_km(card)
    if networks:
        report_everywhere_and_west("network on top", on_top := networks(year_at_60_km, "regression"), "network")
        targets |= real_targets.targets_at_60_km(on_top, "network")
        targets["60 km: up to 5 mm, the network on top is no worse"] = _is_no_worse(on_top, card)[:3].all()
    return targets


def _is_no_worse(on_top: Scorecard, regression: Scorecard) -> Mask:
    """By threshold."""
    return brier_ratios(on_top, "network") <= brier_ratios(regression, "regression") + _NOISE


def main() -> None:
    parser = parser_for(__doc__, needs_data=True)
    parser.add_argument("--seeds", type=int, default=2, help="for each network; 0 leaves the networks out")
    os.environ["OMP_NUM_THREADS"] = "1"
    with set_up(parser) as options, process_pool() as pool:

        def score_networks(load: Loader, base: str) -> Scorecard:
            """Networks that `--work` holds are not trained again."""
            fits = product(range(options.seeds), range(FOLDS))
            futures = [pool.submit(score_network, load, options.data, options.work, base, *fit) for fit in fits]
            return merged(result_of(future, "a network's fit") for future in futures)

        networks = score_networks if options.seeds else None
        show("Brier score / the reference's", (f"{threshold:g} mm" for threshold in THRESHOLDS_MM))
        targets = days_of_2005(options.data, networks) | radar_of_2018(options.data)
        conclude(targets | cases_at_60_km(options.data, networks))


if __name__ == "__main__":
    main()

"""Scores of made-up days, rainy or dry, whose right values can be worked out by hand."""

import numpy as np

from pqpf_core import Field, Forecast, Method
from pqpf_core.times import DAY, HOUR
from tests.support.sites import PAST
from trainer.running_scores.catching_up import sums_of_forecasts
from trainer.running_scores.day import ScoredDay
from trainer.simulator.weather import simulated_grid
from trainer.verification.report import Context, write_report
from trainer.verification.scorecard import Scorecard
from trainer.verification.scoring import Scorer
from trainer.verification.tally import ScoreTally

GRID = simulated_grid(100, 100)
THRESHOLDS = (1.0, 25.0)
CHANCES = {Method.NETWORK: 0.625, Method.REGRESSION: 0.25, Method.REFERENCE: 0.125}
"""Each method gives its chance of 1 mm to twice as many points as get it, so its bias is twice that.

For each wet point its error is (1 - p)^2 + p^2: 34/64, 40/64 and 50/64. The network's skill is 32%, and the
regression's 20%.
"""


def hour_with_rain(day, wet_points, lead=6):
    """The forecasts by method, and what fell. It is never 25 mm, and a dry point's chance is tiny but not 0."""
    run, number = PAST + day * DAY, np.arange(10_000).reshape(GRID.shape)
    forecasts = {}
    for method, chance in CHANCES.items():
        chances = np.full((2, *GRID.shape), 1e-6 if method is Method.REFERENCE else 1e-4, np.float32)
        chances[0, number < 2 * wet_points] = chance
        forecasts[method] = Forecast(GRID, run, lead, method, THRESHOLDS, chances)
    return forecasts, Field(np.float32(2) * (number < wet_points), GRID, run, run + lead * HOUR)


def day_with_rain(day, wet_points, *, leads=(6,), methods=tuple(CHANCES)):
    """The first of the methods was published."""
    all_sums = []
    for lead in leads:
        forecasts, observed = hour_with_rain(day, wet_points, lead)
        published, *rivals = (forecasts[method] for method in methods)
        all_sums.append(sums_of_forecasts(published, rivals, observed, "v1"))
    return ScoredDay(observed.valid_time.date(), closed_sums=all_sums, newest_hour=observed.valid_time)


def card_with_rain(wet_points_by_day, sigmas=()):
    card, is_rough = Scorecard(THRESHOLDS), np.broadcast_to(np.arange(100) < 10, GRID.shape)
    for day, wet_points in enumerate(wet_points_by_day):
        forecasts, observed = hour_with_rain(day, wet_points)
        card += Scorer(is_rough, sigmas)(forecasts, observed, observed)
    return card


def write_report_with_rain(folder, wet_points_by_day, gaps=()):
    last_run = PAST + (len(wet_points_by_day) - 1) * DAY
    context = Context(first_run=PAST, last_run=last_run, gaps=gaps, caveats=[], has_quality_index=True)
    return write_report(ScoreTally(card_with_rain(wet_points_by_day, (5, 10))), iter(()), context, folder)

"""The chances for areas: on the real hours of 2005, the German radar's six hours, and simulated windows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from benchmarks.measuring import conclude
from benchmarks.real_cases import FOLDS, RealCases, calibrated, calibrated_on, radolan_2018, spring_2005
from benchmarks.setting_up import parser_for, set_up
from benchmarks.simulated import START
from pqpf_core import Calibration, Field, Grid, forecast_regression, sum_precipitation
from pqpf_core.forecast import TOTAL_THRESHOLDS_MM
from pqpf_core.method.correlations import DEFAULT_CORRELATIONS
from pqpf_core.method.scenarios import HourChances, Scenarios, reaches
from pqpf_core.times import DAY, HOUR, hours_since_1970, hours_up_to
from trainer.data.case import Case
from trainer.regression.samples import POINTS_PER_DAY, Sample, sample_hour
from trainer.simulator.weather import Weather, simulated_grid
from trainer.verification.area_tables import describe_scores
from trainer.verification.boxes import BoxQuestion, BoxScores, VerifiedHour

AMOUNTS_MM = (1.0, 5.0, 10.0)
_LIMITS_IN_2005 = {True: (0.89, 0.88, 0.86), False: (0.92, 0.89, 0.87)}
"""Of the Brier score, as a share of the smoothed forecast's: for anywhere, and for the mean."""

_FEWEST_BOXES = 200
"""In a class of chance. With fewer, its frequency is mostly luck."""


def _verified(case: Case, grid: Grid, calibration: Calibration) -> VerifiedHour:
    rain, observed = (
        Field(a, grid, case.init_time, case.valid_time) for a in (case.precipitation_mm, case.observed_mm)
    )
    return VerifiedHour(rain, forecast_regression(rain, calibration, keep_mixture=False), observed)


def score_real_rain(real: RealCases, side_km: float, window_hours: int, tilings: int = 3) -> BoxScores:
    """Each fold is scored with a calibration on the other two. Several tilings leave less to where the boxes lie."""
    scores = BoxScores(side_km)
    for number in range(FOLDS):
        data, test = real.fold(number)
        calibration = calibrated_on(real, sorted([*data.training, *data.validation]))
        print(calibration.correlations, flush=True)
        by_time = {key.valid_time: real.cases[key] for key in test}
        for end in (time for time in by_time if time.hour % window_hours == 0):
            # Each hour has a case for every model.
            for cases in zip(*(by_time.get(hour, ()) for hour in hours_up_to(end, window_hours)), strict=False):
                hours = [_verified(case, real.terrain.grid, calibration) for case in cases]
                for _ in range(tilings):
                    scores.add(hours, AMOUNTS_MM, calibration.correlations or DEFAULT_CORRELATIONS)
    return scores


def targets_of_2005(scores: BoxScores) -> dict[str, bool]:
    targets = {}
    for anywhere, limits in _LIMITS_IN_2005.items():
        for amount, limit in zip(AMOUNTS_MM, limits, strict=True):
            sums = scores.sums[BoxQuestion(1, anywhere, amount)]
            what = f"2005, {amount:g} mm {'anywhere' if anywhere else 'as the mean'}"
            most = 1.35 if amount == 10 and not anywhere else 1.2
            targets[f"{what}: Brier score at most {limit} ({sums.brier_ratio:.3f})"] = sums.brier_ratio <= limit
            targets[f"{what}: bias of 0.8 to {most} ({sums.bias:.2f})"] = 0.8 <= sums.bias <= most
    return targets


class SimulatedDays:
    """One run a day, of 24 hours. Every third is scored, and the others are fitted on."""

    def __init__(self, shape: tuple[int, int] = (160, 224), days: int = 60) -> None:
        self._weather = Weather(simulated_grid(*shape))
        self._fitted = [self._run(START + day * DAY) for day in range(days) if day % 3]
        self._scored = [START + day * DAY for day in range(0, days, 3)]
        samples = (sample_hour(*hour, POINTS_PER_DAY // 24) for run in self._fitted for hour in run)
        self.calibration = calibrated(Sample.joined(samples), self._weather.grid.spacing_km)

    def score(self) -> BoxScores:
        scores = BoxScores(48)
        for hours in self._scored_runs():
            for window in (hours[:6], hours[6:12], hours[12:18], hours[18:], hours):
                scores.add(window, (1.0, 5.0, 10.0, 25.0), self.calibration.correlations)
        return scores

    def differences_from_totals(self, period_hours: int) -> str:
        """Between the chances that a point's scenarios give a total, and those of the total's own regression."""
        thresholds, grid = TOTAL_THRESHOLDS_MM[period_hours], self._weather.grid
        totals = (
            map(sum_precipitation, zip(*run[start : start + period_hours], strict=True))
            for run in self._fitted
            for start in range(0, 24, period_hours)
        )
        count = POINTS_PER_DAY * period_hours // 24
        sample = Sample.joined(sample_hour(*total, count, thresholds_mm=thresholds) for total in totals)
        for_totals = calibrated(sample, grid.spacing_km, period_hours=period_hours, step_mm=self.calibration.step_mm)
        rows, columns = (each.ravel() for each in np.mgrid[20 : grid.ny - 20 : 12, 20 : grid.nx - 20 : 12])
        positions_km = grid.in_space_km(rows, columns)
        drawn, published = [], []
        for hours in (run[-period_hours:] for run in self._scored_runs()):
            total = sum_precipitation([hour.precipitation for hour in hours])
            published.append(forecast_regression(total, for_totals, thresholds_mm=thresholds).probabilities)
            chances = [HourChances(f.thresholds_mm, f.probabilities[:, rows, columns]) for _, f, _ in hours]
            ends = np.array([hours_since_1970(hour.forecast.valid_time) for hour in hours])
            members = Scenarios(chances, ends, positions_km, self.calibration.correlations).draw(2000, seed=0)
            amounts = np.concatenate([each.sum(axis=1) for each in members])
            drawn.append([reaches(amounts, threshold).mean(axis=0) for threshold in thresholds])
        ours, theirs = np.hstack(drawn), np.hstack([each[:, rows, columns] for each in published])
        lines = [f"{period_hours} h at a point, scenarios against the total's own regression:"]
        for threshold, own, other in zip(thresholds, 100 * ours, 100 * theirs, strict=True):
            apart = f"{abs(own - other).mean():.1f} apart on average"
            apart += f", 95% within {np.percentile(abs(own - other), 95):.1f}"
            lines.append(f"  {threshold:>5g} mm: mean chances {own.mean():.1f} and {other.mean():.1f}%, {apart}")
        return "\n".join(lines)

    def _scored_runs(self) -> Iterator[list[VerifiedHour]]:
        for run in map(self._run, self._scored):
            yield [VerifiedHour(rain, forecast_regression(rain, self.calibration), seen) for rain, seen in run]

    def _run(self, init_time: datetime) -> Sequence[tuple[Field, Field]]:
        """Each hour as it was forecast, and as it was observed."""
        hours = []
        for lead in range(1, 25):
            valid_time = init_time + lead * HOUR
            rain = Field(self._weather.forecast(init_time, lead), self._weather.grid, init_time, valid_time)
            hours.append((rain, replace(rain, values=self._weather.observed(valid_time))))
        return hours


def targets_of_the_simulator(scores: BoxScores) -> dict[str, bool]:
    """For the questions whose event came in at least one box in twenty."""
    targets = {}
    for (hours, anywhere, amount), sums in scores.sums.items():
        if sums.events.sum() >= sums.boxes.sum() / 20:
            what = f"SIMULATED, {amount:g} mm in {hours} h {'anywhere' if anywhere else 'as the mean'}"
            is_filled = sums.boxes >= _FEWEST_BOXES
            off = np.abs(sums.chances - sums.events)[is_filled].sum() / sums.boxes[is_filled].sum()
            targets[f"{what}: bias of 0.8 to 1.2 ({sums.bias:.2f})"] = 0.8 <= sums.bias <= 1.2
            targets[f"{what}: a class of chance is on average within 0.05 of its frequency ({off:.3f})"] = off <= 0.05
    return targets


def main() -> None:
    with set_up(parser_for(__doc__, needs_data=True)) as options:
        of_2005 = score_real_rain(spring_2005(options.data / "icp2005/source"), 48, 1)
        print(f"2005\n{describe_scores(of_2005)}", flush=True)
        of_2018 = score_real_rain(radolan_2018(options.data / "radolan2018/hourly.nc"), 12, 6)
        print(f"The German radar\n{describe_scores(of_2018)}", flush=True)
    days = SimulatedDays()
    print(f"SIMULATED, with {days.calibration.correlations}\n{describe_scores(simulated := days.score())}", flush=True)
    print(*map(days.differences_from_totals, (6, 24)), sep="\n")
    conclude(targets_of_2005(of_2005) | targets_of_the_simulator(simulated))


if __name__ == "__main__":
    main()

"""`check`, `calibrate` and `verify` on a radar that is upside down or an hour off.

The weather is simulated, and its forecast is a close stand-in. `test_alignment_rates` has the harder cases.
"""

import csv
import shutil
from datetime import UTC, datetime

import numpy as np
import pytest
from structlog.testing import capture_logs

from daemon.checks.site import run_checks
from daemon.cli.calibrate import calibrate as calibrate_command
from pqpf_core import load_calibration
from pqpf_core.errors import StorageError
from pqpf_core.hours.observations import Observations
from pqpf_core.models.card import Verdict
from pqpf_core.times import DAY, HOUR, hours_between
from tests.support import grib
from tests.support.containers import Domain, write_odim
from tests.support.sites import PAST, SimulatedSite, period
from trainer.attempts import last_calibration
from trainer.data.alignment import (
    FEW_HOURS,
    MANY_HOURS,
    ComparedHour,
    Correction,
    alignment_warning,
    best_correction,
    correlation,
)
from trainer.regression.calibrate import calibrate
from trainer.regression.proof import Proof
from trainer.screen.screening import UnrelatedError
from trainer.simulator.weather import Weather, simulated_grid

RADAR, MODEL = Domain("lambert", 55, 9, (128, 80)), Domain("lambert", 55, 9, (64, 80))
"""The model has the radar's southern half, so turning the radar over on the model's grid would mend nothing."""

WEATHER = Weather(simulated_grid(*RADAR.shape))
RUNS = hours_between(PAST - 6 * DAY, PAST - 12 * HOUR, every=6)


def write_radar(root, runs=RUNS, *, south_first=False, early_hours=0):
    for hour in (run + lead * HOUR for run in runs for lead in range(4, 9)):
        values, stated = WEATHER.observed(hour), hour - early_hours * HOUR
        write_odim(root / f"radar/{stated:%Y%m%d%H}.h5", RADAR, stated, values[::-1] if south_first else values)


@pytest.fixture
def site(tmp_path, once):
    def fill(folder):
        folder.mkdir()
        (folder / "terrain.grib2").write_bytes(grib.terrain(np.full(MODEL.shape, 20), MODEL.grib_keys()))
        for run in RUNS:
            displaced = np.roll(WEATHER.observed(run + 6 * HOUR), 1, axis=0)
            total = grib.total(displaced[:64], 5, 6, MODEL.grib_keys(), init=run)
            (folder / f"{run:%Y%m%d%H}.f6").write_bytes(total)

    site = SimulatedSite(tmp_path)
    shutil.copytree(once("southern half", fill), tmp_path / "model")
    site.settings = {
        "terrain": "model/terrain.grib2",
        "precipitation": {"url": "model", "pattern": "{init:%Y%m%d%H}.f{lead}", "run_every": 6, "run_lengths": [6]},
        "observations": {"url": "radar", "pattern": "{valid:%Y%m%d%H}.h5"},
    }
    site.configure()
    return site


@pytest.fixture
def trials(monkeypatch):
    """The hours that are read to compare alignments."""
    hours, read = [], Observations.amounts_as_if
    monkeypatch.setattr(Observations, "amounts_as_if", lambda *args, **how: hours.append(args[1]) or read(*args, **how))
    return hours


def warning(config):
    return alignment_warning(config, RUNS[0], RUNS[-1], most_hours=MANY_HOURS)


@pytest.mark.long
@pytest.mark.parametrize(
    ("files", "configured", "advice", "right"),
    [
        ({"south_first": True}, {}, "upside down; try `upside_down = true` under", {"upside_down": True}),
        ({"early_hours": 1}, {}, "an hour off; try `shift_hours = 1` under", {"shift_hours": 1}),
        ({"early_hours": -1}, {}, "an hour off; try `shift_hours = -1` under", {"shift_hours": -1}),
        ({}, {"upside_down": True}, "upside down; try `upside_down = false` under", {"upside_down": False}),
        ({}, {"shift_hours": 1}, "an hour off; try `shift_hours = 0` under", {"shift_hours": 0}),
        ({}, {"shift_hours": -2}, "2 hours off; try `shift_hours = 0` under", {"shift_hours": 0}),
        (
            {"south_first": True, "early_hours": 1},
            {},
            "upside down and an hour off; try `upside_down = true` and `shift_hours = 1` under",
            {"upside_down": True, "shift_hours": 1},
        ),
    ],
)
def test_warning_names_the_setting_that_ends_it(site, files, configured, advice, right):
    write_radar(site.root, **files)
    assert advice in warning(site.configure(observations=configured))
    assert warning(site.configure(observations=right)) is None
    assert not site.config.state.exists()


@pytest.mark.long
def test_check_warns_and_passes_and_reads_few_hours(site, trials):
    write_radar(site.root, south_first=True)
    (found,) = (finding for finding in run_checks(site.config) if finding.subject == "alignment")
    assert (found.grade, len(trials)) == ("warning", 4 * FEW_HOURS)
    assert "try `upside_down = true`" in site.pqpf("check").stdout
    assert "alignment" not in {each.subject for each in run_checks(site.configure(observations={"upside_down": True}))}


@pytest.mark.long
def test_verify_warns_without_correcting_and_the_advised_setting_gives_skill(site, tmp_path):
    def verify():
        said = site.pqpf("verify", *period(RUNS[0], RUNS[-1]), "--sigmas", "none", "--out", tmp_path / "report").stderr
        rows = csv.DictReader((tmp_path / "report/scores.csv").read_text().splitlines())
        skill = next(float(row["bss"]) for row in rows if (row["threshold"], row["terrain"]) == ("1", "all"))
        return ["upside_down = true" in text for text in (said, (tmp_path / "report/report.html").read_text())], skill

    write_radar(site.root, south_first=True)
    warned, skill = verify()
    assert (warned, skill < 0) == ([True, True], True)
    site.configure(observations={"upside_down": True})
    warned, skill = verify()
    assert (warned, skill > 0) == ([False, False], True)


@pytest.mark.long
@pytest.mark.parametrize("first_wrong_run", [0, -13])
def test_unrelated_fit_names_the_setting_even_if_only_the_newest_days_are_wrong(site, first_wrong_run):
    write_radar(site.root)
    write_radar(site.root, RUNS[first_wrong_run:], south_first=True)
    with pytest.raises(UnrelatedError, match=r"look unrelated.*try `upside_down = true`"):
        calibrate(site.config, PAST, end=PAST, days=6)
    assert "try `upside_down = true`" in last_calibration(site.config.state).reason


@pytest.mark.long
def test_calibration_looks_at_first_by_hand_and_when_refused_but_not_daily(
    site, trials, calibration_file, monkeypatch, capsys
):
    def fit(passes):
        trials.clear()
        monkeypatch.setattr("trainer.regression.candidate._judge", lambda *_: Verdict(passed=passes, reason="so"))
        with capture_logs() as logs:
            attempt = calibrate(site.config, PAST, end=PAST, days=6)
        texts = attempt.reason, " ".join(entry["event"] for entry in logs)
        return attempt.outcome, ["try `shift_hours = 1`" in text for text in texts], len(trials)

    fitted = load_calibration(calibration_file)
    monkeypatch.setattr("trainer.regression.candidate.cross_validated", lambda sample, _: sample.reference)
    monkeypatch.setattr("trainer.regression.candidate.fit_regression", lambda *_, **__: fitted)
    write_radar(site.root, early_hours=1)
    assert fit(passes=True) == ("accepted", [True, True], 4 * MANY_HOURS)
    assert fit(passes=True) == ("accepted", [False, False], 0)
    assert fit(passes=False) == ("refused", [True, True], 4 * MANY_HOURS)
    monkeypatch.setattr("trainer.regression.candidate._judge", lambda *_: Verdict(passed=True, reason="so"))
    monkeypatch.setattr("trainer.regression.candidate.prove", lambda *_: Proof(25, []))
    calibrate_command(site.path, end=PAST, days=6)
    assert "was accepted: so. Beware: the observations seem to be an hour off; try" in capsys.readouterr().out


def test_bad_files_cost_only_their_hours_and_an_outage_only_the_advice(site, monkeypatch):
    def unreachable(*_, **__):
        raise StorageError("radar: cannot be reached")

    write_radar(site.root, south_first=True)
    for path in [*sorted(site.root.glob("radar/*"))[::7], *sorted(site.root.glob("model/*.f6"))[::5]]:
        path.write_text("<html>Bad Gateway</html>")
    assert "try `upside_down = true`" in warning(site.config)
    monkeypatch.setattr(Observations, "amounts_as_if", unreachable)
    assert warning(site.config) is None


def test_dry_forecasts_cost_no_observation(site, trials):
    write_radar(site.root, south_first=True)
    for run in RUNS:
        total = grib.total(np.zeros(MODEL.shape), 5, 6, MODEL.grib_keys(), init=run)
        (site.root / f"model/{run:%Y%m%d%H}.f6").write_bytes(total)
    assert (warning(site.config), trials) == (None, [])


@pytest.mark.parametrize("model", ["wrf2caps", "wrf4ncar", "wrf4ncep"])
def test_real_cases_are_questioned_only_when_wrongly_turned_over(tmp_path, data, model):
    site, spring = SimulatedSite(tmp_path), (datetime(2005, 4, 25, tzinfo=UTC), datetime(2005, 6, 3, tzinfo=UTC))
    assert alignment_warning(site.use_real_cases(data, model), *spring, most_hours=MANY_HOURS) is None
    said = alignment_warning(site.configure(observations={"upside_down": True}), *spring, most_hours=MANY_HOURS)
    assert "try `upside_down = false` under [observations]. On 9 hours" in said


def test_one_late_run_is_not_enough_to_blame_the_radar():
    later = Correction(shift_hours=1)
    correlations = {Correction(): 0.5, later: 0.7}
    one_run = [ComparedHour(PAST, correlations)] * 6
    six_runs = [ComparedHour(PAST + number * DAY, correlations) for number in range(6)]
    assert (best_correction(one_run, Correction()), best_correction(six_runs, Correction())) == (Correction(), later)


def test_correlation_leaves_out_what_was_not_observed_and_is_zero_without_rain():
    rain = grib.rain()
    assert correlation(rain, np.where(np.arange(48) < 21, 4 * rain, np.nan), 4) == pytest.approx(1)
    assert [correlation(rain, np.full(rain.shape, value), 4) for value in (0, np.nan)] == [0, 0]

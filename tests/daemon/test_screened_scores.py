"""The running scores under a broken feed, and under a clock that jumps. The weather is simulated."""

import numpy as np
import pytest

from daemon.service.loop import Service
from pqpf_core import Method, load_calibration
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.times import DAY, HOUR
from tests.support.sites import PAST, SimulatedSite
from tests.support.sketches import eastern_half_blank, faulty_feeds
from trainer.running_scores.catching_up import score_what_fell
from trainer.running_scores.last_round import skill_problems
from trainer.running_scores.steps import Steps
from trainer.running_scores.store import ScoreStore
from trainer.screen.findings import Fault

pytestmark = pytest.mark.long

START = PAST + 100 * DAY


@pytest.fixture
def site(tmp_path, calibration_file):
    site = SimulatedSite(tmp_path, (80, 112))
    site.configure(scoring={"enabled": True}, precipitation={"run_every": 12}, products={"thresholds": [0.25, 1]})
    CalibrationStore(site.config.state).add(load_calibration(calibration_file))
    return site


def live_through(site, days, **faults):
    """Publish each day's four products and score them at its end. Returns the last round's problems, by name."""
    now = START + days[0] * DAY
    with Service(site.config, clock=lambda: now) as service:
        for day in days:
            now = START + (day + 1) * DAY
            faulty_feeds(site, **faults).write_archive(now - DAY, now - 12 * HOUR, [3, 6], every=12)
            service.process_available(service.live_runs())
            standing = score_what_fell(site.config, None, now)
    return [problem.partition(":")[0] for problem in skill_problems(standing, Steps())]


def daily(site, count):
    return [sum(map(count, scored.sums())) for scored in ScoreStore(site.config.state).recent(None, None)]


def products(sums):
    return sums.products


@pytest.mark.parametrize("catch_up", ["3d", "1h"])
def test_days_of_a_dry_radar_leave_the_scores_for_good_even_if_closed_and_are_a_problem_until_the_repair(
    site, catch_up
):
    site.configure(scoring={"catch_up": catch_up})
    assert live_through(site, [0]) == []
    assert live_through(site, [1, 2, 3], observed=np.zeros_like) == [Fault.DRY_RADAR.description]
    assert f"left out on 2025-09-10 to 2025-09-12: {Fault.DRY_RADAR.description}" in site.pqpf("status").stdout
    assert live_through(site, [4]) == []
    assert daily(site, products) == [4, 0, 0, 0, 4]


def test_dry_model_keeps_its_true_scores_but_is_no_evidence_on_a_method(site):
    live_through(site, [0])
    problems = live_through(site, [1, 2, 3, 4], forecast=np.zeros_like)
    assert problems == [Fault.DRY_MODEL.description, "the products have no skill over the base rate"]
    assert daily(site, products) == [4] * 5
    assert daily(site, lambda sums: sums.products * (Method.REFERENCE in sums.lineup.methods)) == [4, 0, 0, 0, 0]


def test_products_are_scored_again_without_a_blank_part(site):
    live_through(site, [0])
    (whole,) = daily(site, lambda sums: sums.points)
    assert live_through(site, [1, 2, 3], observed=eastern_half_blank) == [Fault.BLANK_RADAR.description]
    cut = daily(site, lambda sums: sums.points)[1:]
    assert [0.2 < points / whole < 0.55 for points in cut] == [True] * 3


def test_clock_that_was_ahead_or_behind_closes_no_day(site):
    site.feeds.write_run(START + 12 * HOUR, [15])
    live_through(site, [0])
    for wrong in (START + 30 * DAY, START + 3000 * DAY, START - 30 * DAY):
        score_what_fell(site.config, None, wrong)
    assert score_what_fell(site.config, None, START + DAY).gaps == []
    live_through(site, [1])
    assert daily(site, products) == [4, 5]

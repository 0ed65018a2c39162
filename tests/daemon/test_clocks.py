"""Every timer survives a jump of the wall clock either way, while the service runs and across a restart."""

import json
import os
import subprocess
from contextlib import closing
from dataclasses import replace
from datetime import timedelta

import pytest

from daemon.planner import Policy, plan
from daemon.producing.feed_outage import FeedOutage
from daemon.publishing.notifier import Notifier
from daemon.runtime.waits import Wait
from daemon.scheduled.calibration import CalibrationJob
from daemon.scheduled.retention import RetentionJob
from daemon.scheduled.scoring import ScoringJob
from daemon.scheduled.training import TrainingJob
from daemon.state.feeds import RunRange
from daemon.state.ledger import Ledger
from daemon.state.records import AvailableModels, Basis, Delivery, Failure, Feed, LeadHistory, Snapshot
from pqpf_core.storage.patterns import Times
from pqpf_core.storage.source import Arrival
from pqpf_core.times import DAY, HOUR, MINUTE, format_time, utc_now
from pqpf_core.windows import ForecastKey
from tests.support import DEADLINE_SECONDS, PQPF, eventually
from tests.support.clock import WallClock
from tests.support.sites import PAST, service_context
from trainer.attempts import CalibrationAttempt, last_calibration

SECOND, MONTH = timedelta(seconds=1), 30 * DAY
POLICY = Policy(
    settle=2 * SECOND,
    patience=MINUTE,
    humidity_wait=HOUR,
    humidity_delay=0 * HOUR,
    attempts=3,
    retry_delay=5 * SECOND,
    retry_failed_after=5 * MINUTE,
)


def rain(lead, seen_at, **more):
    return Delivery(f"f{lead}", "1", Times(PAST, PAST + lead * HOUR), Feed.PRECIPITATION, lead, seen_at, **more)


def test_wait_is_not_cut_short_by_a_small_step_back_and_is_ended_by_a_large_one():
    wait = Wait(PAST, HOUR)
    minutes = [-999, -60, -59, -1, 0, 59, 60, 999]
    assert [each for each in minutes if wait.is_over(PAST + each * MINUTE)] == [-999, -60, 60, 999]


@pytest.mark.parametrize("jump", [-MONTH, MONTH])
@pytest.mark.parametrize(
    ("seen_at", "model", "attempts", "length"),
    [
        pytest.param(PAST, None, 0, 2 * SECOND, id="settling"),
        pytest.param(PAST - MINUTE, "v1", 0, 59 * MINUTE, id="humidity"),
        pytest.param(PAST - DAY, None, 1, 5 * SECOND, id="backoff"),
        pytest.param(PAST - DAY, None, 3, 5 * SECOND + 5 * MINUTE, id="late retry"),
    ],
)
def test_lead_waits_through_a_step_of_a_second_but_not_through_a_jump(seen_at, model, attempts, length, jump):
    failure = Failure(Basis(1, None), attempts, PAST + 5 * SECOND, "crash") if attempts else None
    snapshot = Snapshot([rain(1, seen_at)], {ForecastKey(PAST, 1): LeadHistory(failure=failure)})
    models = AvailableModels(model, [model])
    stepped, jumped = (plan(snapshot, models, POLICY, PAST + by) for by in (-SECOND, jump))
    assert (stepped.jobs, stepped.wake_at) == ([], PAST + length)
    assert ([job.lead_hours for job in jumped.jobs], jumped.wake_at) == ([1], None)


def test_file_that_stopped_growing_under_a_clock_that_was_ahead_is_reported():
    file = rain(1, PAST + MONTH, problem="is cut short")
    planned = plan(Snapshot([file]), AvailableModels(), POLICY, PAST)
    assert (planned.overdue, planned.wake_at) == ([file], None)


def test_lead_that_met_an_outage_under_a_clock_that_was_ahead_still_gets_its_turn():
    histories = {
        ForecastKey(PAST, lead): LeadHistory(failure=Failure(Basis(lead, None), 0, retry_at, "503"))
        for lead, retry_at in ((1, PAST - SECOND), (2, PAST + MONTH))
    }
    planned = plan(Snapshot([rain(1, PAST - DAY), rain(2, PAST - DAY)], histories), AvailableModels(), POLICY, PAST)
    assert [job.lead_hours for job in planned.jobs] == [2, 1]


@pytest.fixture
def context(site):
    config = site.configure(calibration={"auto": True}, scoring={"enabled": True}, service={"retry_delay": "5s"})
    config.state.mkdir()
    with closing(Ledger(config.state)) as ledger:
        yield service_context(config, ledger)


@pytest.fixture
def work(monkeypatch):
    """Takes the place of every scheduled job's work. It ends at once, and keeps the arguments of each start."""

    class Work:
        has_ended = has_succeeded = True
        cause_of_failure = "crash"

        def __init__(self, *arguments, **_):
            self.starts.append(arguments)

    Work.starts = []
    for module in ("calibration", "scoring", "training"):
        monkeypatch.setattr(f"daemon.scheduled.{module}.BackgroundProcess", Work)
    monkeypatch.setattr("daemon.scheduled.retention.BackgroundThread", Work)
    return Work


def turn(job, now):
    for _ in range(4):
        job.advance(now)


@pytest.mark.parametrize("succeeds", [True, False])
@pytest.mark.parametrize("kind", [CalibrationJob, ScoringJob, RetentionJob])
def test_job_runs_again_once_the_clock_is_corrected(kind, succeeds, context, work):
    job, work.has_succeeded, counts = kind(context), succeeds, []
    for now in (PAST + MONTH, PAST + MONTH - SECOND, PAST, PAST + SECOND, PAST - MONTH, PAST):
        turn(job, now)
        counts.append(len(work.starts))
    assert counts == [1, 1, 2, 2, 3, 4]


def test_failed_calibration_is_not_explained_by_one_that_failed_under_a_clock_that_was_ahead(context, work):
    earlier = CalibrationAttempt(outcome="failed", at=utc_now() + MONTH, reason="too little data")
    earlier.write(context.config.paths.last_calibration)
    work.has_succeeded = False
    turn(CalibrationJob(context), PAST)
    assert last_calibration(context.config.state).reason == "crash"


def months_trained(context, work, *times):
    """Each is the time of the feed's newest run, and the clock's error. The service is started anew for each."""
    for run, error in times:
        if run:
            file = Arrival(f"{run}", "1", Times(run, run + HOUR))
            context.ledger.deliveries.observe(Feed.PRECIPITATION, RunRange(run, run), [file], run)
        turn(TrainingJob(context), (run or PAST) + error)
    return [f"{month:%Y-%m}" for _, _, month in work.starts]


def test_schedule_that_began_under_a_clock_that_was_ahead_trains_the_next_month(context, work):
    times = (None, 12 * MONTH), (PAST - 9 * DAY, HOUR), (PAST + DAY, HOUR)
    assert months_trained(context, work, *times) == ["2025-06"]


@pytest.mark.parametrize("error", [MONTH, 12 * MONTH, -12 * MONTH])
def test_month_is_trained_when_it_has_come_and_not_when_a_wrong_clock_says_so(error, context, work):
    run = PAST - 9 * DAY
    assert months_trained(context, work, (run, HOUR), (run, error), (run, HOUR)) == []
    assert months_trained(context, work, (PAST + DAY, HOUR)) == ["2025-06"]


@pytest.mark.parametrize("wrong", [PAST + MONTH, PAST - MONTH])
def test_notification_that_failed_under_a_wrong_clock_is_sent_once_it_is_corrected(wrong, context):
    clock, sent = [wrong], []

    def send(message):
        if clock == [wrong]:
            raise OSError("refused")
        sent.append(json.loads(message)["init_time"])

    notifier = Notifier("webhook", send, replace(context, clock=lambda: clock[0]))
    context.ledger.announcements.note_complete(PAST, ["webhook"], wrong)
    for now in (wrong, PAST):
        clock[0] = now
        notifier.advance()
        assert notifier.task.is_busy
        context.mailbox.handle_calls(DEADLINE_SECONDS)
    assert sent == ["2025-06-01T00:00:00Z"]


def test_humidity_feed_that_failed_under_a_clock_that_was_ahead_is_tried_again(context):
    now = PAST + MONTH
    outage = FeedOutage(replace(context, clock=lambda: now), "humidity", context.config.humidity)
    outage.note("file", "timed out")
    now = PAST
    outage.advance()
    context.mailbox.handle_calls(DEADLINE_SECONDS)
    assert outage.fault.error is None


@pytest.mark.long
def test_real_service_loses_nothing_and_goes_on_whichever_way_its_clock_jumps(site, tmp_path):
    site.configure(retention={"products": "2d", "ledger": "2d"}, precipitation={"run_lengths": [3]})
    clock = WallClock(tmp_path / "clock")
    site.feeds.write_run(site.run, [1])
    service = site.start(**clock.environment)
    eventually(lambda: site.record(1))
    made_at = site.product(1).stat().st_mtime_ns

    clock.set_error(-36 * MONTH)
    site.feeds.write_run(site.run, [2])
    eventually(lambda: service.events(f"run {format_time(site.run)} lies in the future"))
    clock.set_error(timedelta())
    eventually(lambda: site.record(2))

    clock.set_error(36 * MONTH)
    service.stop()
    site.feeds.write_run(site.run, [3])
    # Unlike a running service, this has applied retention for certain when it ends.
    once = [*PQPF, "run", "--once", "-c", site.path]
    subprocess.run(once, env=os.environ | clock.environment, check=True, timeout=DEADLINE_SECONDS)
    site.start(**clock.environment)
    assert site.products() == [site.product(1), site.product(2)]
    clock.set_error(timedelta())
    eventually(lambda: site.manifest()["complete"])
    assert site.product(1).stat().st_mtime_ns == made_at


@pytest.mark.long
def test_lead_that_a_wrong_clock_hid_from_the_plan_is_made_though_nothing_more_arrives(site, tmp_path):
    site.configure(service={"settle": "1h"})
    clock = WallClock(tmp_path / "clock")
    site.feeds.write_precipitation(site.run, 1)
    service = site.start()
    eventually(lambda: "only just changed" in site.reason(1))
    service.stop()

    clock.set_error(MONTH)
    service = site.start(**clock.environment)
    eventually(lambda: service.events("passed over"))
    clock.set_error(2 * HOUR)
    eventually(lambda: site.record(1))

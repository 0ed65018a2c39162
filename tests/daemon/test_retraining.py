"""The schedule, in a real service with an injected clock."""

import threading
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path

import psutil
import pytest

from daemon.scheduled.training import TrainingJob
from daemon.service.loop import Service
from daemon.state.ledger import Ledger
from pqpf_core.config.cron import next_firing, parse_cron
from pqpf_core.models.card import CARD_NAME, Card
from pqpf_core.models.registry import Registry
from pqpf_core.storage.locks import exclusive
from pqpf_core.times import DAY, HOUR
from tests.support import eventually
from tests.support.sites import PAST, service_context
from trainer.attempts import last_attempt


class Clock:
    """Runs at the normal rate from wherever it is set."""

    def __init__(self, time):
        self.set(time)

    def set(self, time):
        self.offset = time - datetime.now(UTC)

    def __call__(self):
        return datetime.now(UTC) + self.offset


@contextmanager
def serving(config, clock):
    service = Service(config, clock=clock)

    def serve():
        with service:
            service.serve()

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield
    finally:
        service.stop()
        thread.join()


@pytest.mark.long
def test_months_end_starts_retraining_while_forecasts_flow_and_the_new_version_serves_the_next_run(
    training_site, weights_file
):
    site, clock, registry = training_site, Clock(PAST - HOUR / 2), Registry(training_site.config.state)
    site.configure(service={"lookback": "8h"}, training={"leads": [3], "max_epochs": 4})
    with serving(site.config, clock):
        site.feeds.write_run(PAST - HOUR, [1])
        assert eventually(lambda: site.record(1, PAST - HOUR))["reason"] == "no weights"
        assert last_attempt(site.config.state) is None

        clock.set(PAST + 3 * HOUR)
        assert eventually(lambda: last_attempt(site.config.state)).month == "2025-06"
        child = psutil.Process(int((site.config.paths.training_lock).read_text()))
        assert child.nice() == 19
        assert Path(f"/proc/{child.pid}/oom_score_adj").read_text() == "1000\n"
        site.feeds.write_run(PAST + HOUR, [1])
        eventually(lambda: site.record(1, PAST + HOUR))
        assert last_attempt(site.config.state).outcome == "started"

        eventually(lambda: last_attempt(site.config.state).outcome != "started", 600)
        site.feeds.write_run(PAST + 2 * HOUR, [1])
        assert eventually(lambda: site.record(1, PAST + 2 * HOUR))["weights"]["model"] == "2025-06"

        registry.promote(registry.add("newer", weights_file.parent).name)
        for run, model in ((PAST + 3 * HOUR, "newer"), (PAST + 2 * HOUR, "2025-06")):
            site.feeds.write_run(run, [2])
            assert eventually(lambda run=run: site.record(2, run))["weights"]["model"] == model
    assert registry.names() == ["2025-06", "newer"]


@pytest.fixture
def started(site, monkeypatch):
    """Gives the months whose training a service would start, were it up at each of some times."""
    months = []

    class Child:
        has_ended = has_succeeded = True

        def __init__(self, job, config, month, deadline):
            months.append(f"{month:%Y-%m}")

    monkeypatch.setattr("daemon.scheduled.training.BackgroundProcess", Child)
    site.config.state.mkdir()

    def started(*times):
        for time in times:
            with closing(Ledger(site.config.state)) as ledger:
                retrainer = TrainingJob(service_context(site.config, ledger))
                for _ in range(3):
                    retrainer.advance(time)
        return months

    return started


def test_month_missed_while_down_is_caught_up_once(started):
    assert started(PAST - 9 * DAY, PAST + 2 * HOUR) == []
    assert started(PAST + 45 * DAY, PAST + 46 * DAY) == ["2025-07"]


def test_schedule_leaves_alone_a_month_that_someone_else_is_training_or_has_trained(started, site):
    with exclusive(site.config.paths.training_lock, "training"):
        assert started(PAST - DAY, PAST + DAY) == []
    (folder := Registry(site.config.state).folder("by-cron")).mkdir(parents=True)
    (folder / CARD_NAME).write_text(Card(created=PAST + HOUR, origin="trained", month="2025-06").model_dump_json())
    assert started(PAST + 2 * DAY, PAST + 31 * DAY) == ["2025-07"]


def test_schedule_can_be_turned_off(started, site):
    site.configure(training={"schedule": "off"})
    assert started(PAST - DAY, PAST + DAY) == []


@pytest.mark.long
def test_failed_training_says_why_and_is_tried_again_the_next_day(site):
    site.config.state.mkdir()
    with closing(Ledger(site.config.state)) as ledger:
        retrainer = TrainingJob(service_context(site.config, ledger))
        retrainer.advance(PAST - DAY)
        eventually(lambda: retrainer.advance(PAST + DAY) or not retrainer.is_running)
        assert "too little data" in last_attempt(site.config.state).reason
        for time, is_training in ((PAST + 47 * HOUR, False), (PAST + 48 * HOUR, True)):
            retrainer.advance(time)
            assert retrainer.is_running == is_training
        retrainer.close()


@pytest.mark.parametrize(
    ("expression", "days"),
    [
        ("0 3 10 * mon", [2, 9, 10, 16]),
        ("0 3 * * SUN-thu", [1, 2, 3, 4, 5, 8]),
        ("0 3 * * fri-mon", [1, 2, 6, 7, 8]),
        ("0 3 */2 * mon", [9, 23]),
    ],
)
def test_schedule_fires_on_the_days_that_cron_would(expression, days):
    """The first of June 2025 is a Sunday."""
    time, trigger = PAST, parse_cron(expression)
    assert [(time := next_firing(trigger, time)).day for _ in days] == days

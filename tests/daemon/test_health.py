"""One list of problems, which is empty only while all is well."""

import json
import os
import re
import shutil
import signal
import socket
import time
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import datetime, timedelta

import pytest
from prometheus_client.parser import text_string_to_metric_families

from daemon.cli.screen import Screen
from daemon.cli.status_text import describe
from daemon.monitoring import health_reporter
from daemon.monitoring.metrics import Metrics
from daemon.monitoring.probes import answer_probe
from daemon.problems import Problem
from daemon.service.background_services import BackgroundServices
from daemon.state.feeds import RunRange
from daemon.state.ledger import Ledger
from daemon.state.records import Feed
from daemon.state.serving import ServingModels
from daemon.status import LeadStatus, RunStatus, read_status
from daemon.watching.watcher import Watcher
from pqpf_core.site import Site
from pqpf_core.storage.locks import exclusive
from pqpf_core.times import DAY, HOUR, format_time, utc_now
from tests.support import eventually, grib
from tests.support.browser import chromium
from tests.support.containers import Domain, write_cf
from tests.support.sites import PAST, service_context

SECOND = timedelta(seconds=1)
ERROR_PAGE = "<html>Bad Gateway</html>"


class Monitoring:
    """A service's watchers and monitoring, without its forecasting, on a clock that the test sets."""

    def __init__(self, config, ledger, now):
        self.config, self.ledger, self.now, self.standby_for = config, ledger, now, None
        self.metrics, site = Metrics(lambda: self.now), Site(config)
        self.context = replace(service_context(config, ledger), clock=lambda: self.now, metrics=self.metrics)
        sources = {Feed.PRECIPITATION: site.precipitation, Feed.HUMIDITY: site.humidity}
        self.watchers = [Watcher(feed, source, self.context) for feed, source in sources.items()]
        self.background = BackgroundServices(self.context, self.watchers, ServingModels(config), self.metrics)
        ledger.note_start("", self.runs(), now)

    def runs(self):
        return RunRange(self.now - self.config.service.lookback, self.now)

    def turn(self):
        if self.standby_for:
            self.background.advance_as_standby()
        else:
            for watcher in self.watchers:
                watcher.refresh(self.runs(), report_old_runs=False, is_live=True)
            self.background.advance(is_forecasting=False)
        while any(watcher.task.is_busy for watcher in self.watchers):
            self.context.mailbox.handle_calls(0.01)
        self.background.report_health(self.runs(), None, [], self.standby_for)

    def problems(self, at=None):
        """Their starts by name, once it has looked at every feed. `status` and the metrics must agree."""
        self.now = at or self.now
        eventually(lambda: self.turn() or "is starting" not in str(self.probe("/health")))
        _, health = self.probe("/health")
        status = read_status(self.config, self.now, 1).model_dump(mode="json")
        assert (status["problems"], status["problem_details"]) == (health["problems"], health["problem_details"])
        starts = {each["name"]: datetime.fromisoformat(each["since"]) for each in health["problem_details"]}
        ages = {each.labels["problem"]: each.value for each in self.samples() if each.name.endswith("m_age_seconds")}
        assert ages == {name: (self.now - start).total_seconds() for name, start in starts.items()}
        return starts

    def probe(self, route):
        answer = answer_probe(route, self.metrics)
        return answer.status, json.loads(answer.body)

    def samples(self):
        families = text_string_to_metric_families(answer_probe("/metrics", self.metrics).body.decode())
        return [sample for family in families for sample in family.samples if sample.name.startswith("pqpf_")]


@pytest.fixture
def monitoring(site, monkeypatch):
    monkeypatch.setattr(health_reporter, "_REFRESH_SECONDS_WHEN_IDLE", 0)
    monkeypatch.setattr(health_reporter, "_REFRESH_SECONDS_AFTER_A_CHANGE", 0)
    site.configure(http={"listen": "off"}, training={"schedule": "off"}, service={"events": False, "poll": "0.005s"})

    @contextmanager
    def started(now):
        with exclusive(site.config.paths.service_lock, "service"), closing(Ledger(site.config.state)) as ledger:
            service = Monitoring(site.config, ledger, now)
            with closing(service.background):
                service.background.start()
                yield service

    return started


@pytest.mark.parametrize(
    ("run_every", "limits"),
    [
        (1, {"no fresh precipitation": 2, "runs are late": 4, "no fresh humidity": 8, "no fresh observations": 24}),
        (12, {"no fresh precipitation": 13, "no fresh humidity": 14, "no fresh observations": 24, "runs are late": 37}),
    ],
)
def test_silence_is_a_problem_from_a_limit_that_follows_run_every(site, monitoring, run_every, limits):
    site.configure(precipitation={"run_every": run_every}, humidity={"run_every": run_every})
    site.feeds.write_humidity(PAST, 1)
    with monitoring(PAST) as service:
        assert service.probe("/health")[0] == 503
        expected = service.problems()
        assert (expected, service.probe("/health")[0]) == ({}, 200)
        for name, hours in limits.items():
            assert service.problems(PAST + hours * HOUR) == expected
            expected[name] = PAST + hours * HOUR
            assert service.problems(PAST + hours * HOUR + SECOND) == expected
        assert (service.probe("/health")[0], service.probe("/live")) == (503, (200, {"status": "live"}))
        site.feeds.write_run(PAST + 36 * HOUR, [1])
        assert set(service.problems(PAST + 38 * HOUR)) == {"runs are late", "no fresh observations"}


@pytest.mark.parametrize("lookback", ["24h", "36500d"])
@pytest.mark.parametrize("age", [60 * HOUR, 8 * 365 * DAY], ids=["days", "years"])
def test_only_old_files_are_a_problem_at_the_first_start(site, monitoring, lookback, age):
    site.configure(service={"lookback": lookback})
    site.feeds.write_archive(PAST, PAST, [1])
    with monitoring(PAST + age) as service:
        assert set(service.problems()) == {f"no fresh {feed}" for feed in ("precipitation", "humidity", "observations")}


def test_archive_of_observations_may_be_silent_but_not_gone(site, monitoring):
    site.configure(observations={"realtime": False})
    site.feeds.write_observation(PAST - 30 * DAY)
    with monitoring(PAST) as service:
        assert service.problems() == {}
        shutil.rmtree(site.root / "feeds/mrms")
        assert eventually(service.problems) == {"cannot list observations": PAST}


def test_start_outlasts_a_restart_but_not_the_problem(site, monitoring):
    folder, minute = site.root / "feeds/mrms", 60 * SECOND
    folder.rmdir()
    with monitoring(PAST) as service:
        assert service.problems() == {"cannot list observations": PAST}
    with monitoring(PAST + minute) as service:
        service.background.report_health(service.runs(), None, [])
    with monitoring(PAST + 2 * minute) as service:
        assert service.problems() == {"cannot list observations": PAST}
        folder.mkdir()
        eventually(lambda: not service.problems())
        folder.rmdir()
        assert eventually(service.problems) == {"cannot list observations": PAST + 2 * minute}


def test_start_goes_by_the_text_before_the_colon(monitoring):
    with monitoring(PAST) as service:
        for service.now, cause in ((PAST, "in use"), (PAST + HOUR, "forbidden: why")):
            service.background.report_health(service.runs(), None, [f"cannot listen on [::1]:80: {cause}"])
        assert Problem(text="cannot listen on [::1]:80: forbidden: why", since=PAST) in service.metrics.problems()


def test_clock_that_was_ahead_puts_off_neither_a_limit_nor_a_start(site, monitoring):
    (site.root / "feeds/mrms").rmdir()
    with monitoring(PAST + 30 * DAY) as service:
        assert service.problems() == {"cannot list observations": PAST + 30 * DAY}
        assert service.problems(PAST) == {"cannot list observations": PAST}
        assert service.problems(PAST + 3 * HOUR)["no fresh precipitation"] == PAST + 2 * HOUR


@pytest.mark.parametrize("error", [30 * DAY, -30 * DAY], ids=["ahead", "behind"])
def test_clock_that_is_put_right_leaves_no_problem_behind(site, monitoring, error):
    site.feeds.write_humidity(PAST, 1)
    with monitoring(PAST) as service:
        assert service.problems() == {}
        service.problems(PAST + error)
        eventually(lambda: not service.problems(PAST + HOUR))


def test_runs_are_late_by_the_newest_complete_one_even_after_one_from_the_future(monitoring):
    with monitoring(PAST) as service:
        service.ledger.announcements.note_complete(PAST + 30 * DAY, [], PAST + 30 * DAY)
        for run in (PAST + 6 * HOUR, PAST + 5 * HOUR):
            service.ledger.announcements.note_complete(run, [], PAST + 7 * HOUR)
        assert "runs are late" not in service.problems(PAST + 9 * HOUR)
        assert service.problems(PAST + 11 * HOUR)["runs are late"] == PAST + 10 * HOUR


def test_status_does_not_trust_a_service_that_cannot_record_its_problems(site, monitoring):
    with monitoring(PAST) as service:
        assert service.problems() == {}
        service.ledger._db.execute("PRAGMA query_only = ON")
        os.utime(site.config.paths.service_lock, (0, 0))
        service.background.report_health(service.runs(), None, ["cannot write the ledger: it is read-only"])
        assert service.probe("/health")[1]["problems"] == ["cannot write the ledger: it is read-only"]
        assert [each.name for each in read_status(site.config, PAST, 1).problem_details] == ["the service is hung"]


def test_standby_says_for_whom_and_has_no_problem_for_doing_nothing(site, monitoring, monkeypatch, tmp_path_factory):
    address = str(tmp_path_factory.mktemp("s") / "n")
    monkeypatch.setenv("NOTIFY_SOCKET", address)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address)
        with monitoring(PAST) as service:
            service.standby_for = "east"
            assert service.problems(PAST + 3 * DAY) == {}
            assert [systemd.recv(99) for _ in range(2)] == [b"READY=1", b"STATUS=standby for east"]
            code, health = service.probe("/health")
            assert (code, health["status"], health["standby_for"]) == (200, "standby", "east")
            assert service.probe("/live")[0] == 200
            assert "service  standby for east" in describe(read_status(site.config, service.now, 1))
            gauges = {each.name: each for each in service.samples() if not each.name.endswith(("_total", "_bucket"))}
            assert (gauges["pqpf_standby"].labels, gauges["pqpf_standby"].value) == ({"standby_for": "east"}, 1)
            assert [name for name in gauges if name.endswith(("_serving", "_age_seconds"))] == ["pqpf_loop_age_seconds"]

            service.standby_for = None
            assert (service.problems(), service.probe("/health")[1]["status"]) == ({}, "ok")
            assert service.problems(PAST + 3 * DAY + 3 * HOUR) == {"no fresh precipitation": PAST + 3 * DAY + 2 * HOUR}


def test_lead_that_has_no_product_long_after_its_file_came_is_a_problem(site, monitoring):
    site.feeds.write_run(PAST, [1])
    with monitoring(PAST) as service:
        assert service.problems() == {}
        assert service.problems(PAST + HOUR) == {"a lead waits too long": PAST + 0.75 * HOUR}


def test_site_on_which_nothing_has_run_fails_the_check(site):
    assert "problem  the service is not running" in site.pqpf("status", "--check", succeeds=False).stdout


@pytest.mark.parametrize("screen", [Screen(), Screen(rows=24, columns=80)], ids=["pipe", "terminal"])
def test_status_keeps_to_one_screen_and_leaves_out_the_oldest_details_first(site, screen):
    def run(init):
        hours = [LeadStatus(lead_hours=lead, state="rejected", reason=f"{init} {lead} " * 4) for lead in (1, 2, 3)]
        return RunStatus.of(init, False, [*hours, LeadStatus(lead_hours=6, period_hours=6, state="waiting")])

    runs = [run(PAST - age * HOUR) for age in range(12)]
    status = read_status(site.config, utc_now(), 1).model_copy(update={"runs": runs})
    whole, (*shown, footer) = describe(status).splitlines(), describe(status, screen).splitlines()
    assert len(whole) == 8 + 12 * 5
    assert sum(1 + (len(line) > (screen.columns or 999)) for line in [*shown, footer]) in (23, 24)
    assert (shown[:11], shown[-1]) == (whole[:11], whole[-1])
    assert footer == f"{len(whole) - len(shown)} more lines; `pqpf status --all` shows them"


def problems_of(service):
    return {each["name"]: each for each in service.get("/health").json()["problem_details"]}


@pytest.mark.long
def test_garbage_is_not_fresh_and_every_face_of_the_service_says_so_until_it_is_hung_or_stopped(site):
    site.configure(service={"poll": "0.05s"})
    site.feeds.write_run(site.run, [1])
    site.feeds.write_observation(site.run)
    service = site.start()
    eventually(lambda: site.record(1) and service.get("/health").status == 200)
    site.pqpf("status", "--check")

    spoilt_at = time.time()
    for later in (site.run + HOUR, site.run + 2 * HOUR):
        site.feeds.write_precipitation(later, 1).write_text(ERROR_PAGE)
        site.feeds.write_observation(later).write_text(ERROR_PAGE)
    eventually(lambda: sum(f"{later:%Y%m%d}" in text for text in service.get("/health").json()["problems"]) == 2)
    service.stop()
    before = read_status(site.config, utc_now(), 1)
    assert (before.problems, before.newest_observation) == (["the service is not running"], site.run)
    restarted_at, service = utc_now(), site.start()
    eventually(lambda: set(problems_of(service)) == {"no fresh precipitation", "no fresh observations"})
    problems, asked_at, metrics = list(problems_of(service).values()), time.time(), service.metrics()
    assert all(datetime.fromisoformat(each["since"]) < restarted_at for each in problems)
    assert all("the newest files are bad" in each["text"] for each in problems)
    assert metrics["pqpf_input_age_seconds precipitation"] > asked_at - spoilt_at
    assert metrics["pqpf_input_age_seconds observations"] >= asked_at - site.run.timestamp()
    assert (metrics["pqpf_problems"], service.get("/live").status) == (2, 200)
    assert json.loads(site.pqpf("status", "--json", "--check", succeeds=False).stdout)["problem_details"] == problems
    lines = [f"{each['text']} (since {format_time(datetime.fromisoformat(each['since']))})" for each in problems]
    assert site.pqpf("status").stdout.splitlines()[1:3] == [f"problem  {line}" for line in lines]
    with chromium() as browser:
        browser.get(service.events("listening")[0]["url"])
        shown = eventually(lambda: browser.execute_script("return document.getElementById('problems').innerText"))
        # The page is given the files' names without their folders.
        assert shown.splitlines() == [re.sub(rf"{re.escape(str(site.root))}\S*/", "", line) for line in lines]

    site.feeds.write_precipitation(later, 1)
    site.feeds.write_observation(later)
    eventually(lambda: service.get("/health").status == 200)
    service.process.send_signal(signal.SIGSTOP)
    os.waitpid(service.process.pid, os.WUNTRACED)
    # In place of waiting for two minutes.
    os.utime(site.config.paths.service_lock, (last_beat := time.time() - 120, last_beat))
    assert "problem  the service is hung" in site.pqpf("status", "--check", succeeds=False).stdout
    service.process.send_signal(signal.SIGCONT)
    eventually(lambda: read_status(site.config, utc_now(), 1).problems == [])


@pytest.mark.long
def test_bad_humidity_is_a_problem_until_a_product_has_come_of_its_cycle(site, weights_file):
    site.configure(model={"weights": weights_file, "engine": "eager"}, humidity={"wait": "0s"})
    site.feeds.write_precipitation(site.run, 1)
    (bad := site.feeds.write_humidity(site.run, 1)).write_text(ERROR_PAGE)
    service = site.start()
    assert str(bad) in eventually(lambda: problems_of(service).get("no fresh humidity"))["text"]
    site.feeds.write_run(site.run, [2])
    eventually(lambda: service.get("/health").status == 200)
    assert site.record(2)["method"] == "network"


@pytest.mark.long
def test_site_that_runs_once_needs_no_service_but_has_the_same_problems_and_must_run_again(site):
    def problems(after=timedelta()):
        return {each.name: each.text for each in read_status(site.config, utc_now() + after, 1).problem_details}

    del site.settings["observations"]
    site.configure(observations={"url": "radar", "pattern": "{valid:%Y%m%d%H}"}, service={"attempts": 1})
    site.feeds.write_run(site.run, [1])
    write_cf(site.root / f"radar/{site.run:%Y%m%d%H}", Domain("lambert", 45, 7), {site.run: grib.rain() * 0 - 3})
    (terrain := site.root / "feeds/terrain.grib2").write_text(ERROR_PAGE)
    site.pqpf("run", "--once", succeeds=False)
    assert set(problems()) == {"`pqpf run --once` failed", "leads have failed", "no fresh observations"}
    assert str(terrain) in problems()["leads have failed"]
    assert "has no value anywhere" in problems()["no fresh observations"]

    site.feeds.write_terrain()
    write_cf(site.root / f"radar/{site.run:%Y%m%d%H}", Domain("lambert", 45, 7), {site.run: grib.rain()})
    site.pqpf("run", "--once")
    site.pqpf("status", "--check")
    assert list(problems(after=3 * HOUR)) == ["`pqpf run --once` is overdue"]

"""Watches: one message when the chance passes the level, and one when it has clearly fallen."""

import json
from contextlib import closing

import numpy as np
import pytest

from daemon.cli.status_text import describe
from daemon.state.ledger import Ledger
from daemon.state.watches import WatchState, WatchStates, watch_statuses
from daemon.status import read_status
from daemon.watches.checking import check_watches
from daemon.watches.decisions import decide
from pqpf_core import ConfigError
from pqpf_core.times import HOUR, MINUTE, floor_hour, format_time, utc_now
from tests.support import eventually
from tests.support.areas import DRY, polygon, publish, ring, write_areas
from tests.support.known_products import LONG_RUN as RUN
from trainer.simulator.feeds import Feeds
from trainer.simulator.weather import Weather

WATCH = {"area": "Scar", "at_least": "5mm", "within": 1, "anywhere": True, "chance": 40}
NOW = RUN + 10 * MINUTE


def with_chance(percent):
    """Of every amount up to 5 mm."""
    return np.array([1, 1, 1, 1, 0, 0]) * percent / 100


@pytest.fixture
def watched(site):
    """One grid point, so that its chance in an hour is the published one."""
    write_areas(site.root / "areas.json", {"Scar": polygon(ring((30, 30), (40, 40)))})
    site.configure(areas={"file": "areas.json", "timezone": "America/New_York"}, watches=[WATCH])
    return site


def check(site, before, chances_by_lead=None, now=NOW):
    if chances_by_lead:
        publish(site.root / "products", RUN, chances_by_lead)
    ((watch, checked),) = check_watches(site.config, now).items()
    state, message = decide(watch, before, checked, now, site.config.areas.timezone)
    return state, message and json.loads(message)


def test_chance_that_hovers_around_the_level_sends_nothing_more(watched):
    state, events = WatchState(), []
    for percent in (30, 50, 35, 60, 25, 10, 30, 0, 50):
        state, message = check(watched, state, {1: DRY, 2: with_chance(percent)})
        assert state.percent == pytest.approx(percent, abs=4)
        events.append(message and message["event"])
    assert events == [None, "watch raised", None, None, None, "watch ended", None, None, "watch raised"]


def test_message_says_where_when_how_likely_and_from_which_run(watched):
    _, message = check(watched, WatchState(), {1: DRY, 2: with_chance(100), 3: DRY})
    assert message["text"].startswith(
        "Watch raised. SIMULATED. Scar: over 99% chance of 5 mm or more within an hour anywhere in the area, "
        "from 2025-11-01T08:00-04:00 to 2025-11-01T11:00-04:00. "
        "It is likeliest from 2025-11-01T09:00-04:00 to 2025-11-01T10:00-04:00, at over 99%. "
        "From run 2025-11-01T12:00Z."
    )
    assert [message[key] for key in ("name", "percent", "level_percent", "runs")] == [
        "Scar",
        100,
        40,
        [format_time(RUN)],
    ]


def test_watch_looks_only_at_the_coming_hours_that_it_is_given(watched):
    raised, _ = check(watched, WatchState(), {1: with_chance(90), 2: DRY, 3: DRY, 4: with_chance(90)})
    watched.configure(watches=[WATCH | {"ahead": "2h"}])
    assert check(watched, raised)[1] is None
    assert check(watched, raised, now=NOW + HOUR)[1]["event"] == "watch ended"
    assert check(watched, WatchState(), now=NOW + 2 * HOUR)[1]["event"] == "watch raised"


@pytest.mark.parametrize(
    ("leads", "hours_later", "words"),
    [((1, 3), 0, "lacks the hour ending 2025-11-01T10:00-04:00"), ((9, 10), 8, "is old"), ((1,), 1, "no forecast")],
)
def test_gap_or_old_forecast_never_ends_a_watch_and_is_not_called_quiet(watched, leads, hours_later, words):
    now, raised = NOW + hours_later * HOUR, WatchState(raised_at=RUN)
    state, message = check(watched, raised, dict.fromkeys(leads, DRY), now)
    assert (state.raised_at, message) == (RUN, None)
    assert words in state.text
    assert status_after(watched, check(watched, WatchState(), now=now)[0], now) == "unknown"


def test_forecast_with_a_gap_can_still_raise_one(watched):
    _, message = check(watched, WatchState(), {1: DRY, 3: with_chance(90)})
    assert (message["partial"], message["likeliest"]["to"]) == (True, "2025-11-01T11:00-04:00")


def status_after(site, state, now):
    site.config.state.mkdir(exist_ok=True)
    with closing(Ledger(site.config.state)) as ledger:
        ledger.facts.note_together(WatchStates(by_name={site.config.watches[0].name: state}).as_fact())
        return watch_statuses(site.config, ledger, now)[0].state


def test_quiet_watch_says_if_it_sees_only_part_of_its_area_or_asks_for_too_much(watched):
    write_areas(watched.root / "areas.json", {"Scar": polygon(ring((30, 30), (1, 10)))})
    watched.configure(watches=[WATCH | {"at_least": "2in"}])
    status_after(watched, check(watched, WatchState(), {1: DRY})[0], NOW)
    assert "(level 40%): quiet but partial and unproven, now under 1%" in describe(read_status(watched.config, NOW, 1))
    watched.configure(watches=[WATCH | {"at_least": "7in"}])
    assert check_watches(watched.config, NOW).popitem()[1].is_fault


def test_watch_is_quiet_only_while_it_is_being_checked(watched):
    state, _ = check(watched, WatchState(), {1: DRY})
    assert [status_after(watched, state, NOW + hours * HOUR) for hours in (1, 3)] == ["quiet", "unknown"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"chance": 0.2}, "watches.chance"),
        ({"at_least": "a lot"}, "not an amount"),
        ({"within": 6, "ahead": 3}, "looks 3 hours ahead"),
        ({"witin": 1}, "did you mean 'watches.within'"),
    ],
)
def test_watch_that_makes_no_sense_is_refused(watched, changes, cause):
    with pytest.raises(ConfigError, match=cause):
        watched.configure(watches=[WATCH | changes])


def test_watches_need_areas(site):
    with pytest.raises(ConfigError, match=r"set areas\.file"):
        site.configure(watches=[WATCH])


@pytest.fixture
def live(site, webhook):
    """Its run is of the next hour, so that no change of the hour takes a lead out of the current forecast."""
    site.run = floor_hour(utc_now()) + HOUR
    write_areas(site.root / "areas.json", {"Scar": polygon(ring((28, 33), (36, 41), site.weather.grid))})
    del site.settings["humidity"], site.settings["observations"]
    site.configure(
        precipitation={"run_lengths": [3]},
        products={"formats": ["grib2", "zarr"]},
        areas={"file": "areas.json"},
        watches=[WATCH],
        notifications={"webhook": f"http://user:secret@127.0.0.1:{webhook.port}/hook"},
    )
    deliver(site, 0, site.run - HOUR, [1])
    return site


def deliver(site, amount_mm, run=None, leads=(1, 2)):
    class Steady(Weather):
        def forecast(self, init_time, lead_hours):
            return np.full(self.grid.shape, float(amount_mm))

    for lead in leads:
        Feeds(Steady(site.weather.grid), site.feeds.root).write_precipitation(run or site.run, lead)


def watch_messages(webhook):
    return [message for *_, message in webhook.received if message["event"].startswith("watch")]


def watch_status(site):
    return json.loads(site.pqpf("status", "--json").stdout)["watches"][0]


@pytest.mark.long
def test_service_sends_each_message_once_through_an_outage_and_restarts(live, webhook):
    webhook.status = 500
    service = live.start()
    deliver(live, 8)
    eventually(lambda: watch_messages(webhook))
    live.kill_services()

    webhook.status = 204
    service = live.start()
    eventually(lambda: [event for event in service.events("notified") if "watch" in event])
    assert len({message["id"] for message in watch_messages(webhook)}) == 1
    assert "Scar: 5 mm within 1 h anywhere (level 40%): RAISED since" in live.pqpf("status").stdout
    live.kill_services()

    webhook.received.clear()
    service = live.start()
    eventually(lambda: service.events("watches checked"))
    deliver(live, 0)
    eventually(lambda: watch_messages(webhook))
    service.stop()
    assert [(message["event"], message["percent"]) for message in watch_messages(webhook)] == [("watch ended", 0)]
    assert watch_status(live)["state"] == "quiet"


@pytest.mark.long
def test_site_that_runs_once_is_watched_too_and_a_misnamed_area_is_a_problem(live, webhook):
    live.configure(watches=[WATCH, WATCH | {"area": "Scarr"}])
    deliver(live, 8)
    for _ in range(2):
        live.pqpf("run", "--once")
    assert [message["event"] for message in watch_messages(webhook)] == ["watch raised"]
    problem = "there is no area 'Scarr'; the most alike are 'Scar'"
    assert f"cannot check a watch: Scarr: {problem}" in live.pqpf("status", "--all", "--check", succeeds=False).stdout
    assert problem in live.pqpf("check", succeeds=False).stdout

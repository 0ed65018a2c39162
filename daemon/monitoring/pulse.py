"""Taking the service's vitals at each turn of its loop, for the metrics, for `pqpf status` and for systemd."""

import json
import sqlite3
import time
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

from daemon.monitoring.systemd import Systemd
from daemon.monitoring.vitals import Vitals
from daemon.service.catalogue import Catalogue
from daemon.service.ledger import Ledger, Milestone, Window
from daemon.service.planner import Plan, State
from daemon.service.records import Feed
from daemon.service.shared import Shared
from daemon.watching.observations import newest_observation

_PROBLEMS = "problems"
_FRESH_SECONDS, _STALE_SECONDS = 0.5, 60.0


def recorded_problems(ledger: Ledger) -> list[str]:
    return json.loads(ledger.fact(_PROBLEMS) or "[]")


class Pulse:
    def __init__(self, shared: Shared, catalogue: Catalogue, systemd: Systemd) -> None:
        self._shared, self._catalogue, self._systemd = shared, catalogue, systemd
        self._taken_at = -float("inf")
        self._basis: object = None
        self._recorded: tuple[str, ...] | None = None

    def take(self, window: Window, plan: Plan | None, problems: Collection[str]) -> None:
        ledger, metrics, problems = self._shared.ledger, self._shared.metrics, tuple(dict.fromkeys(problems))
        metrics.beat()
        self._systemd.ping(problems[0] if problems else "serving")
        if metrics.vitals and metrics.vitals.problems != problems:
            metrics.vitals = replace(metrics.vitals, problems=problems)
        # A ledger that cannot be written is one of the problems, and must not keep them from being shown.
        with suppress(sqlite3.OperationalError):
            basis = ledger.changes, plan, self._catalogue.current, self._catalogue.calibration
            if time.monotonic() - self._taken_at > (_STALE_SECONDS if basis == self._basis else _FRESH_SECONDS):
                metrics.vitals = self._vitals(window, plan, problems)
                self._taken_at, self._basis = time.monotonic(), basis
            if problems != self._recorded:
                ledger.note_fact(_PROBLEMS, json.dumps(problems))
                self._recorded = problems

    def _vitals(self, window: Window, plan: Plan | None, problems: tuple[str, ...]) -> Vitals:
        ledger, serving = self._shared.ledger, self._catalogue.calibration

        def when(milestone: Milestone) -> datetime:
            return ledger.milestone(milestone) or ledger.milestone("first start") or self._shared.clock()

        verdicts = plan.verdicts.items() if plan else ()
        states = Counter(verdict.state for (run, _), verdict in verdicts if run >= window.first)
        feeds = list(Feed) if self._shared.config.humidity else [Feed.PRECIPITATION]
        arrived_at = {feed.value: when(feed) for feed in feeds}
        if self._shared.config.observations:
            arrived_at["observations"] = newest_observation(ledger) or when("first start")
        return Vitals(
            arrived_at=arrived_at,
            published_at=when("product"),
            complete_run=when("complete run"),
            waiting_since=ledger.waiting_since(window),
            backlog={state.value: states[state] for state in State if state is not State.DONE},
            model_data_end=self._catalogue.data_end(),
            calibrated_until=serving.calibration.data_end if serving else None,
            problems=problems,
        )

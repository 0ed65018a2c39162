"""Checking the watches whenever the current forecast may have changed, and recording what is to be said."""

import time
from collections.abc import Sequence
from concurrent.futures import Future
from datetime import datetime
from functools import partial

import structlog

from daemon.context import ServiceContext
from daemon.runtime.faults import backoff
from daemon.runtime.tasks import BackgroundTask
from daemon.state.watches import Message, UnsentMessages, WatchState, WatchStates
from daemon.watches.checking import start_checking
from daemon.watches.decisions import Checked, NoAnswer, decide
from pqpf_core.config.areas import Watch
from pqpf_core.errors import PqpfError
from pqpf_core.times import floor_hour
from pqpf_core.worker import Worker

log = structlog.get_logger()

_DEADLINE_FACTOR = 3
"""A check has so many times `service.deadline`, since it gives way to every forecast."""

_LONGEST_DEFERRAL_SECONDS = 120


class WatchKeeper:
    def __init__(self, context: ServiceContext, channels: Sequence[str]) -> None:
        self._context, self._config, self._channels = context, context.config, channels
        self._worker: Worker[datetime, dict[Watch, Checked]] = Worker(start_checking, context.config)
        self.task = BackgroundTask(context.mailbox, "checking the watches")
        self.fault = context.counted_fault("check a watch", "watch")
        self._checked: object = None
        """What the last sound check rested on."""
        self._pause_ends_at = time.monotonic()

    def advance(self, changes_to_products: int, *, is_forecasting: bool = False) -> None:
        """A pause lets a run's products come in batches.

        Busy cores share their circuits whatever the priority, so a check also waits a while for the forecasts to end.
        """
        due_at = self._pause_ends_at + (_LONGEST_DEFERRAL_SECONDS if is_forecasting else 0)
        if not self._config.watches or self.task.is_busy or time.monotonic() < due_at:
            return
        now = self._context.clock()
        if (basis := (changes_to_products, floor_hour(now))) != self._checked:
            deadline = _DEADLINE_FACTOR * self._config.service.deadline
            self.task.start(partial(self._worker.call, now, deadline), partial(self._finish, basis, now))

    def close(self) -> None:
        self._worker.close()

    def _finish(self, basis: object, now: datetime, result: Future[dict[Watch, Checked]]) -> None:
        self._pause_ends_at = time.monotonic() + self._config.service.poll.total_seconds()
        if error := result.exception():
            checked: dict[Watch, Checked] = dict.fromkeys(self._config.watches, NoAnswer(str(error), is_fault=True))
        else:
            checked = result.result()
        self._record(checked, now)
        reasons = [each.reason for each in checked.values() if isinstance(each, NoAnswer) and each.is_fault]
        if reasons:
            self.fault.record(PqpfError("; ".join(dict.fromkeys(reasons))))
            self._pause_ends_at += backoff(self._config.service.poll, self.fault.count).total_seconds()
        else:
            self.fault.clear()
            self._checked = basis

    def _record(self, checked: dict[Watch, Checked], now: datetime) -> None:
        """The states and their messages are one transaction, so that a kill neither loses a message nor repeats it."""
        ledger, states, messages, news = self._context.ledger, {}, [], []
        before = WatchStates.in_ledger(ledger).by_name
        for watch, found in checked.items():
            state, message = decide(
                watch, before.get(watch.name, WatchState()), found, now, self._config.areas.timezone
            )
            states[watch.name] = state
            if message:
                messages += [Message(channel=channel, made_at=now, json_text=message) for channel in self._channels]
                news.append(watch.name)
        unsent = UnsentMessages.in_ledger(ledger).followed_by(messages, now - self._config.service.lookback)
        ledger.facts.note_together(WatchStates(by_name=states).as_fact() | unsent.as_fact())
        for name in news:
            log.warning("watch raised" if states[name].raised_at else "watch ended", watch=name, text=states[name].text)
        log.info("watches checked", raised=sum(bool(state.raised_at) for state in states.values()))

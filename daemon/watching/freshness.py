"""Whether a feed of runs is fresh: files keep coming, they are of recent runs, and they can be used."""

from concurrent.futures import Future
from datetime import datetime

from daemon.context import ServiceContext
from daemon.problems import Freshness, Problem, precipitation_limit
from daemon.runtime.tasks import BackgroundTask
from daemon.state.feeds import RunRange
from daemon.state.milestones import Milestones
from daemon.state.records import Delivery, Feed
from daemon.state.serving import ServingModels
from daemon.watching.watcher import Watcher
from pqpf_core.forecast import Method
from pqpf_core.storage.source import Arrival
from pqpf_core.times import HOUR, format_time

SAMPLED_NAMES = 2000
"""The search for any file at all stops here, since a feed may be an archive of years."""

_LONGEST_DELIVERY = 12 * HOUR
"""After its run's time. A file that comes later than this does not show that the feed is alive."""

_SHORTEST_LIMIT_FOR_OTHER_MODELS = 8 * HOUR
"""GFS comes every six hours, whether or not `humidity.run_every` says so."""

_RUNS_AS_EVIDENCE = 24


class RunFeedInspector:
    """It goes by the ledger. Only a feed that has never had a file in range is searched, once, for an older one."""

    def __init__(self, watcher: Watcher, context: ServiceContext, serving: ServingModels) -> None:
        self._serving = serving
        self._watcher, self._ledger, self._clock = watcher, context.ledger, context.clock
        self._feed, self._deadline = watcher.feed, context.config.service.deadline
        self._milestones = Milestones(context.ledger, context.clock)
        self._task = BackgroundTask(context.mailbox, f"looking for any {watcher.feed} file")
        self._old_file: Arrival | None = None
        self._limit = precipitation_limit(context.config)
        if watcher.feed != Feed.PRECIPITATION:
            self._limit = max((watcher.source.run_every + 2) * HOUR, _SHORTEST_LIMIT_FOR_OTHER_MODELS)
        self.name = str(watcher.feed)
        self._has_searched = False

    @property
    def has_looked(self) -> bool:
        return self._has_searched or self._task.problem(self._deadline) is not None

    def advance(self) -> None:
        if self._has_searched or self._task.is_busy or not self._watcher.has_listed:
            return
        if self._watcher.fault.error or self._ledger.facts.milestone(self._feed):
            self._has_searched = True
        else:
            self._task.start(lambda: next(self._watcher.source.everything(SAMPLED_NAMES), None), self._note_old_file)

    def close(self) -> None:
        """Its thread is a daemon."""

    def freshness(self, run_range: RunRange) -> Freshness:
        if bad_file := self._bad_file_since_last_product(run_range):
            earlier = self._ledger.deliveries.newest(self._feed, RunRange(run_range.first, bad_file.hour - HOUR))
            problem = self._problem(f"the newest files are bad: {bad_file.problem}", bad_file.seen_at)
            return Freshness(earlier.seen_at if earlier else self._milestones.watching_since(), [problem])
        arrived_at = self._milestones.time_of(self._feed)
        silence = self._silence(arrived_at, run_range) if self.has_looked else None
        return Freshness(arrived_at, [silence, self._task.problem(self._deadline)])

    def _note_old_file(self, search: Future[Arrival | None]) -> None:
        # The watcher reports a feed that cannot be listed.
        self._old_file, self._has_searched = None if search.exception() else search.result(), True

    def _silence(self, arrived_at: datetime, run_range: RunRange) -> Problem | None:
        now, old_file = self._clock(), self._old_file
        if old_file and old_file.hour < run_range.of(self._feed)[0] and not self._ledger.facts.milestone(self._feed):
            return self._problem(f"every run is older than service.lookback, such as {format_time(old_file.hour)}", now)
        if now > arrived_at + self._limit:
            cause = f"no file has come since {format_time(arrived_at)}, and run_every allows {self._limit / HOUR:g} h"
            return self._problem(cause, arrived_at + self._limit)
        newest = self._ledger.deliveries.newest(self._feed, run_range)
        if newest and now > (stale_at := newest.hour + _LONGEST_DELIVERY + self._limit):
            return self._problem(f"the newest run is {format_time(newest.hour)}", stale_at)
        return None

    def _bad_file_since_last_product(self, run_range: RunRange) -> Delivery | None:
        """Only a product shows a file to be sound, so the problem does not end while the next bad file waits."""
        bad_file = self._ledger.deliveries.newest(self._feed, run_range, rejected=True)
        has_network = self._serving.current and Method.NETWORK not in self._serving.steps.benched()
        if bad_file is None or (self._feed == Feed.HUMIDITY and not has_network):
            return None
        for run in self._ledger.recent_runs(_RUNS_AS_EVIDENCE):
            for record in self._ledger.published(run) if bad_file.hour <= run <= run_range.last else ():
                used_run = run if self._feed == Feed.PRECIPITATION else record.gfs_cycle
                if used_run and used_run >= bad_file.hour:
                    return None
        return bad_file

    def _problem(self, cause: str, since: datetime) -> Problem:
        return Problem(text=f"no fresh {self._feed}: {cause}", since=since)

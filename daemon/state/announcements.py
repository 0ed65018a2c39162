"""The ledger's complete runs, and which channels have yet to announce them."""

from collections.abc import Iterable
from datetime import datetime

from daemon.state.database import Database, time_from
from daemon.state.facts import Facts
from pqpf_core.times import DAY


class Announcements:
    def __init__(self, database: Database) -> None:
        self._db, self._facts = database, Facts(database)

    def note_complete(self, init_time: datetime, channels: Iterable[str], now: datetime) -> None:
        """Each channel is to announce the run once, however often its products are replaced."""
        # A clock that is behind must not use up the time in which an announcement is retried.
        now = max(now, init_time)
        with self._db.transaction():
            newest = self._facts.milestone("complete run")
            # One that lies far in the future comes of a wrong clock, and would hide every run until then.
            if newest is None or not init_time < newest <= now + DAY:
                self._facts.note_milestone("complete run", init_time)
            self._add(init_time, channels, now, is_sent=False)

    def adopt(self, init_time: datetime, channels: Iterable[str], now: datetime) -> None:
        """The products' store shows that another service has announced the run."""
        with self._db.transaction():
            self._facts.note_milestone("complete run", init_time)
            self._add(init_time, channels, now, is_sent=True)

    def _add(self, init_time: datetime, channels: Iterable[str], now: datetime, *, is_sent: bool) -> None:
        for channel in channels:
            self._db.query("INSERT OR IGNORE INTO announcements VALUES (?, ?, ?, ?)", init_time, channel, now, is_sent)

    def oldest_unsent(self, channel: str, completed_since: datetime) -> datetime | None:
        query = "SELECT min(init) FROM announcements WHERE channel = ? AND NOT is_sent AND completed_at >= ?"
        ((init,),) = self._db.query(query, channel, completed_since)
        return init and time_from(init)

    def note_sent(self, init_time: datetime, channel: str) -> None:
        with self._db.transaction():
            self._db.query("UPDATE announcements SET is_sent = 1 WHERE init = ? AND channel = ?", init_time, channel)

    def forget_before(self, init_time: datetime) -> None:
        with self._db.transaction():
            self._db.query("DELETE FROM announcements WHERE init < ?", init_time)

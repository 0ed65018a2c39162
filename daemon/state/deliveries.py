"""The ledger's input files: each version that has been seen, and what is wrong with it."""

import sqlite3
from collections.abc import Callable, Iterable
from datetime import datetime

from daemon.state.database import Database, time_from
from daemon.state.facts import Facts
from daemon.state.feeds import RunRange
from daemon.state.records import Delivery
from pqpf_core.storage.patterns import Times
from pqpf_core.storage.source import Arrival


class Deliveries:
    def __init__(self, database: Database) -> None:
        self._db, self._facts = database, Facts(database)

    def observe(self, feed: str, run_range: RunRange, listed: Iterable[Arrival], now: datetime) -> bool:
        """Make the ledger agree with a full listing of these runs; says whether anything differed."""
        rows = self._db.query(
            "SELECT key, version FROM deliveries WHERE feed = ? AND init BETWEEN ? AND ?", feed, *run_range.of(feed)
        )
        known = dict(map(tuple, rows))
        fresh = [arrival for arrival in listed if known.pop(arrival.key, None) != arrival.version]
        with self._db.transaction():
            for key in known:
                self._db.query("DELETE FROM deliveries WHERE feed = ? AND key = ?", feed, key)
            for arrival in fresh:
                self._db.query(
                    "REPLACE INTO deliveries (feed, key, version, init, valid, seen_at) VALUES (?, ?, ?, ?, ?, ?)",
                    *(feed, arrival.key, arrival.version, arrival.times.init, arrival.times.valid, now),
                )
            if fresh:
                self._facts.note_milestone(feed, now)
        return bool(known or fresh)

    def within(self, run_range: RunRange) -> list[Delivery]:
        query = "SELECT * FROM deliveries WHERE feed = ? AND init BETWEEN ? AND ?"
        return [_delivery(row) for feed in self._feeds() for row in self._db.query(query, feed, *run_range.of(feed))]

    def newest(self, feed: str, run_range: RunRange, *, rejected: bool = False) -> Delivery | None:
        """Of the newest run that has one, the last to arrive among the rejected files, or else among the others."""
        rows = self._db.query(
            "SELECT * FROM deliveries WHERE feed = ? AND init BETWEEN ? AND ? AND rejected = ? "
            "ORDER BY init DESC, serial DESC LIMIT 1",
            *(feed, *run_range.of(feed), rejected),
        )
        return next(map(_delivery, rows), None)

    def runs_with_problems(self, feed: str, run_range: RunRange) -> set[datetime]:
        query = "SELECT DISTINCT init FROM deliveries WHERE feed = ? AND init BETWEEN ? AND ? AND problem IS NOT NULL"
        return {time_from(init) for (init,) in self._db.query(query, feed, *run_range.of(feed))}

    def flag(self, delivery: Delivery, problem: str, *, rejected: bool) -> bool:
        """False if the delivery had been rejected already, which stands."""
        with self._db.transaction():
            was_rejected = self._db.query("SELECT 1 FROM deliveries WHERE serial = ? AND rejected", delivery.serial)
            update = "UPDATE deliveries SET problem = ?, rejected = ? WHERE serial = ? AND NOT rejected"
            self._db.query(update, problem, rejected, delivery.serial)
        return not was_rejected

    def clear_problems(self, is_worth_retrying: Callable[[str], bool]) -> bool:
        """Says whether there were any such."""
        with self._db.transaction():
            rows = self._db.query("SELECT serial, problem FROM deliveries WHERE problem IS NOT NULL")
            retried = [serial for serial, problem in rows if is_worth_retrying(problem)]
            for serial in retried:
                self._db.query("UPDATE deliveries SET problem = NULL, rejected = 0 WHERE serial = ?", serial)
        return bool(retried)

    def forget_before(self, run_range: RunRange) -> None:
        """Each feed keeps the earlier files that these runs may need."""
        with self._db.transaction():
            for feed in self._feeds():
                first, _ = run_range.of(feed)
                self._db.query("DELETE FROM deliveries WHERE feed = ? AND init < ?", feed, first)

    def _feeds(self) -> list[str]:
        return [feed for (feed,) in self._db.query("SELECT DISTINCT feed FROM deliveries")]


def _delivery(row: sqlite3.Row) -> Delivery:
    times = Times(time_from(row["init"]), None if row["valid"] is None else time_from(row["valid"]))
    return Delivery(
        key=row["key"],
        version=row["version"],
        times=times,
        feed=row["feed"],
        serial=row["serial"],
        seen_at=time_from(row["seen_at"]),
        problem=row["problem"],
        rejected=bool(row["rejected"]),
    )

"""What the service has seen, tried and published. Each method is one transaction."""

import json
import sqlite3
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import astuple
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from daemon.state.database import connect
from daemon.state.feeds import RunRange
from daemon.state.records import AnyJob, Basis, Delivery, Failure, Feed, Findings, Job, LeadHistory, Snapshot, TotalJob
from pqpf_core.errors import is_read_failure
from pqpf_core.forecast import Method
from pqpf_core.products.manifest import NO_SUCH_HOUR, LeadRecord, WithdrawnTotal
from pqpf_core.state_folder import StateFolder
from pqpf_core.storage.patterns import Times
from pqpf_core.storage.source import Arrival
from pqpf_core.times import DAY
from pqpf_core.windows import ForecastKey

_NO_FAILURE = {
    "failed_serial": None,
    "failed_model": None,
    "failed_calibration": None,
    "attempts": 0,
    "retry_at": None,
    "error": None,
}

_IS_PRODUCT = "init = ? AND lead = ? AND period = ?"
_LACKS_A_PREDICTOR = (
    "EXISTS (SELECT 1 FROM json_each(coalesce(staged, published), '$.predictors_left_out') WHERE value != ?)"
)

Milestone = str
"""`first start`, `takeover`, `product` or `complete run`; or the name of a feed, for its newest arrival."""


class Ledger:
    def __init__(self, state: Path, *, read_only: bool = False) -> None:
        self._db = connect(StateFolder(state).ledger, read_only=read_only)

    def close(self) -> None:
        self._db.close()

    @property
    def changes(self) -> int:
        """Rises with every row written."""
        return self._db.total_changes

    def observe(self, feed: str, run_range: RunRange, listed: Iterable[Arrival], now: datetime) -> bool:
        """Make the ledger agree with a full listing of these runs; says whether anything differed."""
        rows = self._query(
            "SELECT key, version FROM deliveries WHERE feed = ? AND init BETWEEN ? AND ?", feed, *run_range.of(feed)
        )
        known = dict(map(tuple, rows))
        fresh = [arrival for arrival in listed if known.pop(arrival.key, None) != arrival.version]
        with self._db:
            for key in known:
                self._query("DELETE FROM deliveries WHERE feed = ? AND key = ?", feed, key)
            for arrival in fresh:
                self._query(
                    "REPLACE INTO deliveries (feed, key, version, init, valid, seen_at) VALUES (?, ?, ?, ?, ?, ?)",
                    *(feed, arrival.key, arrival.version, arrival.times.init, arrival.times.valid, now),
                )
            if fresh:
                self._reach(feed, now)
        return bool(known or fresh)

    def runs_with_problems(self, feed: str, run_range: RunRange) -> set[datetime]:
        query = "SELECT DISTINCT init FROM deliveries WHERE feed = ? AND init BETWEEN ? AND ? AND problem IS NOT NULL"
        return {_time(init) for (init,) in self._query(query, feed, *run_range.of(feed))}

    def waiting_since(self, run_range: RunRange, published_leads: Callable[[datetime], range]) -> datetime | None:
        """The earliest arrival among the leads that have no product, and might have."""
        without_product = self._query(
            "SELECT seen_at, d.init, CAST((d.valid - d.init) / 3600 AS INTEGER) FROM deliveries d LEFT JOIN leads l "
            "ON l.init = d.init AND period = 1 AND l.lead = (d.valid - d.init) / 3600 WHERE feed = ? "
            "AND d.init BETWEEN ? AND ? AND d.valid > d.init AND NOT rejected AND published IS NULL",
            *(Feed.PRECIPITATION, run_range.first, run_range.last),
        )
        arrivals = [seen_at for seen_at, init, lead in without_product if lead in published_leads(_time(init))]
        # Which leads a file of a whole run holds is not known, so it waits only until its first product.
        ((earliest_run,),) = self._query(
            "SELECT min(seen_at) FROM deliveries WHERE feed = ? AND init BETWEEN ? AND ? AND valid IS NULL "
            "AND NOT rejected AND init NOT IN (SELECT init FROM leads WHERE published IS NOT NULL)",
            *(Feed.PRECIPITATION, run_range.first, run_range.last),
        )
        return min(map(_time, filter(None, [*arrivals, earliest_run])), default=None)

    def snapshot(self, run_range: RunRange) -> Snapshot:
        within = "init BETWEEN ? AND ?"
        deliveries = [
            _delivery(row)
            for feed in self._feeds()
            for row in self._query(f"SELECT * FROM deliveries WHERE feed = ? AND {within}", feed, *run_range.of(feed))
        ]
        leads = self._query(
            "SELECT init, lead, period, made_serial, made_model, made_calibration, made_method, needs_previous, "
            "not_in_file, withdrawn, stored_serial * (published IS NOT NULL) AS stored_serial, "
            f"staged IS NOT NULL AS is_staged, humidity_tried, {', '.join(_NO_FAILURE)} FROM leads WHERE {within}",
            *(run_range.first, run_range.last),
        )
        models = self._query(f"SELECT init, model FROM runs WHERE {within}", run_range.first, run_range.last)
        calibrations = self._query(
            "SELECT * FROM (SELECT init, 1, calibration FROM runs UNION ALL SELECT * FROM total_calibrations) "
            f"WHERE {within} AND calibration IS NOT NULL",
            *(run_range.first, run_range.last),
        )
        return Snapshot(
            deliveries=deliveries,
            leads={ForecastKey(_time(row["init"]), row["lead"], row["period"]): _history(row) for row in leads},
            run_models={_time(init): model for init, model in models},
            run_calibrations={(_time(init), period): name for init, period, name in calibrations},
            first_run=run_range.first,
        )

    def _feeds(self) -> list[str]:
        return [feed for (feed,) in self._query("SELECT DISTINCT feed FROM deliveries")]

    def flag(self, delivery: Delivery, problem: str, *, rejected: bool) -> bool:
        """False if the delivery had been rejected already, which stands."""
        with self._db:
            was_rejected = self._query("SELECT 1 FROM deliveries WHERE serial = ? AND rejected", delivery.serial)
            update = "UPDATE deliveries SET problem = ?, rejected = ? WHERE serial = ? AND NOT rejected"
            self._query(update, problem, rejected, delivery.serial)
        return not was_rejected

    def note_needs_previous(self, job: Job) -> None:
        self._update(job.product, needs_previous=job.precipitation.serial)

    def note_not_in_file(self, job: Job, reason: str | None = None) -> None:
        """The `reason` is kept as a failure that cost no attempt."""
        self._update(job.product, not_in_file=job.precipitation.serial)
        if reason is not None:
            self.note_failure(job, Failure(job.basis, 0, job.precipitation.seen_at, reason))

    def note_no_humidity(self, job: Job) -> None:
        self._update(job.product, humidity_tried=max(file.serial for files in job.humidity for file in files))

    def note_failure(self, job: AnyJob, failure: Failure) -> None:
        values = (*astuple(failure.basis), failure.attempts, failure.retry_at, failure.error)
        self._update(job.product, **dict(zip(_NO_FAILURE, values, strict=True)))

    def note_made(self, job: AnyJob, staged: LeadRecord | None) -> None:
        """The lead is up to date with the job's basis, once `staged` is stored."""
        made = _made(job.basis, job.method)
        if staged is not None:
            arrived_at = _plain(job.precipitation.seen_at) if isinstance(job, Job) else None
            made |= {"staged": staged.model_dump_json(), "arrived_at": arrived_at}
        with self._db:
            self._tie_run_to_models(job.product, job.basis, job.method)
            # A fallback keeps the better method's failure on record, so that a restart knows to try again.
            self._update(job.product, **made, **(_NO_FAILURE if job.method is job.basis.best_method else {}))

    def note_kept(self, job: TotalJob, made_by: Method) -> None:
        """The job has failed, but the total that is out is sound, and counts as up to date."""
        self._update(job.product, **_made(job.basis, made_by), **_NO_FAILURE)

    def note_withdrawn(self, product: ForecastKey, reason: str) -> None:
        """The total stays out until `note_deleted`."""
        self._update(product, withdrawn=reason)

    def _tie_run_to_models(self, product: ForecastKey, basis: Basis, method: Method) -> None:
        """A run keeps the model of its first network product, and the calibration of its first regression product."""
        model, calibration, run = basis.model, basis.calibration, product.init_time
        self._query("INSERT INTO runs (init) VALUES (?) ON CONFLICT DO UPDATE SET passed_over = 0", run)
        if product.window.is_total:
            if method is Method.REGRESSION:
                self._query("REPLACE INTO total_calibrations VALUES (?, ?, ?)", run, product.period_hours, calibration)
            return
        if method is Method.NETWORK:
            self._query("UPDATE runs SET model = ? WHERE init = ?", model, run)
        else:
            # This changes a run's model only if the one that it began with is gone.
            self._query("UPDATE runs SET model = ? WHERE init = ? AND model IS NOT NULL", model, run)
        if method is Method.REGRESSION:
            self._query("UPDATE runs SET calibration = ? WHERE init = ?", calibration, run)

    def staged(self, except_runs: Collection[datetime | None] = ()) -> Iterator[tuple[datetime, LeadRecord]]:
        rows = self._query("SELECT init, staged FROM leads WHERE staged IS NOT NULL ORDER BY period, init DESC, lead")
        wanted = ((_time(init), record) for init, record in rows if _time(init) not in except_runs)
        return ((run, LeadRecord.model_validate_json(record)) for run, record in wanted)

    def note_stored(self, product: ForecastKey, now: datetime) -> timedelta | None:
        """If it is an hour's first product, returns how long after its arrival that is, unless the clock went back."""
        with self._db:
            first = self._query(f"SELECT arrived_at FROM leads WHERE {_IS_PRODUCT} AND published IS NULL", *product)
            self._query(
                "UPDATE leads SET published = staged, staged = NULL, withdrawn = NULL, published_at = ?, "
                f"stored_serial = ? WHERE {_IS_PRODUCT}",
                *(now, self._next_stored_serial(product.init_time), *product),
            )
            self._query("UPDATE runs SET manifest_due = 1 WHERE init = ?", product.init_time)
            self._reach("product", now)
        return next((now - _time(arrived) for (arrived,) in first if arrived and _time(arrived) <= now), None)

    def _next_stored_serial(self, init_time: datetime) -> int:
        ((highest,),) = self._query("SELECT coalesce(max(stored_serial), 0) FROM leads WHERE init = ?", init_time)
        return highest + 1

    def note_findings(self, init_time: datetime, findings: Findings, channels: Iterable[str], now: datetime) -> None:
        """Make the ledger agree with the products' store."""
        with self._db:
            for record in findings.adopted:
                self._adopt(ForecastKey(init_time, *record.window), record, now)
            for window in findings.lost:
                # What is staged will take its place, and may itself be what is half stored.
                update = f"UPDATE leads SET published = NULL, made_serial = NULL WHERE {_IS_PRODUCT} AND staged IS NULL"
                self._query(update, init_time, *window)
            for window in findings.damaged:
                self._outdate_leads(_IS_PRODUCT, init_time, *window)
            for total in findings.withdrawn:
                self._query(
                    "INSERT INTO leads (init, lead, period, withdrawn) VALUES (?, ?, ?, ?) "
                    "ON CONFLICT DO UPDATE SET withdrawn = excluded.withdrawn WHERE published IS NULL",
                    *(init_time, total.lead_hours, total.period_hours, total.reason),
                )
            if findings.was_announced:
                self._reach("complete run", init_time)
                for channel in channels:
                    self._query("INSERT OR IGNORE INTO announcements VALUES (?, ?, ?, 1)", init_time, channel, now)
            if findings.is_manifest_due or findings.lost or findings.adopted:
                insert = (
                    "INSERT INTO runs (init, manifest_due) VALUES (?, 1) ON CONFLICT DO UPDATE SET manifest_due = 1"
                )
                self._query(insert, init_time)

    def _adopt(self, product: ForecastKey, record: LeadRecord, now: datetime) -> None:
        """Whatever was staged was made in ignorance of it, and could be poorer."""
        basis, serial = Basis.of_adopted(record), self._next_stored_serial(product.init_time)
        self._tie_run_to_models(product, basis, record.method)
        stored = {"published": record.model_dump_json(), "published_at": now, "stored_serial": serial}
        self._set(product, **stored, **_made(basis, record.method), **_NO_FAILURE, staged=None, withdrawn=None)
        self._reach("product", now)

    def note_lost(self, product: ForecastKey) -> None:
        """Its files are gone from the outbox, so it must be made again."""
        with self._db:
            update = f"UPDATE leads SET staged = NULL, published = NULL, made_serial = NULL WHERE {_IS_PRODUCT}"
            self._query(update, *product)

    def to_withdraw(self) -> list[tuple[ForecastKey, str]]:
        """The withdrawn totals that are still out, each with its reason."""
        rows = self._query(
            "SELECT init, lead, period, withdrawn FROM leads WHERE withdrawn IS NOT NULL AND published IS NOT NULL"
        )
        return [(ForecastKey(_time(init), lead, period), reason) for init, lead, period, reason in rows]

    def note_deleted(self, product: ForecastKey) -> None:
        """The files of a withdrawn total are gone, so its manifest can follow."""
        with self._db:
            self._query(f"UPDATE leads SET published = NULL, made_serial = NULL WHERE {_IS_PRODUCT}", *product)
            self._query("UPDATE runs SET manifest_due = 1 WHERE init = ?", product.init_time)

    def withdrawn(self, init_time: datetime) -> tuple[WithdrawnTotal, ...]:
        """Those whose files are gone, the shorter first."""
        rows = self._query(
            "SELECT lead, period, withdrawn FROM leads WHERE init = ? AND withdrawn IS NOT NULL "
            "AND published IS NULL ORDER BY period, lead",
            init_time,
        )
        return tuple(WithdrawnTotal(lead_hours=lead, period_hours=period, reason=why) for lead, period, why in rows)

    def published(self, init_time: datetime) -> list[LeadRecord]:
        """The hours in order, and then the totals, the shorter first."""
        query = "SELECT published FROM leads WHERE init = ? AND published IS NOT NULL ORDER BY period, lead"
        return [LeadRecord.model_validate_json(record) for (record,) in self._query(query, init_time)]

    def record_of(self, product: ForecastKey) -> LeadRecord | None:
        """Of what is out."""
        rows = self._query(f"SELECT published FROM leads WHERE {_IS_PRODUCT} AND published IS NOT NULL", *product)
        return next((LeadRecord.model_validate_json(record) for (record,) in rows), None)

    def manifests_due(self) -> list[datetime]:
        return [_time(init) for (init,) in self._query("SELECT init FROM runs WHERE manifest_due")]

    def has_lost_products(self, init_time: datetime) -> bool:
        """Whether any that was out is no longer, without having been withdrawn."""
        is_lost = "published_at IS NOT NULL AND published IS NULL AND withdrawn IS NULL"
        return bool(self._query(f"SELECT 1 FROM leads WHERE init = ? AND {is_lost}", init_time))

    def published_runs(self, run_range: RunRange) -> set[datetime]:
        """Those that have had a product, even if it is lost."""
        query = "SELECT DISTINCT init FROM leads WHERE init BETWEEN ? AND ? AND published_at IS NOT NULL"
        return {_time(init) for (init,) in self._query(query, run_range.first, run_range.last)}

    def note_manifest(self, init_time: datetime) -> None:
        with self._db:
            self._query("UPDATE runs SET manifest_due = 0 WHERE init = ?", init_time)

    def note_complete(self, init_time: datetime, channels: Iterable[str], now: datetime) -> None:
        """Each channel is to announce the run once, however often its products are replaced."""
        # A clock that is behind must not use up the time in which an announcement is retried.
        now = max(now, init_time)
        with self._db:
            newest = self.milestone("complete run")
            # One that lies far in the future comes of a wrong clock, and would hide every run until then.
            if newest is None or not init_time < newest <= now + DAY:
                self._reach("complete run", init_time)
            for channel in channels:
                self._query("INSERT OR IGNORE INTO announcements VALUES (?, ?, ?, 0)", init_time, channel, now)

    def unannounced(self, channel: str, completed_since: datetime) -> datetime | None:
        query = "SELECT min(init) FROM announcements WHERE channel = ? AND NOT is_sent AND completed_at >= ?"
        ((init,),) = self._query(query, channel, completed_since)
        return init and _time(init)

    def note_announced(self, init_time: datetime, channel: str) -> None:
        with self._db:
            self._query("UPDATE announcements SET is_sent = 1 WHERE init = ? AND channel = ?", init_time, channel)

    def forget_before(self, init_time: datetime, reach_back: timedelta = timedelta()) -> None:
        """Each run keeps its few small rows, so that it is not later reported as passed over."""
        with self._db:
            for table in ("leads", "announcements"):
                self._query(f"DELETE FROM {table} WHERE init < ?", init_time)
            for feed in self._feeds():
                first, _ = RunRange(init_time, init_time, reach_back).of(feed)
                self._query("DELETE FROM deliveries WHERE feed = ? AND init < ?", feed, first)
            self._query("UPDATE runs SET passed_over = 1 WHERE init < ? AND NOT passed_over", init_time)

    def recent_runs(self, count: int) -> list[datetime]:
        rows = self._query(
            "SELECT init FROM runs WHERE NOT passed_over UNION SELECT init FROM deliveries WHERE feed = ? "
            "ORDER BY init DESC LIMIT ?",
            *(Feed.PRECIPITATION, count),
        )
        return [_time(init) for (init,) in rows]

    def pass_over(self, runs: Iterable[datetime]) -> list[datetime]:
        """Remember runs as too old, and return those that the ledger had not heard of."""
        with self._db:
            insert = "INSERT OR IGNORE INTO runs (init, passed_over) VALUES (?, 1) RETURNING init"
            return [run for run in sorted(runs) if self._query(insert, run)]

    def note_start(self, input_settings: str, run_range: RunRange, now: datetime) -> None:
        """Retry whatever a restart may have fixed. A product that comes out unchanged is never written again."""
        with self._db:
            self._reach("first start", self.milestone("first start") or now)
            are_inputs_read_otherwise = self._replace_fact("reading", input_settings)
            rows = self._query("SELECT serial, problem FROM deliveries WHERE problem IS NOT NULL")
            retried = [serial for serial, problem in rows if are_inputs_read_otherwise or is_read_failure(problem)]
            for serial in retried:
                self._query("UPDATE deliveries SET problem = NULL, rejected = 0 WHERE serial = ?", serial)
            if are_inputs_read_otherwise or retried:
                self._outdate_leads("init >= ?", run_range.first)
            self._outdate_leads("error IS NOT NULL")
            self._outdate_leads(f"init >= ? AND {_LACKS_A_PREDICTOR}", run_range.first, NO_SUCH_HOUR)
            self._query("UPDATE leads SET error = NULL, attempts = 0 WHERE error IS NOT NULL")

    def outdate(self, product: ForecastKey) -> None:
        with self._db:
            self._outdate_leads(_IS_PRODUCT, *product)

    def _outdate_leads(self, condition: str, *values: Any) -> None:
        """Have the planner look at these leads again. Serial 0 is older than any delivery."""
        self._query(f"UPDATE leads SET made_serial = 0 WHERE made_serial IS NOT NULL AND {condition}", *values)
        self._query(
            f"UPDATE leads SET needs_previous = NULL, not_in_file = NULL, humidity_tried = 0 WHERE {condition}", *values
        )

    def milestone(self, milestone: Milestone) -> datetime | None:
        return self.time_fact(f"time of {milestone}")

    def newest_observation(self) -> datetime | None:
        """The valid time of the newest hour that has been seen, with its quality index if one is configured."""
        return self.time_fact("newest observation")

    def note_newest_observation(self, valid_time: datetime) -> None:
        self.note_fact("newest observation", valid_time.isoformat())

    def newest_delivery(self, feed: str, run_range: RunRange, *, rejected: bool = False) -> Delivery | None:
        """Of the newest run that has one, the last to arrive among the rejected files, or else among the others."""
        rows = self._query(
            "SELECT * FROM deliveries WHERE feed = ? AND init BETWEEN ? AND ? AND rejected = ? "
            "ORDER BY init DESC, serial DESC LIMIT 1",
            *(feed, *run_range.of(feed), rejected),
        )
        return next(map(_delivery, rows), None)

    def note_takeover(self, now: datetime) -> None:
        with self._db:
            self._reach("takeover", now)

    def problems_of_earlier_release(self) -> list[str] | None:
        """What such a service last recorded; None if none has run here."""
        return json.loads(self.fact("problems") or "null")

    def _reach(self, milestone: Milestone, time: datetime) -> None:
        self._replace_fact(f"time of {milestone}", time.isoformat())

    def _replace_fact(self, name: str, value: str) -> bool:
        """Whether it was known, and different."""
        known = self.fact(name)
        self._query("REPLACE INTO facts VALUES (?, ?)", name, value)
        return known not in (None, value)

    def fact(self, name: str) -> str | None:
        return next((value for (value,) in self._query("SELECT value FROM facts WHERE name = ?", name)), None)

    def time_fact(self, name: str) -> datetime | None:
        known = self.fact(name)
        return None if known is None else datetime.fromisoformat(known)

    def note_fact(self, name: str, value: str) -> None:
        self.note_facts({name: value})

    def note_facts(self, values: Mapping[str, str]) -> None:
        with self._db:
            for name, value in values.items():
                self._replace_fact(name, value)

    def _update(self, product: ForecastKey, **columns: Any) -> None:
        with self._db:
            self._set(product, **columns)

    def _set(self, product: ForecastKey, **columns: Any) -> None:
        self._query("INSERT OR IGNORE INTO leads (init, lead, period) VALUES (?, ?, ?)", *product)
        self._query(
            f"UPDATE leads SET {', '.join(f'{name} = ?' for name in columns)} WHERE {_IS_PRODUCT}",
            *(*columns.values(), *product),
        )

    def _query(self, statement: str, *values: Any) -> list[sqlite3.Row]:
        return self._db.execute(statement, [_plain(value) for value in values]).fetchall()


def _plain(value: Any) -> Any:
    return value.timestamp() if isinstance(value, datetime) else value


def _time(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def _delivery(row: sqlite3.Row) -> Delivery:
    times = Times(_time(row["init"]), None if row["valid"] is None else _time(row["valid"]))
    return Delivery(
        key=row["key"],
        version=row["version"],
        times=times,
        feed=row["feed"],
        serial=row["serial"],
        seen_at=_time(row["seen_at"]),
        problem=row["problem"],
        rejected=bool(row["rejected"]),
    )


def _made(basis: Basis, method: Method) -> dict[str, Any]:
    return {
        "made_serial": basis.serial,
        "made_model": basis.model,
        "made_calibration": basis.calibration,
        "made_method": method.value,
    }


def _history(row: sqlite3.Row) -> LeadHistory:
    made = failure = None
    if row["made_serial"] is not None:
        made = Basis(row["made_serial"], row["made_model"], row["made_calibration"])
    if row["error"] is not None:
        basis = Basis(row["failed_serial"], row["failed_model"], row["failed_calibration"])
        failure = Failure(basis, row["attempts"], _time(row["retry_at"]), row["error"])
    return LeadHistory(
        made_from=made,
        made_by=Method(row["made_method"]) if row["made_method"] else None,
        is_staged=bool(row["is_staged"]),
        stored_serial=row["stored_serial"],
        failure=failure,
        needs_previous=row["needs_previous"],
        not_in_file=row["not_in_file"],
        humidity_tried=row["humidity_tried"],
        withdrawn=row["withdrawn"],
    )

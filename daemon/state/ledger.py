"""What the service has tried and published, and the way to the ledger's other parts."""

import sqlite3
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import astuple
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from daemon.state.announcements import Announcements
from daemon.state.database import connect, time_from
from daemon.state.deliveries import Deliveries
from daemon.state.facts import Facts
from daemon.state.feeds import RunRange
from daemon.state.records import AnyJob, Basis, Failure, Feed, Findings, Job, LeadHistory, Snapshot, TotalJob
from pqpf_core.errors import is_read_failure
from pqpf_core.forecast import Method
from pqpf_core.products.manifest import NO_SUCH_HOUR, LeadRecord, WithdrawnTotal
from pqpf_core.state_folder import StateFolder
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


class Ledger:
    """Each public method, here and of its parts, is one transaction."""

    def __init__(self, state: Path, *, read_only: bool = False) -> None:
        self._db = connect(StateFolder(state).ledger, read_only=read_only)
        self.deliveries, self.announcements, self.facts = Deliveries(self._db), Announcements(self._db), Facts(self._db)

    def close(self) -> None:
        self._db.close()

    @property
    def changes(self) -> int:
        """Rises with every row written."""
        return self._db.total_changes

    def waiting_since(self, run_range: RunRange, published_leads: Callable[[datetime], range]) -> datetime | None:
        """The earliest arrival among the leads that have no product, and might have."""
        without_product = self._db.query(
            "SELECT seen_at, d.init, CAST((d.valid - d.init) / 3600 AS INTEGER) FROM deliveries d LEFT JOIN leads l "
            "ON l.init = d.init AND period = 1 AND l.lead = (d.valid - d.init) / 3600 WHERE feed = ? "
            "AND d.init BETWEEN ? AND ? AND d.valid > d.init AND NOT rejected AND published IS NULL",
            *(Feed.PRECIPITATION, run_range.first, run_range.last),
        )
        arrivals = [seen_at for seen_at, init, lead in without_product if lead in published_leads(time_from(init))]
        # Which leads a file of a whole run holds is not known, so it waits only until its first product.
        ((earliest_run,),) = self._db.query(
            "SELECT min(seen_at) FROM deliveries WHERE feed = ? AND init BETWEEN ? AND ? AND valid IS NULL "
            "AND NOT rejected AND init NOT IN (SELECT init FROM leads WHERE published IS NOT NULL)",
            *(Feed.PRECIPITATION, run_range.first, run_range.last),
        )
        return min(map(time_from, filter(None, [*arrivals, earliest_run])), default=None)

    def snapshot(self, run_range: RunRange) -> Snapshot:
        within = "init BETWEEN ? AND ?"
        leads = self._db.query(
            "SELECT init, lead, period, made_serial, made_model, made_calibration, made_method, needs_previous, "
            "not_in_file, withdrawn, stored_serial * (published IS NOT NULL) AS stored_serial, "
            f"staged IS NOT NULL AS is_staged, humidity_tried, {', '.join(_NO_FAILURE)} FROM leads WHERE {within}",
            *(run_range.first, run_range.last),
        )
        models = self._db.query(f"SELECT init, model FROM runs WHERE {within}", run_range.first, run_range.last)
        calibrations = self._db.query(
            "SELECT * FROM (SELECT init, 1, calibration FROM runs UNION ALL SELECT * FROM total_calibrations) "
            f"WHERE {within} AND calibration IS NOT NULL",
            *(run_range.first, run_range.last),
        )
        return Snapshot(
            deliveries=self.deliveries.within(run_range),
            leads={ForecastKey(time_from(row["init"]), row["lead"], row["period"]): _history(row) for row in leads},
            run_models={time_from(init): model for init, model in models},
            run_calibrations={(time_from(init), period): name for init, period, name in calibrations},
            first_run=run_range.first,
        )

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
            arrived_at = job.precipitation.seen_at if isinstance(job, Job) else None
            made |= {"staged": staged.model_dump_json(), "arrived_at": arrived_at}
        with self._db.transaction():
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
        self._db.query("INSERT INTO runs (init) VALUES (?) ON CONFLICT DO UPDATE SET passed_over = 0", run)
        if product.window.is_total:
            if method is Method.REGRESSION:
                self._db.query(
                    "REPLACE INTO total_calibrations VALUES (?, ?, ?)", run, product.period_hours, calibration
                )
            return
        if method is Method.NETWORK:
            self._db.query("UPDATE runs SET model = ? WHERE init = ?", model, run)
        else:
            # This changes a run's model only if the one that it began with is gone.
            self._db.query("UPDATE runs SET model = ? WHERE init = ? AND model IS NOT NULL", model, run)
        if method is Method.REGRESSION:
            self._db.query("UPDATE runs SET calibration = ? WHERE init = ?", calibration, run)

    def staged(self, except_runs: Collection[datetime | None] = ()) -> Iterator[tuple[datetime, LeadRecord]]:
        rows = self._db.query(
            "SELECT init, staged FROM leads WHERE staged IS NOT NULL ORDER BY period, init DESC, lead"
        )
        wanted = ((time_from(init), record) for init, record in rows if time_from(init) not in except_runs)
        return ((run, LeadRecord.model_validate_json(record)) for run, record in wanted)

    def note_stored(self, product: ForecastKey, now: datetime) -> timedelta | None:
        """If it is an hour's first product, returns how long after its arrival that is, unless the clock went back."""
        with self._db.transaction():
            first = self._db.query(f"SELECT arrived_at FROM leads WHERE {_IS_PRODUCT} AND published IS NULL", *product)
            self._db.query(
                "UPDATE leads SET published = staged, staged = NULL, withdrawn = NULL, published_at = ?, "
                f"stored_serial = ? WHERE {_IS_PRODUCT}",
                *(now, self._next_stored_serial(product.init_time), *product),
            )
            self._db.query("UPDATE runs SET manifest_due = 1 WHERE init = ?", product.init_time)
            self.facts.note_milestone("product", now)
        return next((now - time_from(arrived) for (arrived,) in first if arrived and time_from(arrived) <= now), None)

    def _next_stored_serial(self, init_time: datetime) -> int:
        ((highest,),) = self._db.query("SELECT coalesce(max(stored_serial), 0) FROM leads WHERE init = ?", init_time)
        return highest + 1

    def note_findings(self, init_time: datetime, findings: Findings, channels: Iterable[str], now: datetime) -> None:
        """Make the ledger agree with the products' store."""
        with self._db.transaction():
            for record in findings.adopted:
                self._adopt(ForecastKey(init_time, *record.window), record, now)
            for window in findings.lost:
                # What is staged will take its place, and may itself be what is half stored.
                update = f"UPDATE leads SET published = NULL, made_serial = NULL WHERE {_IS_PRODUCT} AND staged IS NULL"
                self._db.query(update, init_time, *window)
            for window in findings.damaged:
                self._outdate_leads(_IS_PRODUCT, init_time, *window)
            for total in findings.withdrawn:
                self._db.query(
                    "INSERT INTO leads (init, lead, period, withdrawn) VALUES (?, ?, ?, ?) "
                    "ON CONFLICT DO UPDATE SET withdrawn = excluded.withdrawn WHERE published IS NULL",
                    *(init_time, total.lead_hours, total.period_hours, total.reason),
                )
            if findings.was_announced:
                self.announcements.adopt(init_time, channels, now)
            if findings.is_manifest_due or findings.lost or findings.adopted:
                insert = (
                    "INSERT INTO runs (init, manifest_due) VALUES (?, 1) ON CONFLICT DO UPDATE SET manifest_due = 1"
                )
                self._db.query(insert, init_time)

    def _adopt(self, product: ForecastKey, record: LeadRecord, now: datetime) -> None:
        """Whatever was staged was made in ignorance of it, and could be poorer."""
        basis, serial = Basis.of_adopted(record), self._next_stored_serial(product.init_time)
        self._tie_run_to_models(product, basis, record.method)
        stored = {"published": record.model_dump_json(), "published_at": now, "stored_serial": serial}
        self._update(product, **stored, **_made(basis, record.method), **_NO_FAILURE, staged=None, withdrawn=None)
        self.facts.note_milestone("product", now)

    def note_lost(self, product: ForecastKey) -> None:
        """Its files are gone from the outbox, so it must be made again."""
        with self._db.transaction():
            update = f"UPDATE leads SET staged = NULL, published = NULL, made_serial = NULL WHERE {_IS_PRODUCT}"
            self._db.query(update, *product)

    def to_withdraw(self) -> list[tuple[ForecastKey, str]]:
        """The withdrawn totals that are still out, each with its reason."""
        rows = self._db.query(
            "SELECT init, lead, period, withdrawn FROM leads WHERE withdrawn IS NOT NULL AND published IS NOT NULL"
        )
        return [(ForecastKey(time_from(init), lead, period), reason) for init, lead, period, reason in rows]

    def note_deleted(self, product: ForecastKey) -> None:
        """The files of a withdrawn total are gone, so its manifest can follow."""
        with self._db.transaction():
            self._db.query(f"UPDATE leads SET published = NULL, made_serial = NULL WHERE {_IS_PRODUCT}", *product)
            self._db.query("UPDATE runs SET manifest_due = 1 WHERE init = ?", product.init_time)

    def withdrawn(self, init_time: datetime) -> tuple[WithdrawnTotal, ...]:
        """Those whose files are gone, the shorter first."""
        rows = self._db.query(
            "SELECT lead, period, withdrawn FROM leads WHERE init = ? AND withdrawn IS NOT NULL "
            "AND published IS NULL ORDER BY period, lead",
            init_time,
        )
        return tuple(WithdrawnTotal(lead_hours=lead, period_hours=period, reason=why) for lead, period, why in rows)

    def published(self, init_time: datetime) -> list[LeadRecord]:
        """The hours in order, and then the totals, the shorter first."""
        query = "SELECT published FROM leads WHERE init = ? AND published IS NOT NULL ORDER BY period, lead"
        return [LeadRecord.model_validate_json(record) for (record,) in self._db.query(query, init_time)]

    def record_of(self, product: ForecastKey) -> LeadRecord | None:
        """Of what is out."""
        rows = self._db.query(f"SELECT published FROM leads WHERE {_IS_PRODUCT} AND published IS NOT NULL", *product)
        return next((LeadRecord.model_validate_json(record) for (record,) in rows), None)

    def manifests_due(self) -> list[datetime]:
        return [time_from(init) for (init,) in self._db.query("SELECT init FROM runs WHERE manifest_due")]

    def has_lost_products(self, init_time: datetime) -> bool:
        """Whether any that was out is no longer, without having been withdrawn."""
        is_lost = "published_at IS NOT NULL AND published IS NULL AND withdrawn IS NULL"
        return bool(self._db.query(f"SELECT 1 FROM leads WHERE init = ? AND {is_lost}", init_time))

    def published_runs(self, run_range: RunRange) -> set[datetime]:
        """Those that have had a product, even if it is lost."""
        query = "SELECT DISTINCT init FROM leads WHERE init BETWEEN ? AND ? AND published_at IS NOT NULL"
        return {time_from(init) for (init,) in self._db.query(query, run_range.first, run_range.last)}

    def note_manifest(self, init_time: datetime) -> None:
        with self._db.transaction():
            self._db.query("UPDATE runs SET manifest_due = 0 WHERE init = ?", init_time)

    def forget_before(self, init_time: datetime, reach_back: timedelta = timedelta()) -> None:
        """Each run keeps its few small rows, so that it is not later reported as passed over."""
        with self._db.transaction():
            self.deliveries.forget_before(RunRange(init_time, init_time, reach_back))
            self.announcements.forget_before(init_time)
            self._db.query("DELETE FROM leads WHERE init < ?", init_time)
            self._db.query("UPDATE runs SET passed_over = 1 WHERE init < ? AND NOT passed_over", init_time)

    def recent_runs(self, count: int) -> list[datetime]:
        rows = self._db.query(
            "SELECT init FROM runs WHERE NOT passed_over UNION SELECT init FROM deliveries WHERE feed = ? "
            "ORDER BY init DESC LIMIT ?",
            *(Feed.PRECIPITATION, count),
        )
        return [time_from(init) for (init,) in rows]

    def pass_over(self, runs: Iterable[datetime]) -> list[datetime]:
        """Remember runs as too old, and return those that the ledger had not heard of."""
        with self._db.transaction():
            insert = "INSERT OR IGNORE INTO runs (init, passed_over) VALUES (?, 1) RETURNING init"
            return [run for run in sorted(runs) if self._db.query(insert, run)]

    def note_start(self, input_settings: str, run_range: RunRange, now: datetime) -> None:
        """Retry whatever a restart may have fixed. A product that comes out unchanged is never written again."""
        with self._db.transaction():
            self.facts.note_milestone("first start", self.facts.milestone("first start") or now)
            are_inputs_read_otherwise = self.facts.text("reading") not in (None, input_settings)
            self.facts.note("reading", input_settings)
            retried = self.deliveries.clear_problems(lambda why: are_inputs_read_otherwise or is_read_failure(why))
            if are_inputs_read_otherwise or retried:
                self._outdate_leads("init >= ?", run_range.first)
            self._outdate_leads("error IS NOT NULL")
            self._outdate_leads(f"init >= ? AND {_LACKS_A_PREDICTOR}", run_range.first, NO_SUCH_HOUR)
            self._db.query("UPDATE leads SET error = NULL, attempts = 0 WHERE error IS NOT NULL")

    def outdate(self, product: ForecastKey) -> None:
        with self._db.transaction():
            self._outdate_leads(_IS_PRODUCT, *product)

    def _outdate_leads(self, condition: str, *values: Any) -> None:
        """Have the planner look at these leads again. Serial 0 is older than any delivery."""
        self._db.query(f"UPDATE leads SET made_serial = 0 WHERE made_serial IS NOT NULL AND {condition}", *values)
        self._db.query(
            f"UPDATE leads SET needs_previous = NULL, not_in_file = NULL, humidity_tried = 0 WHERE {condition}", *values
        )

    def _update(self, product: ForecastKey, **columns: Any) -> None:
        assignments = ", ".join(f"{name} = ?" for name in columns)
        with self._db.transaction():
            self._db.query("INSERT OR IGNORE INTO leads (init, lead, period) VALUES (?, ?, ?)", *product)
            self._db.query(f"UPDATE leads SET {assignments} WHERE {_IS_PRODUCT}", *columns.values(), *product)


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
        failure = Failure(basis, row["attempts"], time_from(row["retry_at"]), row["error"])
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

"""The ledger's SQLite file: its tables, its schema version and its migrations."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import structlog

from pqpf_core.errors import InputError, StorageError
from pqpf_core.state_folder import StateFolder
from pqpf_core.storage.atomic import write_atomically

log = structlog.get_logger()

MIGRATIONS = [
    """
    CREATE TABLE deliveries (
        serial INTEGER PRIMARY KEY AUTOINCREMENT,
        feed TEXT NOT NULL,
        key TEXT NOT NULL,
        version TEXT NOT NULL,
        init REAL NOT NULL,
        valid REAL,
        seen_at REAL NOT NULL,
        problem TEXT,
        rejected INTEGER NOT NULL DEFAULT 0,
        UNIQUE (feed, key)
    );
    CREATE INDEX deliveries_by_run ON deliveries (feed, init);
    CREATE TABLE runs (
        init REAL PRIMARY KEY,
        model TEXT,
        manifest_due INTEGER NOT NULL DEFAULT 0,
        passed_over INTEGER NOT NULL DEFAULT 0
    );
    CREATE INDEX runs_with_manifest_due ON runs (init) WHERE manifest_due;
    CREATE TABLE leads (
        init REAL NOT NULL,
        lead INTEGER NOT NULL,
        made_serial INTEGER,
        made_model TEXT,
        arrived_at REAL,
        staged TEXT,
        published TEXT,
        published_at REAL,
        needs_previous INTEGER,
        humidity_tried INTEGER NOT NULL DEFAULT 0,
        failed_serial INTEGER,
        failed_model TEXT,
        attempts INTEGER NOT NULL DEFAULT 0,
        retry_at REAL,
        error TEXT,
        PRIMARY KEY (init, lead)
    );
    CREATE INDEX staged_leads ON leads (init) WHERE staged IS NOT NULL;
    CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
    """,
    """
    CREATE TABLE announcements (
        init REAL NOT NULL,
        channel TEXT NOT NULL,
        completed_at REAL NOT NULL,
        is_sent INTEGER NOT NULL DEFAULT 0,
        PRIMARY KEY (init, channel)
    );
    CREATE INDEX unsent_announcements ON announcements (channel, init) WHERE NOT is_sent;
    """,
    """
    ALTER TABLE runs ADD COLUMN calibration TEXT;
    ALTER TABLE leads ADD COLUMN made_calibration TEXT;
    ALTER TABLE leads ADD COLUMN made_method TEXT;
    ALTER TABLE leads ADD COLUMN failed_calibration TEXT;
    UPDATE leads SET made_method = json_extract(coalesce(staged, published), '$.method');
    """,
    """
    ALTER TABLE leads RENAME TO hours;
    CREATE TABLE leads (
        init REAL NOT NULL,
        lead INTEGER NOT NULL,
        made_serial INTEGER,
        made_model TEXT,
        arrived_at REAL,
        staged TEXT,
        published TEXT,
        published_at REAL,
        needs_previous INTEGER,
        humidity_tried INTEGER NOT NULL DEFAULT 0,
        failed_serial INTEGER,
        failed_model TEXT,
        attempts INTEGER NOT NULL DEFAULT 0,
        retry_at REAL,
        error TEXT,
        made_calibration TEXT,
        made_method TEXT,
        failed_calibration TEXT,
        period INTEGER NOT NULL DEFAULT 1,
        stored_serial INTEGER NOT NULL DEFAULT 0,
        PRIMARY KEY (init, period, lead)
    );
    INSERT INTO leads SELECT *, 1, published IS NOT NULL FROM hours;
    DROP TABLE hours;
    CREATE INDEX staged_leads ON leads (init) WHERE staged IS NOT NULL;
    CREATE TABLE total_calibrations (
        init REAL NOT NULL,
        period INTEGER NOT NULL,
        calibration TEXT NOT NULL,
        PRIMARY KEY (init, period)
    );
    """,
    """
    ALTER TABLE leads ADD COLUMN withdrawn TEXT;
    CREATE INDEX leads_to_withdraw ON leads (init) WHERE withdrawn IS NOT NULL AND published IS NOT NULL;
    ALTER TABLE leads ADD COLUMN not_in_file INTEGER;
    UPDATE leads SET not_in_file = needs_previous, needs_previous = NULL
        WHERE needs_previous IN (SELECT serial FROM deliveries WHERE valid IS NULL);
    """,
]
"""Script n takes the schema from version n to n + 1. Times are seconds since 1970, UTC. Only ever append."""

SCHEMA_VERSION = len(MIGRATIONS)


class Database(sqlite3.Connection):
    _is_within_transaction = False

    def query(self, statement: str, *values: Any) -> list[sqlite3.Row]:
        plain = [value.timestamp() if isinstance(value, datetime) else value for value in values]
        return self.execute(statement, plain).fetchall()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """One that begins inside another is part of it, so the ledger's parts can change together."""
        if self._is_within_transaction:
            yield
            return
        self._is_within_transaction = True
        try:
            with self:
                yield
        finally:
            self._is_within_transaction = False


def time_from(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def connect(path: Path, *, read_only: bool = False) -> Database:
    """Open a ledger at the current schema. Read-only, it is a copy in memory, so the file stays as it is."""
    refuse_unfinished_restore(StateFolder(path.parent))
    with _explaining_errors(path):
        if read_only:
            connection = _in_memory(path)
        else:
            connection = sqlite3.connect(path, timeout=30, factory=Database)
            connection.execute("PRAGMA journal_mode = WAL")
        found = _check(path, connection)
        if read_only or found in (0, SCHEMA_VERSION):
            _migrate(connection, found)
        else:
            kept = StateFolder(path.parent).ledger_before_migration(found)
            write_atomically(kept, connection.serialize())
            _migrate(connection, found)
            log.info("ledger migrated", from_schema=found, to_schema=SCHEMA_VERSION, old_ledger=str(kept))
    connection.row_factory = sqlite3.Row
    return connection


def ledger_bytes(path: Path) -> bytes:
    """The ledger as one file, at one instant and in its own schema, even while a service writes to it."""
    with _explaining_errors(path), closing(_in_memory(path)) as connection:
        _check(path, connection)
        return connection.serialize()


def refuse_unfinished_restore(paths: StateFolder) -> None:
    if paths.unfinished_restore.exists():
        raise InputError(str(paths.root), "is only partly restored; run `pqpf restore` again")


@contextmanager
def _explaining_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorname", "").startswith(("SQLITE_FULL", "SQLITE_IOERR")):
            raise StorageError(f"{path}: {error}; is the disk full?") from None
        raise InputError(str(path), f"cannot be used as the ledger ({error}); if it is damaged, move it away") from None


def _in_memory(path: Path) -> Database:
    target = sqlite3.connect(":memory:", factory=Database)

    def copy(access: str) -> None:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?{access}", uri=True, timeout=30)) as original:
            original.backup(target)

    try:
        if path.exists():
            copy("mode=ro")
    except sqlite3.OperationalError:
        # Even a reader must write an index of the write-ahead log, which a full disk refuses.
        # An empty log needs none.
        pending = StateFolder(path.parent).ledger_log
        if pending.exists() and pending.stat().st_size > 0:
            raise
        copy("immutable=1")
    return target


def _check(path: Path, connection: sqlite3.Connection) -> int:
    """The schema version of a ledger that is sound, and not a later release's."""
    if (verdict := connection.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        raise sqlite3.DatabaseError(verdict)
    (found,) = connection.execute("PRAGMA user_version").fetchone()
    if found > SCHEMA_VERSION:
        raise InputError(str(path), f"has ledger schema {found}, newer than {SCHEMA_VERSION}; upgrade pqpf")
    return found


def _migrate(connection: sqlite3.Connection, found: int) -> None:
    """In one transaction, so that a failure leaves a ledger that its own release can still open."""
    if scripts := MIGRATIONS[found:]:
        connection.executescript(f"BEGIN; {''.join(scripts)} PRAGMA user_version = {SCHEMA_VERSION}; COMMIT;")

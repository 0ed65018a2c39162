"""The ledger's SQLite file: its tables, its schema version and its migrations."""

import sqlite3
from contextlib import closing
from pathlib import Path

from pqpf_core.errors import InputError, StorageError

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


def connect(path: Path, *, read_only: bool = False) -> sqlite3.Connection:
    """Open a ledger at the current schema. Read-only, it is a copy in memory, so the file stays as it is."""
    try:
        if read_only:
            connection = sqlite3.connect(":memory:")
            if path.exists():
                _copy(path, connection)
        else:
            connection = sqlite3.connect(path, timeout=30)
            connection.execute("PRAGMA journal_mode = WAL")
        if (verdict := connection.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise sqlite3.DatabaseError(verdict)
        _migrate(str(path), connection)
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorname", "").startswith(("SQLITE_FULL", "SQLITE_IOERR")):
            raise StorageError(f"{path}: {error}; is the disk full?") from None
        raise InputError(str(path), f"cannot be used as the ledger ({error}); if it is damaged, move it away") from None
    connection.row_factory = sqlite3.Row
    return connection


def _copy(path: Path, target: sqlite3.Connection) -> None:
    def copy(access: str) -> None:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?{access}", uri=True, timeout=30)) as original:
            original.backup(target)

    try:
        copy("mode=ro")
    except sqlite3.OperationalError:
        # Even a reader must write an index of the write-ahead log, which a full disk refuses.
        # An empty log needs none.
        log = path.with_name(f"{path.name}-wal")
        if log.exists() and log.stat().st_size > 0:
            raise
        copy("immutable=1")


def _migrate(name: str, connection: sqlite3.Connection) -> None:
    (found,) = connection.execute("PRAGMA user_version").fetchone()
    if found > SCHEMA_VERSION:
        raise InputError(name, f"has ledger schema {found}, newer than {SCHEMA_VERSION}; upgrade pqpf")
    for version, script in enumerate(MIGRATIONS[found:], found + 1):
        connection.executescript(f"BEGIN; {script} PRAGMA user_version = {version}; COMMIT;")

"""A migration of the ledger is logged, keeps the old ledger, and happens whole or not at all."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from structlog.testing import capture_logs

from daemon.state.database import SCHEMA_VERSION
from daemon.state.ledger import Ledger
from pqpf_core.errors import InputError


def write_sample(state, version, further=""):
    with closing(sqlite3.connect(state / "ledger.sqlite")) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.executescript((Path(__file__).parent / f"v{version}/ledger.sql").read_text() + further)
    return dump(state / "ledger.sqlite")


def dump(path):
    with closing(sqlite3.connect(path)) as database:
        return database.execute("PRAGMA user_version").fetchone(), list(database.iterdump())


@pytest.mark.parametrize("version", range(1, SCHEMA_VERSION))
def test_migration_is_logged_once_and_keeps_the_old_ledger_beside_the_new(tmp_path, version):
    old, kept = write_sample(tmp_path, version), tmp_path / f"ledger.v{version}.sqlite"
    with capture_logs() as logs:
        Ledger(tmp_path, read_only=True).close()
        assert not kept.exists()
        for _ in range(2):
            Ledger(tmp_path).close()
    said = [(line["event"], line["from_schema"], line["to_schema"], line["old_ledger"]) for line in logs]
    assert said == [("ledger migrated", version, SCHEMA_VERSION, str(kept))]
    assert dump(kept) == old


def test_new_ledger_is_no_migration(tmp_path):
    with capture_logs() as logs:
        Ledger(tmp_path).close()
    assert (logs, [path.name for path in tmp_path.iterdir()]) == ([], ["ledger.sqlite"])


def test_migration_that_fails_at_a_later_step_leaves_the_ledger_as_it_was(tmp_path):
    old = write_sample(tmp_path, 2, "CREATE TABLE total_calibrations (in_the_way);")
    with pytest.raises(InputError, match="already exists"):
        Ledger(tmp_path)
    assert dump(tmp_path / "ledger.sqlite") == old

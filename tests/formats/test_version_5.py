"""Of the formats that have a fifth version. The sample is simulated; never edit it."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

from daemon.state.feeds import RunRange
from daemon.state.ledger import Ledger

RUN = datetime(2026, 12, 23, 12, tzinfo=UTC)
SAMPLES = Path(__file__).parent


def test_ledger_opens_with_its_withdrawn_total(tmp_path):
    with closing(sqlite3.connect(tmp_path / "ledger.sqlite")) as database:
        database.executescript((SAMPLES / "v5/ledger.sql").read_text())
    with closing(Ledger(tmp_path)) as ledger:
        (total,), hours = ledger.withdrawn(RUN), ledger.published(RUN)
        assert ledger.to_withdraw() == []
    assert [hour.window for hour in hours] == [(1, 1), (2, 1), (3, 1)]
    assert (total.lead_hours, total.period_hours) == (3, 3)
    assert "has gone from precipitation.url" in total.reason


def test_migration_tells_an_hour_that_a_whole_runs_file_lacks_from_one_that_needs_the_lead_before(tmp_path):
    with closing(sqlite3.connect(tmp_path / "ledger.sqlite")) as database:
        database.executescript((SAMPLES / "v4/ledger.sql").read_text())
        database.executescript(
            "UPDATE deliveries SET valid = NULL WHERE serial = 1;"
            "UPDATE leads SET needs_previous = lead WHERE period = 1"
        )
    run = datetime(2026, 12, 24, 0, tzinfo=UTC)
    with closing(Ledger(tmp_path)) as ledger:
        leads = ledger.snapshot(RunRange(run, run)).leads
    assert [(leads[run, n, 1].not_in_file, leads[run, n, 1].needs_previous) for n in (1, 2)] == [(1, None), (None, 2)]

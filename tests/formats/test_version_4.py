"""Of the formats that have a fourth version. The sample is simulated; never edit it."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

from daemon.state.feeds import RunRange
from daemon.state.ledger import Ledger

RUN = datetime(2026, 12, 24, 0, tzinfo=UTC)


def test_ledger_opens_with_its_total_and_that_totals_calibration(tmp_path):
    with closing(sqlite3.connect(tmp_path / "ledger.sqlite")) as database:
        database.executescript((Path(__file__).parent / "v4/ledger.sql").read_text())
    with closing(Ledger(tmp_path)) as ledger:
        (*hours, total), snapshot = ledger.published(RUN), ledger.snapshot(RunRange(RUN, RUN))
    assert total.parts == tuple(hour.products[0] for hour in hours)
    assert snapshot.leads[RUN, 3, 3].made_from.serial == len(hours)
    assert snapshot.run_calibrations == {(RUN, 3): total.calibration.name}

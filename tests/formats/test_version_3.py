"""Of the formats that have a third version. The samples are simulated; never edit it."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

from daemon.state.feeds import RunRange
from daemon.state.ledger import Ledger
from pqpf_core.models.description import parse_description

RUN = datetime(2026, 12, 21, 6, tzinfo=UTC)


def test_ledger_opens_with_the_calibration_that_its_run_began_with(tmp_path):
    with closing(sqlite3.connect(tmp_path / "ledger.sqlite")) as database:
        database.executescript((Path(__file__).parent / "v3/ledger.sql").read_text())
    with closing(Ledger(tmp_path)) as ledger:
        (record,), snapshot = ledger.published(RUN), ledger.snapshot(RunRange(RUN, RUN))
    assert record.method == snapshot.leads[RUN, 1, 1].made_by == "regression"
    assert snapshot.run_calibrations == {(RUN, 1): record.calibration.name}


def test_description_of_weights_with_a_tail_opens():
    about = parse_description("sample", {"pqpf": (Path(__file__).parent / "v3/weights.json").read_text()})
    assert (about.tail.mixture_mm, about.unproven([5, 25])) == ((0.25, 11.5, 21.5), (25,))

"""Of the formats that have a second version. The sample is simulated; never edit it."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

from daemon.service.ledger import Ledger

RUN = datetime(2026, 12, 21, 12, tzinfo=UTC)


def test_ledger_opens_with_its_products_and_what_it_has_yet_to_announce(tmp_path):
    with closing(sqlite3.connect(tmp_path / "ledger.sqlite")) as database:
        database.executescript((Path(__file__).parent / "v2/ledger.sql").read_text())
    with closing(Ledger(tmp_path)) as ledger:
        (record,) = ledger.published(RUN)
        assert ledger.unannounced("webhook", RUN) == RUN
    assert (record.percentiles, record.mean) == ((10, 50, 90), True)
    assert [Path(file.key).suffix for file in record.products] == [".grib2", ".idx", ".nc"]

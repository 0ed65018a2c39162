from contextlib import closing

import pytest

from daemon.state.ledger import Ledger
from tests.support.sites import PAST


def test_change_to_several_parts_is_undone_whole_if_it_fails_halfway(tmp_path):
    def channels():
        yield "webhook"
        raise OSError("the disk is full")

    with closing(Ledger(tmp_path)) as ledger:
        with pytest.raises(OSError, match="full"):
            ledger.announcements.note_complete(PAST, channels(), PAST)
        ledger.facts.note("written afterwards", PAST)
    with closing(Ledger(tmp_path)) as ledger:
        assert ledger.facts.milestone("complete run") is None
        assert ledger.announcements.oldest_unsent("webhook", PAST) is None
        assert ledger.facts.time("written afterwards") == PAST

"""The ledger's single values, by name: times, settings and versioned documents."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from typing import TypeVar

from daemon.state.database import Database
from pqpf_core.formats.blob import Blob
from pqpf_core.storage.documents import DamagedDocumentError, Document

AnyDocument = TypeVar("AnyDocument", bound=Document)

Milestone = str
"""`first start`, `takeover`, `product` or `complete run`; or the name of a feed, for its newest arrival."""


class Facts:
    def __init__(self, database: Database) -> None:
        self._db = database

    def text(self, name: str) -> str | None:
        return next((value for (value,) in self._db.query("SELECT value FROM facts WHERE name = ?", name)), None)

    def time(self, name: str) -> datetime | None:
        known = self.text(name)
        return None if known is None else datetime.fromisoformat(known)

    def document(self, kind: type[AnyDocument]) -> AnyDocument | None:
        """The fact is named for its format. None if there is none, or a damaged one, which the service replaces."""
        with suppress(DamagedDocumentError):
            if (stored := self.text(kind.FORMAT.kind)) is not None:
                return kind.parse(Blob("the ledger", stored.encode()))
        return None

    def note(self, name: str, value: str | datetime) -> None:
        self.note_together({name: value.isoformat() if isinstance(value, datetime) else value})

    def note_together(self, values: Mapping[str, str]) -> None:
        with self._db.transaction():
            for name, value in values.items():
                self._db.query("REPLACE INTO facts VALUES (?, ?)", name, value)

    def milestone(self, milestone: Milestone) -> datetime | None:
        return self.time(f"time of {milestone}")

    def note_milestone(self, milestone: Milestone, time: datetime) -> None:
        self.note(f"time of {milestone}", time)

    def newest_observation(self) -> datetime | None:
        """The valid time of the newest hour that has been seen, with its quality index if one is configured."""
        return self.time("newest observation")

    def note_newest_observation(self, valid_time: datetime) -> None:
        self.note("newest observation", valid_time)

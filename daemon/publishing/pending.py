"""The record of a product that is being stored, by which a successor adopts a file that no manifest lists yet."""

from contextlib import suppress
from datetime import datetime

from daemon.publishing.lease import CLAIMS
from pqpf_core.errors import InputError
from pqpf_core.formats.blob import Blob
from pqpf_core.products.manifest import LeadRecord
from pqpf_core.storage.aws import RefusalError
from pqpf_core.storage.documents import Document, Format
from pqpf_core.storage.store import Store


class _Pending(Document):
    FORMAT = Format("pending product")

    record: LeadRecord


def note_pending(store: Store, run: datetime, record: LeadRecord) -> None:
    """A run has one at most, since its manifest is written after each product."""
    store.write(_key(run), _Pending(record=record).encode())


def find_pending(store: Store, run: datetime) -> LeadRecord | None:
    key = _key(run)
    try:
        return _Pending.parse(Blob(store.name(key), store.read(key))).record if store.stat(key) else None
    except InputError:
        return None


def clear_pending(store: Store, run: datetime) -> None:
    """One that may not be deleted does no harm, since it counts only for a file with its checksum."""
    with suppress(RefusalError):
        store.delete(_key(run))


def _key(run: datetime) -> str:
    return f"{CLAIMS}/{run:%Y%m%dT%H}Z.pending"

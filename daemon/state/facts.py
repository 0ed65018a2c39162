"""Versioned documents that are kept as facts in the ledger."""

from contextlib import suppress
from typing import TypeVar

from daemon.state.ledger import Ledger
from pqpf_core.formats.blob import Blob
from pqpf_core.storage.documents import DamagedDocumentError, Document

AnyDocument = TypeVar("AnyDocument", bound=Document)


def document_in_ledger(kind: type[AnyDocument], ledger: Ledger) -> AnyDocument | None:
    """The fact is named for its format. None if there is none, or a damaged one, which the service replaces."""
    with suppress(DamagedDocumentError):
        if (stored := ledger.fact(kind.FORMAT.kind)) is not None:
            return kind.parse(Blob("the ledger", stored.encode()))
    return None

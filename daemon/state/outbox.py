"""Where products wait between being made and being stored, so that neither a kill nor an outage loses one."""

from collections.abc import Iterable
from pathlib import Path, PurePosixPath

from pqpf_core.errors import StorageError
from pqpf_core.products.manifest import FileRecord, LeadRecord
from pqpf_core.site import file_record
from pqpf_core.state_folder import StateFolder
from pqpf_core.storage.atomic import write_atomically
from pqpf_core.storage.store import Store


class Outbox:
    def __init__(self, state: Path) -> None:
        self._folder = StateFolder(state).outbox

    def put(self, key: str, data: bytes) -> FileRecord:
        record = file_record(key, data)
        write_atomically(self._path(record), data)
        return record

    def deliver(self, record: LeadRecord, store: Store) -> bool:
        """Store a lead's files. False if the outbox no longer has them intact."""
        for file in record.products:
            try:
                data = self._path(file).read_bytes()
            except FileNotFoundError:
                return False
            except OSError as error:
                raise StorageError(f"{error.filename}: cannot be read: {error.strerror}") from None
            if file_record(file.key, data) != file:
                return False
            store_if_different(store, file.key, data)
        return True

    def discard(self, record: LeadRecord) -> None:
        for file in record.products:
            self._path(file).unlink(missing_ok=True)

    def keep_only(self, records: Iterable[LeadRecord]) -> None:
        """Remove what an earlier process made but never got into the ledger."""
        wanted = {self._path(file) for record in records for file in record.products}
        for path in set(self._folder.glob("*")) - wanted:
            path.unlink(missing_ok=True)

    def _path(self, file: FileRecord) -> Path:
        """The key without the run's two folders. A Zarr shard's own name would not be unique."""
        return self._folder / "_".join(PurePosixPath(file.key).parts[2:])


def store_if_different(store: Store, key: str, data: bytes) -> None:
    """Leave an identical object alone, since whoever watches the products would take it for news."""
    present = store.stat(key)
    if present is None or present.size != len(data) or store.read(key) != data:
        store.tidy(key.rpartition("/")[0])
        # A writer that was frozen here must not land on a successor's work. A refusal takes it past its guard again.
        if not store.replace(key, data, present):
            store.write(key, data)

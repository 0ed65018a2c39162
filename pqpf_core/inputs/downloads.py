"""What has lately been fetched from a bucket, kept on disk so that totals and scores need not fetch it again."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import numpy as np

from pqpf_core.errors import NewerFormatError, StorageError
from pqpf_core.formats.blob import Blob
from pqpf_core.inputs.fetching import LARGE_BYTES, Excerpt
from pqpf_core.storage.arrays_on_disk import encode_arrays, load_arrays, save_encoded
from pqpf_core.storage.room import Disk
from pqpf_core.storage.source import Arrival
from pqpf_core.storage.store import Store
from pqpf_core.times import utc_now


@dataclass(frozen=True)
class Downloads:
    """The very bytes, since that costs a forecast no time, and a region's total needs the model's whole grid."""

    folder: Path
    disk: Disk
    kept_for: timedelta | None
    """After a file's valid time. None for a site that reads nothing twice."""

    def get(self, store: Store, file: Arrival, purpose: object, download: Callable[[], Blob]) -> Blob:
        """`purpose` tells apart the different parts that may be fetched of one file."""
        valid_time, name = file.times.valid, store.name(file.key)
        if not (store.is_remote and self.kept_for and valid_time and valid_time > utc_now() - self.kept_for):
            return download()
        digest = hashlib.sha256(repr((name, file.version, purpose)).encode()).hexdigest()[:24]
        path = self.folder / f"{valid_time:%Y%m%d%H}" / f"{digest}.npz"
        with suppress(StorageError, NewerFormatError):
            if found := load_arrays(path):
                data, ranges = found[1]["bytes"].tobytes(), tuple(map(tuple, found[0]["ranges"]))
                return Excerpt(name, data, ranges) if ranges else Blob(name, data)
        blob = download()
        if len(blob.data) < LARGE_BYTES:
            self._save(path, blob)
        return blob

    def _save(self, path: Path, blob: Blob) -> None:
        about = {"ranges": blob.ranges if isinstance(blob, Excerpt) else ()}
        encoded = encode_arrays(about, {"bytes": np.frombuffer(blob.data, np.uint8)}, compress=False)
        # Without room, it is fetched again.
        with suppress(StorageError, NewerFormatError), self.disk.sparing_reserve():
            save_encoded(path, encoded)

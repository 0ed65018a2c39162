"""An eager customer, who reads every version of every product and notes what should never be seen."""

import json
import threading
from contextlib import contextmanager, suppress

import google_crc32c
from numcodecs.zstd import Zstd

from daemon.publishing.lease import CLAIMS
from pqpf_core import PqpfError
from pqpf_core.formats.blob import Blob
from pqpf_core.formats.framing import split_messages
from pqpf_core.formats.handle import opened
from pqpf_core.products.writing.grib import PROCESS_IDS

_METHODS = {number: method for method, number in PROCESS_IDS.items()}


class Customer:
    def __init__(self, products):
        self._products, self._lock, self._best_methods = products, threading.Lock(), {}
        self.seen, self.partial, self.downgraded = {}, [], []

    def listing(self):
        return [entry for entry in self._products.list([""]) if not entry.key.startswith(CLAIMS)]

    @contextmanager
    def watching(self, on_new_version):
        is_over = threading.Event()

        def watch():
            while not is_over.wait(0.25 if self._products.is_remote else 0.005):
                with self._lock, suppress(PqpfError):
                    for entry in self.listing():
                        if (entry.key, entry.version) not in self.seen and not entry.key.endswith(".pqpf-part"):
                            self._read(entry)
                            on_new_version(entry.key)

        (thread := threading.Thread(target=watch)).start()
        try:
            yield
        finally:
            is_over.set()
            thread.join()

    def delete(self, keys):
        """Any method may make a lost product again."""
        with self._lock:
            for key in keys:
                self._products.delete(key)
                self._best_methods.pop(key, None)

    def _read(self, entry):
        data = self.seen[entry.key, entry.version] = self._products.read(entry.key)
        if not _is_whole(entry.key, data):
            self.partial.append(entry.key)
        elif entry.key.endswith(".grib2"):
            with opened(entry.key, data) as message:
                method = _METHODS[message.integer("generatingProcessIdentifier")]
            if self._best_methods.get(entry.key, method).outranks(method):
                self.downgraded.append(entry.key)
            self._best_methods[entry.key] = method


def _is_whole(key, data):
    if "probability/c." in key:
        index_of_two_tiles, checksum = data[-36:-4], data[-4:]
        return google_crc32c.value(index_of_two_tiles) == int.from_bytes(checksum, "little")
    if ".zarr/" in key and not key.endswith(".json"):
        return bool(Zstd().decode(data))
    if key.endswith(".idx"):
        return data.count(b"\n") == 6
    try:
        return bool(json.loads(data)) if key.endswith(".json") else len(list(split_messages(Blob(key, data)))) == 6
    except (PqpfError, ValueError):
        return False

"""A folder as a store."""

import errno
import os
import stat
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import structlog

from pqpf_core.errors import MissingInputError, NoFolderError, OutageError, StorageError, UnreadableInputError
from pqpf_core.formats.limits import check_file_size
from pqpf_core.storage.atomic import remove_unfinished, write_atomically
from pqpf_core.storage.store import Entry, check_key

log = structlog.get_logger()

_MAX_DEPTH = 8
"""Links are followed, since archives are often stitched together from them; this ends a loop."""

_LOST_SHARE = (errno.ESTALE, errno.ENOTCONN, errno.ETIMEDOUT, errno.EHOSTDOWN, errno.EHOSTUNREACH)

_VAST_NAMES = 10_000
_TICK_SECONDS, _TRUSTED_SECONDS = 2, 300


class LocalStore:
    is_remote = False

    def __init__(self, root: Path) -> None:
        self.root, self._folder = root, str(root / "_").removesuffix("_")
        self._closed_folders: set[str] = set()
        self._vast_folders: dict[str, tuple[object, Sequence[str]]] = {}

    def name(self, key: str) -> str:
        return str(self.root / key)

    def list(self, prefixes: Sequence[str]) -> Iterator[Entry]:
        # An unmounted share must not look like a folder that was emptied.
        if not self.root.is_dir():
            raise NoFolderError(f"{self.root}: no such folder")
        starts = defaultdict(list)
        for prefix in prefixes:
            folder, slash, start = prefix.rpartition("/")
            starts[folder + slash].append(start)
        for folder, names in starts.items():
            yield from self._walk(folder, tuple(names), _MAX_DEPTH)

    def _walk(self, folder: str, starts: tuple[str, ...], depth: int) -> Iterator[Entry]:
        try:
            names = self._names(folder, starts)
        except (FileNotFoundError, NotADirectoryError):
            return
        except OSError as error:
            problem = f"{self.root / folder}: cannot be listed: {error.strerror}"
            if not (folder and isinstance(error, PermissionError)):
                raise StorageError(problem) from None
            # One closed folder must not hide all the others.
            if folder not in self._closed_folders:
                self._closed_folders.add(folder)
                log.warning("passing over a folder", error=problem)
            return
        for name in sorted(names, reverse=True):
            status = self._status(folder + name)
            if status and stat.S_ISREG(status.st_mode):
                yield _entry(folder + name, status)
            elif status and stat.S_ISDIR(status.st_mode) and depth:
                yield from self._walk(f"{folder}{name}/", ("",), depth - 1)

    def _names(self, folder: str, starts: tuple[str, ...]) -> Sequence[str]:
        """A vast folder is read again only once it has changed, or now and then in case its time cannot be trusted."""
        status = (self.root / folder).stat()
        stamp = starts, status.st_ino, status.st_ctime_ns, status.st_mtime_ns, time.monotonic() // _TRUSTED_SECONDS
        if (known := self._vast_folders.get(folder)) and known[0] == stamp:
            return known[1]
        # A change within the same tick of the file system's clock would leave the stamp as it is.
        has_settled = time.time() - status.st_mtime > _TICK_SECONDS
        everything = os.listdir(self.root / folder)  # noqa: PTH208
        names = [name for name in everything if name.startswith(starts)]
        if has_settled and len(everything) > _VAST_NAMES:
            self._vast_folders = {folder: (stamp, names)}
        return names

    def _status(self, key: str) -> os.stat_result | None:
        try:
            return os.stat(f"{self.root}/{key}")  # noqa: PTH116 - a Path for each file would double a listing's cost
        except OSError:
            return None

    def stat(self, key: str) -> Entry | None:
        status = self._status(check_key(key))
        return _entry(key, status) if status and stat.S_ISREG(status.st_mode) else None

    def read(self, key: str, start: int = 0, stop: int | None = None) -> bytes:
        # Making a Path would take longer than reading one tile of a shard.
        name = self._folder + check_key(key)
        try:
            with open(name, "rb") as file:  # noqa: PTH123
                size = (os.fstat(file.fileno()).st_size if stop is None else stop) - start
                check_file_size(name, size)
                file.seek(start)
                return file.read(max(size, 0))
        except FileNotFoundError:
            raise MissingInputError(name, "no such file") from None
        except (PermissionError, IsADirectoryError) as error:
            raise UnreadableInputError.because(name, error.strerror) from None
        except OSError as error:
            kind = OutageError if error.errno in _LOST_SHARE else StorageError
            raise kind(f"{name}: cannot be read: {error.strerror}") from None

    def write(self, key: str, data: bytes) -> None:
        write_atomically(self.root / check_key(key), data)

    def replace(self, key: str, data: bytes, seen: Entry | None) -> bool:
        return write_atomically(self.root / check_key(key), data, only_if=lambda: self.stat(key) == seen)

    def delete(self, key: str) -> None:
        try:
            (self.root / check_key(key)).unlink(missing_ok=True)
        except OSError as error:
            raise StorageError(f"{self.name(key)}: cannot be deleted: {error.strerror}") from None
        # As in a bucket, a folder goes with its last file.
        with suppress(OSError):
            for folder in Path(key).parents[:-1]:
                (self.root / folder).rmdir()

    def tidy(self, folder: str) -> None:
        remove_unfinished(self.root / (folder and check_key(folder)))


def _entry(key: str, status: os.stat_result) -> Entry:
    # The change time catches a copy that keeps both the size and the modification time.
    return Entry(key, status.st_size, f"{status.st_size}-{status.st_mtime_ns}-{status.st_ctime_ns}")

"""Taking a backup. It needs no lock: pqpf replaces files whole, and they are copied in the order of `backed_up`."""

import hashlib
import os
import stat
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

from daemon.backup.contents import CONTENTS_NAME, Contents, Member
from daemon.state.database import ledger_bytes, refuse_unfinished_restore
from pqpf_core.config.schema import Config
from pqpf_core.errors import ConfigError, StorageError, UnreadableInputError
from pqpf_core.state_folder import StateFolder
from pqpf_core.storage.atomic import sync_folder


def back_up(config: Config, out: Path, now: datetime) -> Contents:
    """`out` appears whole or not at all."""
    paths = config.paths
    refuse_unfinished_restore(paths)
    if out.exists():
        raise ConfigError(f"{out}: exists already; give a new file's name")
    if any(out.resolve().is_relative_to(part.resolve()) for part in paths.backed_up):
        raise ConfigError(f"{out}: lies in a folder that is backed up; give a file outside {config.state}")
    if not (sizes := list(_sizes(paths))):
        raise ConfigError(f"{config.state}: holds nothing to back up")
    if config.disk.holds(out):
        config.disk.require(sum(sizes), "the backup")
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".pqpf-backup-", dir=out.parent) as folder:
            contents = _write(part := Path(folder, "part"), paths, now)
            part.rename(out)
    except OSError as error:
        raise StorageError(f"{out}: cannot be written: {error.strerror}") from None
    sync_folder(out.parent)
    return contents


def _write(target: Path, paths: StateFolder, now: datetime) -> Contents:
    with target.open("wb") as file:
        with zipfile.ZipFile(file, "w") as archive:
            members = tuple(filter(None, (_add(archive, paths, path) for path in _files(paths))))
            contents = Contents(pqpf_version=version("pqpf"), created=now, members=members)
            archive.writestr(CONTENTS_NAME, contents.encode(), zipfile.ZIP_DEFLATED)
        file.flush()
        os.fsync(file.fileno())
    return contents


def _add(archive: zipfile.ZipFile, paths: StateFolder, path: Path) -> Member | None:
    """None for a file that has been deleted since it was listed."""
    try:
        status = path.stat()
        data = ledger_bytes(path) if path == paths.ledger else path.read_bytes()
    except FileNotFoundError:
        return None
    except OSError as error:
        raise UnreadableInputError.because(str(path), error.strerror) from None
    key = path.relative_to(paths.root).as_posix()
    # Nearly all the other bytes are compressed already, or are weights.
    archive.writestr(key, data, zipfile.ZIP_DEFLATED if path == paths.ledger else zipfile.ZIP_STORED)
    return Member(
        key=key,
        size=len(data),
        sha256=hashlib.sha256(data).hexdigest(),
        modified_ns=status.st_mtime_ns,
        is_read_only=not status.st_mode & stat.S_IWUSR,
    )


def _sizes(paths: StateFolder) -> Iterator[int]:
    for path in _files(paths):
        with suppress(FileNotFoundError):
            yield path.stat().st_size


def _files(paths: StateFolder) -> Iterator[Path]:
    """Lazily, and a folder's files before its folders, so `serving.json` is read before its versions are listed."""
    for part in paths.backed_up:
        if part.is_symlink() and not part.exists():
            raise UnreadableInputError.because(str(part), "it is a link to nothing")
        if part.is_file():
            yield part
            continue
        for folder, folders, names in os.walk(part, onerror=_refuse_unless_gone, followlinks=True):
            folders[:] = _without_hidden(folders)
            yield from (Path(folder, name) for name in _without_hidden(names))


def _without_hidden(names: list[str]) -> list[str]:
    """Those are locks, and what is still being written."""
    return sorted(name for name in names if not name.startswith("."))


def _refuse_unless_gone(error: OSError) -> None:
    if not isinstance(error, FileNotFoundError):
        raise UnreadableInputError.because(error.filename, error.strerror)

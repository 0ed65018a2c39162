"""Putting a backup back. All of it is unpacked and checked before anything in `state` is touched."""

import hashlib
import os
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from daemon.backup.contents import CONTENTS_NAME, Contents, Member
from daemon.state.database import SCHEMA_VERSION, connect
from pqpf_core.config.schema import Config
from pqpf_core.errors import InputError
from pqpf_core.formats.blob import Blob
from pqpf_core.state_folder import StateFolder
from pqpf_core.storage.atomic import sync_folder, write_atomically
from pqpf_core.storage.locks import exclusive

_DROP_PENDING_WORK = """
    BEGIN;
    UPDATE announcements SET is_sent = 1;
    UPDATE runs SET manifest_due = 0;
    UPDATE leads SET made_serial = iif(published IS NULL, NULL, 0), staged = NULL WHERE staged IS NOT NULL;
    UPDATE leads SET made_serial = 0, withdrawn = NULL WHERE withdrawn IS NOT NULL AND published IS NOT NULL;
    COMMIT;
"""
"""The service went on after the backup, so doing this now would repeat a notification or undo a newer product.

The planner looks at those products again, since serial 0 is older than any delivery.
"""


@dataclass(frozen=True)
class Restored:
    contents: Contents
    replaced: Path | None
    """The folder with what the state held before, if it held anything."""
    unannounced_runs: list[datetime]
    """Their notifications were pending at the backup, and will not be sent."""


def restore(config: Config, backup: Path, now: datetime) -> Restored:
    paths, unpacked = config.paths, StateFolder(config.paths.unpacked_backup)
    with backup.open("rb") as file, ExitStack() as stack:
        with _refusing_damage(backup):
            archive = zipfile.ZipFile(file)
            contents = Contents.parse(Blob(str(backup), archive.read(CONTENTS_NAME)))
        stack.enter_context(exclusive(paths.service_lock, "service"))
        stack.enter_context(exclusive(paths.training_lock, "training"))
        stack.enter_context(exclusive(paths.calibration_lock, "calibration"))
        stack.enter_context(exclusive(paths.steps_lock, "step"))
        shutil.rmtree(unpacked.root, ignore_errors=True)
        stack.callback(shutil.rmtree, unpacked.root, ignore_errors=True)
        config.disk.require(contents.size, "the restore")
        for member in contents.members:
            with _refusing_damage(backup):
                path, data = _place_of(member, unpacked), _read(archive, member)
            write_atomically(path, data)
            os.utime(path, ns=(member.modified_ns, member.modified_ns))
            if member.is_read_only:
                path.chmod(0o444)
        unannounced_runs = _drop_pending_work(unpacked.ledger, backup)
        return Restored(contents, _put_in_place(unpacked, paths, now), unannounced_runs)


@contextmanager
def _refusing_damage(backup: Path) -> Iterator[None]:
    """`zipfile` has no one error for it: a flipped bit may claim encryption, or a place before the file's start."""
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, RuntimeError, OSError) as error:
        raise InputError(str(backup), f"is not a whole backup: {error}; nothing was restored") from None


def _place_of(member: Member, paths: StateFolder) -> Path:
    path = paths.root / member.key
    if ".." in Path(member.key).parts or not any(map(path.is_relative_to, paths.backed_up)):
        raise ValueError(f"{member.key} is not among the paths that this release backs up")
    return path


def _read(archive: zipfile.ZipFile, member: Member) -> bytes:
    data = archive.read(member.key)
    if hashlib.sha256(data).hexdigest() != member.sha256:
        raise ValueError(f"{member.key} does not have its checksum")
    return data


def _drop_pending_work(ledger: Path, backup: Path) -> list[datetime]:
    """Returns the runs that were still to be announced."""
    if not ledger.exists():
        return []
    try:
        connection = connect(ledger)
    except InputError as error:
        raise InputError(f"the ledger in {backup}", error.cause) from None
    with closing(connection):
        runs = connection.execute("SELECT DISTINCT init FROM announcements WHERE NOT is_sent ORDER BY init").fetchall()
        connection.executescript(_DROP_PENDING_WORK)
    return [datetime.fromtimestamp(init, UTC) for (init,) in runs]


def _put_in_place(unpacked: StateFolder, paths: StateFolder, now: datetime) -> Path | None:
    """Returns where the present files went. Between the first move and the last, the ledger refuses to open."""
    incoming, replaced = _movable(unpacked), None
    write_atomically(paths.unfinished_restore, b"")
    if present := _movable(paths):
        paths.replaced_by_restores.mkdir(exist_ok=True)
        replaced = Path(tempfile.mkdtemp(prefix=f"{now:%Y%m%dT%H%M%S}Z-", dir=paths.replaced_by_restores))
        _move(present, paths.root, replaced)
    _move(incoming, unpacked.root, paths.root)
    paths.unfinished_restore.unlink()
    return replaced


def _movable(paths: StateFolder) -> list[Path]:
    """All that a restore replaces. The folders themselves stay, since they may be mounts or links to another disk."""
    earlier_ledgers = map(paths.ledger_before_migration, range(SCHEMA_VERSION))
    parts = [*paths.backed_up, paths.ledger_log, paths.ledger_log_index, *earlier_ledgers, paths.outbox]
    return [path for part in parts if part.exists() for path in (part.iterdir() if part.is_dir() else [part])]


def _move(entries: list[Path], old_root: Path, new_root: Path) -> None:
    for entry in entries:
        target = new_root / entry.relative_to(old_root)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(entry, target)
        sync_folder(target.parent)

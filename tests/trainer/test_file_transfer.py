from contextlib import nullcontext

import pytest

from pqpf_core import ConfigError
from pqpf_core.errors import StorageError
from pqpf_core.storage.atomic import write_atomically
from pqpf_core.storage.local import LocalStore
from trainer.file_transfer import FileTransfer


@pytest.fixture
def transfer(tmp_path):
    """As a worker has it: without the token."""
    return FileTransfer(LocalStore(tmp_path / "share"), tmp_path / "state/.token")


def sent_and_then_changed(transfer, path):
    write_atomically(path, b"sent")
    checksums = transfer.send([path, path.with_name("absent")])
    for each in checksums:
        each.write_text("other")
    return checksums


def test_workers_copies_are_replaced_and_removed_and_an_altered_object_is_refused(transfer, tmp_path):
    transfer.deliver({})
    sent = sent_and_then_changed(transfer, path := tmp_path / "state/cache/case")
    transfer.deliver(sent)
    assert [each.read_bytes() for each in path.parent.iterdir()] == [b"sent"]

    path.unlink()
    next(tmp_path.glob("share/*/*")).write_text("seen")
    with pytest.raises(StorageError, match="is not the case that was sent"):
        transfer.deliver(sent)


@pytest.mark.parametrize(
    ("folder", "refusal"), [("state", "another state"), ("pinned", "another file"), ("state", None)]
)
def test_worker_never_touches_files_that_are_not_its_copies(transfer, tmp_path, folder, refusal):
    sent = sent_and_then_changed(transfer, tmp_path / folder / "weights")
    if refusal is None:
        transfer.token.touch()
    with pytest.raises(ConfigError, match=refusal) if refusal else nullcontext():
        transfer.deliver(sent)
    assert [path.read_text() for path in sent] == ["other", "other"]

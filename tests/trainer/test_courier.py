from contextlib import nullcontext

import pytest

from pqpf_core import ConfigError
from pqpf_core.errors import StorageError
from pqpf_core.storage.atomic import write_atomically
from pqpf_core.storage.local import LocalStore
from trainer.courier import Courier


@pytest.fixture
def courier(tmp_path):
    """As a worker has it: without the token."""
    return Courier(LocalStore(tmp_path / "share"), tmp_path / "state/.token")


def sent_and_then_changed(courier, path):
    write_atomically(path, b"sent")
    consignment = courier.send([path, path.with_name("absent")])
    for each in consignment:
        each.write_text("other")
    return consignment


def test_workers_copies_are_replaced_and_removed_and_an_altered_object_is_refused(courier, tmp_path):
    courier.deliver({})
    sent = sent_and_then_changed(courier, path := tmp_path / "state/cache/case")
    courier.deliver(sent)
    assert [each.read_bytes() for each in path.parent.iterdir()] == [b"sent"]

    path.unlink()
    next(tmp_path.glob("share/*/*")).write_text("seen")
    with pytest.raises(StorageError, match="is not the case that was sent"):
        courier.deliver(sent)


@pytest.mark.parametrize(
    ("folder", "refusal"), [("state", "another state"), ("pinned", "another file"), ("state", None)]
)
def test_worker_never_touches_files_that_are_not_its_copies(courier, tmp_path, folder, refusal):
    sent = sent_and_then_changed(courier, tmp_path / folder / "weights")
    if refusal is None:
        courier.token.touch()
    with pytest.raises(ConfigError, match=refusal) if refusal else nullcontext():
        courier.deliver(sent)
    assert [path.read_text() for path in sent] == ["other", "other"]

"""Each versioned document is stored in the layout that was released, and tells damaged from newer and absent."""

from datetime import UTC, datetime

import pytest

from pqpf_core.errors import MissingInputError, NewerFormatError
from pqpf_core.formats.blob import Blob
from pqpf_core.models.calibration import Calibration
from pqpf_core.models.card import Days
from pqpf_core.models.registry import Registry
from pqpf_core.products.manifest import Latest
from pqpf_core.storage.documents import DamagedDocumentError
from trainer.attempts import Attempt
from trainer.workspace import Decisions

TIME = datetime(2025, 6, 1, tzinfo=UTC)
LATEST = Latest(init_time=TIME, manifest="key")


@pytest.mark.parametrize(
    ("document", "stored"),
    [
        (LATEST, '{\n "format_version": 1,\n "init_time": "2025-06-01T00:00:00Z",\n "manifest": "key"\n}\n'),
        (
            Attempt(month="2025-06", outcome="started", at=TIME),
            '{\n "format_version": 1,\n "month": "2025-06",\n "outcome": "started",\n "at": "2025-06-01T00:00:00Z",\n'
            ' "version": null,\n "reason": null\n}',
        ),
        (
            Decisions(days=Days(training=(TIME.date(),), validation=(), test=())),
            '{"format_version":1,"days":{"training":["2025-06-01"],"validation":[],"test":[]},'
            '"version":null,"compressed":null,"promotions":[]}',
        ),
    ],
)
def test_document_has_the_released_bytes(document, stored, tmp_path):
    document.write(path := tmp_path / "document.json")
    assert (path.read_text(), type(document).read(path)) == (stored, document)


def test_pointer_of_the_registry_has_the_released_bytes(weights_file, tmp_path):
    Registry(tmp_path).add("first", weights_file.parent)
    stored = '{\n "format_version": 1,\n "promotions": [],\n "used_names": [\n  "first"\n ]\n}'
    assert (tmp_path / "models/serving.json").read_text() == stored


@pytest.mark.parametrize("data", [b"", b"\xff\x00\x81", b"[]", b"null", b'{"format_version": "x"}', b'{"manifest": 1}'])
def test_damaged_document_is_named_and_may_be_replaced(data, tmp_path):
    (path := tmp_path / "latest.json").write_bytes(data)
    with pytest.raises(DamagedDocumentError, match=r"latest\.json: is not a pqpf manifest"):
        Latest.read(path)
    assert Latest.read_if_sound(path) is None
    LATEST.write(path)
    assert Latest.read(path) == LATEST


def test_newer_document_is_neither_read_nor_replaced(tmp_path):
    (path := tmp_path / "latest.json").write_text(newer := '{"format_version": 2}')
    for attempt in (Latest.read, Latest.read_if_sound, LATEST.write):
        with pytest.raises(NewerFormatError, match="manifest format 2, newer than 1"):
            attempt(path)
    assert path.read_text() == newer


def test_absent_document_is_not_taken_for_a_damaged_one(tmp_path):
    with pytest.raises(MissingInputError):
        Latest.read(tmp_path / "latest.json")
    assert Latest.read_if_sound(tmp_path / "latest.json") is None


def test_calibration_must_state_its_version(calibration_file):
    without = Calibration.read(calibration_file).model_dump_json(exclude={"format_version"})
    with pytest.raises(DamagedDocumentError, match="states no format_version"):
        Calibration.parse(Blob("calibration.json", without.encode()))

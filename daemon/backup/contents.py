"""A backup's format: a ZIP file of paths under `state`, which ends with a list of them."""

from pydantic import AwareDatetime, BaseModel

from pqpf_core.storage.documents import Document, Format

CONTENTS_NAME = "backup.json"


class Member(BaseModel, frozen=True):
    key: str
    """Its path under `state`."""
    size: int
    sha256: str
    modified_ns: int
    is_read_only: bool = False


class Contents(Document):
    FORMAT = Format("backup", if_damaged="is not a whole backup: {problem}", must_state_version=True)

    pqpf_version: str
    created: AwareDatetime
    members: tuple[Member, ...]

    @property
    def size(self) -> int:
        return sum(member.size for member in self.members)

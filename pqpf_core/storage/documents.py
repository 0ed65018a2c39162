"""Loading and saving JSON that states its format's version. A newer release's file is refused, and left as it is."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Self

from pydantic import BaseModel, ValidationError

from pqpf_core.errors import InputError, MissingInputError, NewerFormatError, UnreadableInputError
from pqpf_core.formats.blob import Blob, read_bytes
from pqpf_core.storage.atomic import write_atomically


class DamagedDocumentError(InputError):
    """A file is neither a document of its kind, nor a later release's."""


def refuse_newer(name: str, kind: str, found: int, known: int) -> None:
    if found > known:
        raise NewerFormatError(name, f"has {kind} format {found}, newer than {known}; upgrade pqpf")


@dataclass(frozen=True)
class Format:
    kind: str
    version: int = 1
    """The newest that this release can read."""
    if_damaged: str = "is damaged: {problem}"
    must_state_version: bool = False
    indent: int | None = 1
    ending: bytes = b"\n"


class Document(BaseModel):
    FORMAT: ClassVar[Format]

    format_version: int = 1

    @classmethod
    def parse(cls, blob: Blob) -> Self:
        """Raises `NewerFormatError` or `DamagedDocumentError`."""
        try:
            stated = json.loads(blob.data)
            # Before validating, since a newer layout may look damaged.
            with suppress(KeyError, TypeError):
                refuse_newer(blob.name, cls.FORMAT.kind, stated["format_version"], cls.FORMAT.version)
            document = cls.model_validate(stated)
            if cls.FORMAT.must_state_version and not isinstance(stated.get("format_version"), int | float):
                raise ValueError("it states no format_version")
        except ValueError as error:
            raise DamagedDocumentError(blob.name, cls.FORMAT.if_damaged.format(problem=_problem(error))) from None
        return document

    @classmethod
    def read(cls, path: Path) -> Self:
        return cls.parse(Blob(str(path), read_bytes(path)))

    @classmethod
    def read_if_sound(cls, path: Path) -> Self | None:
        """None if the file is absent or damaged."""
        with suppress(MissingInputError, DamagedDocumentError):
            return cls.read(path)
        return None

    @classmethod
    def refuse_if_newer(cls, path: Path) -> None:
        with suppress(UnreadableInputError):
            cls.read_if_sound(path)

    def encode(self) -> bytes:
        return self.model_dump_json(indent=self.FORMAT.indent).encode() + self.FORMAT.ending

    def write(self, path: Path) -> None:
        self.refuse_if_newer(path)
        write_atomically(path, self.encode())


def _problem(error: ValueError) -> str:
    if not isinstance(error, ValidationError):
        return str(error)
    first = error.errors()[0]
    return f"{'.'.join(map(str, first['loc']))} {first['msg']}".lstrip()

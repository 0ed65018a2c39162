"""A site's model versions, which never change once added, and the pointer to the one that serves."""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pqpf_core.errors import ConfigError, MissingInputError, StorageError, UnreadableInputError
from pqpf_core.models.card import CARD_NAME, Card
from pqpf_core.models.model import Model, open_model
from pqpf_core.state_folder import StateFolder
from pqpf_core.storage.atomic import sync_folder, write_atomically
from pqpf_core.storage.documents import Document, Format
from pqpf_core.storage.locks import exclusive

_NAME = re.compile(r"\w[\w.-]*", re.ASCII)


class _Pointer(Document):
    FORMAT = Format("registry", if_damaged="cannot be read: {problem}", must_state_version=True, ending=b"")

    promotions: list[str]
    used_names: list[str] = []
    """The first release recorded none."""


class Registry:
    """`versions/NAME/` holds a version's files. `serving.json` has the promotions in order, and every name ever used.

    A name is never used twice, since ledgers and manifests know a version by it.
    """

    def __init__(self, state: Path) -> None:
        self._root = StateFolder(state).models
        self._pointer = self._root / "serving.json"

    def folder(self, name: str) -> Path:
        if not _NAME.fullmatch(name):
            raise ConfigError(f"{name!r} cannot name a version; use letters, digits, '.', '-' and '_'")
        return self._root / "versions" / name

    def names(self) -> list[str]:
        folders = (self._root / "versions").glob("*/")
        return sorted(folder.name for folder in folders if _NAME.fullmatch(folder.name))

    def open(self, name: str) -> Model:
        if not self.folder(name).is_dir():
            raise ConfigError(f"there is no version {name!r}; there are: {', '.join(self.names()) or 'none'}")
        self.card(name)
        return open_model(self.folder(name), name)

    def card(self, name: str) -> Card | None:
        """None if the version has none that can be read. A newer release's card is refused, and its version with it."""
        try:
            return Card.read_if_sound(self.folder(name) / CARD_NAME)
        except UnreadableInputError:
            return None

    def free_name(self, wanted: str) -> str:
        taken = self._used_names()
        name, number = wanted, 1
        while name in taken:
            number += 1
            name = f"{wanted}.{number}"
        return name

    def promotions(self) -> list[str]:
        """The versions that have served and were not rolled back; the last one serves now."""
        return self._read_pointer().promotions

    def _used_names(self) -> set[str]:
        pointer = self._read_pointer()
        return {*pointer.promotions, *pointer.used_names, *self.names()}

    def _read_pointer(self) -> _Pointer:
        try:
            return _Pointer.read(self._pointer)
        except MissingInputError:
            return _Pointer(promotions=[])

    def serving(self) -> Model | None:
        promotions = self.promotions()
        return self.open(promotions[-1]) if promotions else None

    def add(self, name: str, files: Path) -> Model:
        """Copy a folder's weights and card in as a new version, which appears whole or not at all."""
        open_model(files)
        with self._locked():
            target = self.folder(name)
            if target.exists() or name in self._used_names():
                raise ConfigError(
                    f"version {name!r} exists or once did, and versions never change; choose another name"
                )
            incoming = target.with_name(".incoming")
            shutil.rmtree(incoming, ignore_errors=True)
            for file in (*sorted(files.glob("*.safetensors")), *files.glob(CARD_NAME)):
                write_atomically(incoming / file.name, file.read_bytes())
                (incoming / file.name).chmod(0o444)
            incoming.rename(target)
            sync_folder(target.parent)
            self._point(self.promotions())
        return self.open(name)

    def promote(self, name: str, *, only_after: list[str] | None = None) -> bool:
        """With `only_after`, do nothing and return False unless the promotions are still these."""
        self.open(name)
        with self._locked():
            promotions = self.promotions()
            if only_after is not None and promotions != only_after:
                return False
            if promotions[-1:] != [name]:
                self._point([*promotions, name])
        return True

    def roll_back(self) -> None:
        """Go back to the last version that served before, and has not been deleted."""
        with self._locked():
            if not (promotions := self.promotions()):
                raise ConfigError("no version serves, so there is nothing to roll back")
            names = self.names()
            earlier = [name for name in promotions[:-1] if name in names]
            if earlier:
                self.open(earlier[-1])
            self._point(earlier)

    def _point(self, promotions: list[str]) -> None:
        _Pointer(promotions=promotions, used_names=sorted(self._used_names())).write(self._pointer)

    @contextmanager
    def _locked(self) -> Iterator[None]:
        try:
            with exclusive(self._root / ".lock", "change to the registry", patience_seconds=120):
                yield
        except OSError as error:
            raise StorageError(f"{error.filename or self._root}: {error.strerror}") from None

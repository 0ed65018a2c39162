"""The one rule for whether something that was made from an hour still holds.

It holds while the files behind the hour are the same or gone. If one has changed, the hour's content decides.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from pqpf_core.errors import GapError
from pqpf_core.storage.source import Arrival

Versions: TypeAlias = Mapping[str, str]
"""Of files, by their keys."""


def versions_of(files: Iterable[Arrival | None]) -> dict[str, str]:
    return {file.key: file.version for file in files if file}


def has_other_files(recorded: Versions, listed: Versions) -> bool:
    return any(recorded.get(key) != version for key, version in listed.items())


@dataclass(frozen=True)
class Stamp:
    """What a window was read from, and what came of it."""

    versions: Versions
    leads_back: int = 0
    """How many leads before the window were looked for, whether or not they were there."""
    sha256: str | None = None
    """Of the content. None if that was not recorded."""

    def renewed(self, listed: Versions, read_again: Callable[[], "Stamp"]) -> "Stamp | None":
        """The stamp to go on with, or None if the window has changed."""
        if not has_other_files(self.versions, listed):
            return self
        if self.sha256 is None:
            return None
        try:
            now = read_again()
        except GapError:
            return None
        return now if now.sha256 == self.sha256 else None

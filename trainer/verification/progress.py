"""How far a verification has got, kept in its output folder so that an interrupted one resumes."""

import hashlib
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import reduce
from itertools import islice
from pathlib import Path

import structlog

from pqpf_core.errors import InputError, NewerFormatError
from pqpf_core.storage.atomic import remove_unfinished
from pqpf_core.storage.locks import exclusive
from trainer.verification.tally import ScoreTally

log = structlog.get_logger()

FOLDER_NAME = ".verify"
_WORK_PER_SAVE = 20
"""The file grows with the period. Working this many times as long as the last save took keeps saving under 5%."""


@dataclass
class ResumePoint:
    """The first `steps` of a verification, which always takes its steps in the same order."""

    tally: ScoreTally
    settings: dict[str, str]
    """What every step depends on, by the name that a message gives it."""
    gaps: list[tuple[str, int | None, str]] = field(default_factory=list)
    """(run in ISO 8601, lead, cause)."""
    steps: int = 0
    inputs_sha256: str = ""
    """Of the descriptions of those steps' files and models."""

    def count_step(self, inputs: str) -> None:
        self.steps, self.inputs_sha256 = self.steps + 1, _chained(self.inputs_sha256, inputs)

    def changes(self, settings: dict[str, str], inputs: Iterable[str]) -> list[str]:
        """What has changed since. Takes from `inputs` no more than the steps that are done."""
        if changed := [name for name in settings if settings[name] != self.settings.get(name)]:
            return changed
        is_same = reduce(_chained, islice(inputs, self.steps), "") == self.inputs_sha256
        return [] if is_same else ["input files, weights or calibrations"]


def _chained(sha256: str, inputs: str) -> str:
    return hashlib.sha256((sha256 + inputs).encode()).hexdigest()


class ProgressFile:
    def __init__(self, path: Path) -> None:
        self.path, self._next_save = path, 0.0
        self.found = self._load() if path.exists() else None

    def save(self, progress: ResumePoint) -> None:
        began = time.monotonic()
        progress.tally.save(self.path, {name: value for name, value in vars(progress).items() if name != "tally"})
        ended = time.monotonic()
        self._next_save = ended + _WORK_PER_SAVE * (ended - began)

    def save_if_due(self, progress: ResumePoint) -> None:
        if time.monotonic() >= self._next_save:
            self.save(progress)

    def _load(self) -> ResumePoint | None:
        try:
            tally, notes = ScoreTally.load(self.path)
            return ResumePoint(tally, **notes)
        except NewerFormatError:
            raise
        except (InputError, TypeError):
            log.warning("starting again, since the saved progress is damaged", file=str(self.path))
            return None


@contextmanager
def keeping_progress(out: Path) -> Iterator[ProgressFile]:
    """One process at a time. The progress is deleted if the block ends without an exception."""
    folder = out / FOLDER_NAME
    with exclusive(folder / "lock", "verification"):
        file = ProgressFile(folder / "progress.npz")
        remove_unfinished(folder)
        yield file
        file.path.unlink(missing_ok=True)

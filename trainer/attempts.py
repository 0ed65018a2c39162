"""What training, calibration and verification leave in the state for `pqpf status` and the viewer."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, TypeVar

import structlog
from pydantic import BaseModel

from pqpf_core.errors import NewerFormatError, StorageError, UnreadableInputError
from pqpf_core.state_folder import StateFolder
from pqpf_core.storage.documents import Document, Format

log = structlog.get_logger()

Progress = Callable[[str], AbstractContextManager[Callable[[float], None]]]
"""Given a step's title, it yields a function to call with the share of the step that is done."""


def no_progress(_: str) -> AbstractContextManager[Callable[[float], None]]:
    return nullcontext(lambda _: None)


class _Note(Document):
    FORMAT = Format("outcome", ending=b"")


Note = TypeVar("Note", bound=_Note)


class Attempt(_Note):
    month: str
    outcome: Literal["started", "promoted", "refused", "failed"]
    at: datetime
    version: str | None = None
    reason: str | None = None


class PeriodOutcome(BaseModel):
    """What came of the fit for hours, or for totals of one length."""

    period_hours: int
    outcome: Literal["accepted", "refused", "failed"]
    name: str | None = None
    reason: str

    def summary(self) -> str:
        return f"{self.period_hours} h totals {self.outcome}: {self.reason}"


class CalibrationAttempt(_Note):
    outcome: Literal["started", "accepted", "refused", "failed"]
    at: datetime
    name: str | None = None
    reason: str | None = None
    totals: list[PeriodOutcome] = []
    problems: tuple[str, ...] = ()
    """The faults of the feeds that the screen found in the newest hour."""


def record_attempt(
    state: Path, month: datetime, outcome: str, reason: str | None = None, version: str | None = None
) -> Attempt:
    about = {"month": f"{month:%Y-%m}", "outcome": outcome, "version": version, "reason": reason}
    return _write(StateFolder(state).last_training, Attempt.model_validate(about | {"at": datetime.now(UTC)}))


def record_calibration(
    state: Path,
    outcome: str,
    reason: str | None = None,
    name: str | None = None,
    totals: Sequence[PeriodOutcome] = (),
    *,
    problems: Sequence[str] | None = None,
) -> CalibrationAttempt:
    """Without `problems`, the last ones stand."""
    if problems is None:
        problems = last.problems if (last := last_calibration(state)) else ()
    about = {
        "outcome": outcome,
        "at": datetime.now(UTC),
        "name": name,
        "reason": reason,
        "totals": totals,
        "problems": problems,
    }
    return _write(StateFolder(state).last_calibration, CalibrationAttempt.model_validate(about))


def last_attempt(state: Path) -> Attempt | None:
    return _read(StateFolder(state).last_training, Attempt)


def last_calibration(state: Path) -> CalibrationAttempt | None:
    return _read(StateFolder(state).last_calibration, CalibrationAttempt)


def _write(path: Path, note: Note) -> Note:
    # On a full disk the failure itself matters more than the note of it.
    with suppress(StorageError, NewerFormatError):
        note.write(path)
    return note


def _read(path: Path, kind: type[Note]) -> Note | None:
    try:
        return kind.read_if_sound(path)
    except NewerFormatError as error:
        log.warning("the last outcome cannot be shown", error=str(error))
        return None
    except UnreadableInputError:
        return None

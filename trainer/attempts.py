"""What training, calibration and verification leave in the state for `pqpf status` and the viewer."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, TypeVar

import structlog
from pydantic import BaseModel, ValidationError

from pqpf_core.errors import NewerFormatError, StorageError
from pqpf_core.state_folder import StateFolder
from pqpf_core.storage.atomic import write_atomically
from pqpf_core.storage.versions import refuse_newer_json

log = structlog.get_logger()

FORMAT_VERSION = 1

Progress = Callable[[str], AbstractContextManager[Callable[[float], None]]]
"""Given a step's title, it yields a function to call with the share of the step that is done."""

Note = TypeVar("Note", bound=BaseModel)


class Attempt(BaseModel):
    format_version: int = FORMAT_VERSION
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


class CalibrationAttempt(BaseModel):
    format_version: int = FORMAT_VERSION
    outcome: Literal["started", "accepted", "refused", "failed"]
    at: datetime
    name: str | None = None
    reason: str | None = None
    totals: list[PeriodOutcome] = []


def record_attempt(
    state: Path, month: datetime, outcome: str, reason: str | None = None, version: str | None = None
) -> Attempt:
    about = {"month": f"{month:%Y-%m}", "outcome": outcome, "version": version, "reason": reason}
    return _write(StateFolder(state).last_training, Attempt.model_validate(about | {"at": datetime.now(UTC)}))


def record_calibration(
    state: Path, outcome: str, reason: str | None = None, name: str | None = None, totals: Sequence[PeriodOutcome] = ()
) -> CalibrationAttempt:
    about = {"outcome": outcome, "at": datetime.now(UTC), "name": name, "reason": reason, "totals": totals}
    return _write(StateFolder(state).last_calibration, CalibrationAttempt.model_validate(about))


def last_attempt(state: Path) -> Attempt | None:
    return _read(StateFolder(state).last_training, Attempt)


def last_calibration(state: Path) -> CalibrationAttempt | None:
    return _read(StateFolder(state).last_calibration, CalibrationAttempt)


def _write(path: Path, note: Note) -> Note:
    # On a full disk the failure itself matters more than the note of it.
    with suppress(StorageError, NewerFormatError):
        with suppress(OSError):
            refuse_newer_json(str(path), "outcome", path.read_bytes(), FORMAT_VERSION)
        write_atomically(path, note.model_dump_json(indent=1).encode())
    return note


def _read(path: Path, kind: type[Note]) -> Note | None:
    try:
        refuse_newer_json(str(path), "outcome", data := path.read_bytes(), FORMAT_VERSION)
        return kind.model_validate_json(data)
    except NewerFormatError as error:
        log.warning("the last outcome cannot be shown", error=str(error))
        return None
    except (OSError, ValidationError):
        return None

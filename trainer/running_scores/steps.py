"""When a method was benched for losing to its fallback, and when it came back."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Literal

from pydantic import AwareDatetime, BaseModel

from pqpf_core.errors import MissingInputError
from pqpf_core.forecast import Method
from pqpf_core.state_folder import StateFolder
from pqpf_core.storage.documents import Document, Format
from pqpf_core.storage.locks import exclusive
from pqpf_core.times import HOUR, USUAL_LEAD_HOURS


class Evidence(BaseModel, frozen=True):
    """By what share a method's Brier score was below its rival's on some rainy days, with an interval."""

    method: Method
    rival: Method
    model: str | None = None
    days: tuple[date, ...]
    gain: float
    low: float
    high: float

    def __str__(self) -> str:
        sign, word = (1, "better") if self.gain > 0 else (-1, "worse")
        least, most = sorted([sign * self.low, sign * self.high])
        return (
            f"on {len(self.days)} rainy days from {self.days[0]} to {self.days[-1]}, the {self.method} was "
            f"{abs(self.gain):.0%} {word} than the {self.rival} ({least:.0%} to {most:.0%})"
        )


class Step(BaseModel, frozen=True):
    at: AwareDatetime
    first_run: AwareDatetime
    """It holds for this run and later ones."""
    method: Method
    direction: Literal["down", "up"]
    reason: str
    evidence: Evidence | None = None
    """None if an operator caused the step."""

    @property
    def day(self) -> date:
        """Of the step, but no later than its first run reaches, in case the clock was ahead."""
        return min(self.at, self.first_run + USUAL_LEAD_HOURS * HOUR).date()


@dataclass(frozen=True)
class Steps:
    all: Sequence[Step] = ()
    """Oldest first."""

    def last(self, method: Method) -> Step | None:
        return next((step for step in reversed(self.all) if step.method is method), None)

    def benched(self, init_time: datetime | None = None) -> dict[Method, Step]:
        """The methods that a run may not use, or else that new runs may not, each with the step that says so."""
        newest = {step.method: step for step in self.all if init_time is None or step.first_run <= init_time}
        return {method: newest[method] for method in Method if method in newest and newest[method].direction == "down"}

    def first_day_after_a_change(self) -> date | None:
        """When the regression last began to lose. The days before are taken to be of another weather model."""
        steps_down = (step for step in self.all if (step.method, step.direction) == (Method.REGRESSION, "down"))
        losses = [step.evidence for step in steps_down if step.evidence]
        return losses[-1].days[0] if losses else None


class _StepFile(Document):
    FORMAT = Format("steps", if_damaged="is not a whole record of steps; move it away to bench nothing")

    steps: list[Step]


def read_steps(state: Path) -> Steps:
    try:
        return Steps(_StepFile.read(StateFolder(state).steps).steps)
    except MissingInputError:
        return Steps()


def add_steps(state: Path, new: Sequence[Step], *, only_after: int | None = None) -> bool:
    """With `only_after`, do nothing and return False unless there are still so many steps."""
    paths = StateFolder(state)
    with exclusive(paths.steps_lock, "step", patience_seconds=10):
        known = read_steps(state).all
        if only_after not in (None, len(known)):
            return False
        _StepFile(steps=[*known, *new]).write(paths.steps)
    return True

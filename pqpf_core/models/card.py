"""A version's model card: what it was made from, how it learnt, how it scored, and the gate's verdict."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from pqpf_core.storage.documents import Document, Format

CARD_NAME = "card.json"


@dataclass(frozen=True)
class Epoch:
    training_loss: float
    validation_loss: float
    learning_rate: float


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True)


class WindowReport(_Part):
    first_day: date
    last_day: date
    cases: int
    """Usable (run, lead) pairs; 0 for a window that the archive lacks."""
    gaps: int


class Days(_Part):
    """Valid days by what they were used for. No day has two uses."""

    training: tuple[date, ...]
    validation: tuple[date, ...]
    test: tuple[date, ...]


class Score(_Part):
    """Brier scores on the gate's days, by method: `candidate`, `serving`, `regression`, `reference`, `base rate`."""

    lead_hours: int | None
    """None for all leads together, whose `events` count an observed hour once."""
    threshold_mm: float
    points: int
    events: int
    new_events: int = 0
    """Of the events, those in hours that no shorter lead was scored on."""
    brier: dict[str, float]


class Verdict(_Part):
    passed: bool
    reason: str
    against: str | None = None
    """The version that was serving."""
    days: tuple[date, ...] = ()
    scores: tuple[Score, ...] = ()


class Card(Document, _Part):
    FORMAT = Format("card", ending=b"")

    created: datetime
    origin: Literal["trained", "imported"]
    simulated: bool = False
    month: str | None = None
    settings: dict[str, Any] = {}
    sources: dict[str, str] = {}
    windows: tuple[WindowReport, ...] = ()
    gaps: tuple[str, ...] = ()
    days: Days | None = None
    curves: dict[str, tuple[Epoch, ...]] = {}
    """By weights file."""
    gate: Verdict | None = None
    """This site's."""
    gate_elsewhere: Verdict | None = Field(None, exclude_if=lambda verdict: verdict is None)
    """That of the site from which it was imported."""
    is_trial: bool = Field(False, exclude_if=lambda is_trial: not is_trial)
    """It serves only if an operator promotes it by name."""
    started_from: str | None = Field(None, exclude_if=lambda name: name is None)

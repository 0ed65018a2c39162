"""What the ledger keeps of the watches: how each stands, and the messages that are still to be sent."""

from collections.abc import Sequence
from datetime import datetime
from typing import Literal, Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from daemon.state.ledger import Ledger
from pqpf_core.config.areas import Watch
from pqpf_core.config.schema import Config
from pqpf_core.storage.documents import Document, Format
from pqpf_core.times import HOUR

_STALE_AFTER = 2 * HOUR
"""A running service checks at least once an hour."""


class _InLedger(Document):
    model_config = ConfigDict(frozen=True)

    @classmethod
    def in_ledger(cls, ledger: Ledger) -> Self:
        return ledger.facts.document(cls) or cls()

    def as_fact(self) -> dict[str, str]:
        return {self.FORMAT.kind: self.encode().decode()}


class WatchState(BaseModel):
    model_config = ConfigDict(frozen=True)

    raised_at: AwareDatetime | None = None
    """When its chance passed the level. None once that has clearly fallen again."""
    checked_at: AwareDatetime | None = None
    percent: float | None = None
    """None if the last check had no answer."""
    is_sure: bool = False
    """Whether that check had a fresh forecast for each hour."""
    caveats: tuple[str, ...] = ()
    """A word or two for each limit of that answer. The `text` explains them."""
    text: str = "It has not been checked yet."


class WatchStates(_InLedger):
    FORMAT = Format("watches", indent=None, ending=b"")

    by_name: dict[str, WatchState] = Field(default_factory=dict)


class Message(BaseModel):
    model_config = ConfigDict(frozen=True)

    channel: str
    made_at: AwareDatetime
    json_text: str


class UnsentMessages(_InLedger):
    FORMAT = Format("unsent messages", indent=None, ending=b"")

    messages: tuple[Message, ...] = ()
    """The oldest first."""

    def first_for(self, channel: str, made_since: datetime) -> Message | None:
        return next((each for each in self.messages if each.channel == channel and each.made_at >= made_since), None)

    def without(self, sent: Message) -> "UnsentMessages":
        return UnsentMessages(messages=tuple(each for each in self.messages if each != sent))

    def followed_by(self, new: Sequence[Message], made_since: datetime) -> "UnsentMessages":
        return UnsentMessages(messages=(*(each for each in self.messages if each.made_at >= made_since), *new))


class WatchStatus(WatchState):
    name: str
    area: str
    level_percent: float
    state: Literal["raised", "quiet", "unknown"]
    """Quiet only on a recent check of a fresh and whole forecast."""


def watch_statuses(config: Config, ledger: Ledger, now: datetime) -> list[WatchStatus]:
    states = WatchStates.in_ledger(ledger).by_name
    return [_status(watch, states.get(watch.name, WatchState()), now) for watch in dict.fromkeys(config.watches)]


def _status(watch: Watch, known: WatchState, now: datetime) -> WatchStatus:
    is_recent = known.checked_at is not None and abs(now - known.checked_at) < _STALE_AFTER
    state: Literal["raised", "quiet", "unknown"] = "quiet" if is_recent and known.is_sure else "unknown"
    return WatchStatus(
        name=watch.name,
        area=watch.area,
        level_percent=watch.chance,
        state="raised" if known.raised_at else state,
        **known.model_dump(),
    )

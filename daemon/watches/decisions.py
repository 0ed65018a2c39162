"""From a check of a watch to its new state, and to a message if that is news. No disk and no clock."""

import hashlib
import json
from datetime import datetime
from typing import NamedTuple, TypeAlias

from daemon.state.watches import WatchState
from pqpf_core.config.areas import Watch
from pqpf_core.products.areas.questions import AreaAnswer
from pqpf_core.products.areas.tables import to_document, to_sentences
from pqpf_core.products.places.notation import Notation
from pqpf_core.times import format_time

FORMAT_VERSION = 1

_CLEARLY_FALLEN = 0.5
"""Of the level. A chance that hovers around the level would otherwise send a message with every run."""


class NoAnswer(NamedTuple):
    reason: str
    is_fault: bool
    """Otherwise there is only no forecast, which is a problem of its own."""


Checked: TypeAlias = AreaAnswer | NoAnswer


def decide(
    watch: Watch, before: WatchState, checked: Checked, now: datetime, timezone: str | None = None
) -> tuple[WatchState, str | None]:
    """A forecast that is old, or lacks hours, can raise a watch but cannot end it."""
    if isinstance(checked, NoAnswer):
        return WatchState(raised_at=before.raised_at, checked_at=now, text=checked.reason), None
    notation = Notation.of(timezone, checked.question.at_least.units)
    text = " ".join([*to_sentences(checked, notation), *map(notation.in_local_time, checked.cautions)])
    within_hours = checked.question.within_hours
    is_sure = not (checked.is_old or checked.lacks_hours) and within_hours == watch.within
    raised_at, event = before.raised_at, None
    if raised_at is None and checked.percent >= watch.chance:
        raised_at, event = now, "watch raised"
    elif raised_at and is_sure and checked.percent < _CLEARLY_FALLEN * watch.chance:
        raised_at, event = None, "watch ended"
    limits = {"partial": checked.is_partial, "unproven": checked.is_unproven}
    caveats = tuple(word for word, applies in limits.items() if applies)
    state = WatchState(
        raised_at=raised_at, checked_at=now, percent=checked.percent, is_sure=is_sure, caveats=caveats, text=text
    )
    if event is None:
        return state, None
    message = {
        **to_document(checked, notation),
        "format_version": FORMAT_VERSION,
        "event": event,
        "id": hashlib.sha256(f"{watch.name} {event} {now.isoformat()}".encode()).hexdigest()[:16],
        "text": f"{event.capitalize()}. {text}",
        "watch": watch.name,
        "level_percent": watch.chance,
        "checked_at": format_time(now),
    }
    return state, json.dumps(message)

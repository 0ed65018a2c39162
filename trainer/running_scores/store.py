"""The running scores on disk: one file for each valid day, replaced whole."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime
from enum import StrEnum
from pathlib import Path

import numpy as np
import structlog
from pydantic import BaseModel

from pqpf_core.errors import InputError, NewerFormatError, StorageError
from pqpf_core.state_folder import StateFolder
from pqpf_core.storage.arrays_on_disk import load_arrays, save_arrays
from pqpf_core.storage.atomic import remove_unfinished
from pqpf_core.storage.documents import refuse_newer
from pqpf_core.times import DAY
from trainer.running_scores.day import Counted, Lineup, ProductSlot, ScoredDay, Sums
from trainer.screen.findings import Fault
from trainer.screen.sketch import Sketch
from trainer.verification.binned_sums import TABLE_SHAPE, BinnedSums

log = structlog.get_logger()

FORMAT_VERSION = 1
_SET_ASIDE = ".damaged"


class _Entry(BaseModel):
    """One set of sums, without its bins."""

    lineup: Lineup
    wet_points: int
    products: int
    slot: ProductSlot | None = None
    """This and what follows are dropped when the day is closed."""
    product_sha256: str = ""
    observed_sha256: str = ""
    observed_files: str = ""
    blank_blocks: int = 0


class _About(BaseModel):
    scores_format_version: int = FORMAT_VERSION
    is_closed: bool
    newest_hour: datetime | None
    entries: list[_Entry]
    """Their bins lie one after another in the array `bins`."""
    gaps: list[tuple[ProductSlot, str]]
    sketches: list[tuple[ProductSlot, Sketch]] = []
    faults: list[tuple[ProductSlot, Fault]] = []


class Unread(StrEnum):
    """Why a day could not be read."""

    DAMAGED = "its file is damaged"
    NEWER = "a newer release of pqpf stored it"
    CANNOT_OPEN = "its file cannot be opened"


@dataclass(frozen=True)
class Reading:
    """The days of a period, oldest first."""

    days: list[ScoredDay]
    unread: dict[date, Unread]

    def unread_lines(self) -> list[str]:
        return [f"{day} could not be read, and is left out: {cause}." for day, cause in sorted(self.unread.items())]


class ScoreStore:
    def __init__(self, state: Path) -> None:
        self._folder = StateFolder(state).scored_days

    def path(self, day: date) -> Path:
        return self._folder / f"{day.isoformat()}.npz"

    def days(self) -> list[date]:
        """Oldest first."""
        return self._days_with(".npz")

    def _days_with(self, suffix: str) -> list[date]:
        return sorted(date.fromisoformat(path.stem) for path in self._folder.glob(f"????-??-??{suffix}"))

    def read(self, count: int | None, today: date, *, refusing: bool) -> Reading:
        """As `recent`, and says which days are missing. If `refusing`, any cause but damage raises its error."""
        first_day, stored = date.min if count is None else today - count * DAY, self.days()
        never_scored_again = {*self._days_with(_SET_ASIDE)} - {*stored}
        days, unread = [], {day: Unread.DAMAGED for day in never_scored_again if day >= first_day}
        for day in (day for day in stored if day >= first_day):
            try:
                days.append(self.load(day))
            except (InputError, StorageError) as error:
                unread[day] = _cause_of(error)
                if refusing and unread[day] is not Unread.DAMAGED:
                    raise
                log.warning("leaving out a day", error=str(error))
        return Reading(days, unread)

    def recent(self, count: int | None, today: date) -> Iterator[ScoredDay]:
        """Today and so many days before it, or else all."""
        return self.since(date.min if count is None else today - count * DAY)

    def since(self, first_day: date) -> Iterator[ScoredDay]:
        """A damaged day is left out, with a warning."""
        for day in self.days():
            if day >= first_day:
                try:
                    yield self.load(day)
                except NewerFormatError:
                    raise
                except InputError as error:
                    log.warning("leaving out a day", error=str(error))

    def is_closed(self, day: date) -> bool:
        found = load_arrays(self.path(day), only_about=True)
        return bool(found and found[0].get("is_closed"))

    def load(self, day: date) -> ScoredDay:
        """An empty one if there is no file."""
        if not (path := self.path(day)).exists():
            return ScoredDay(day)
        stated, arrays = load_arrays(path) or ({}, {})
        refuse_newer(str(path), "scores", stated.get("scores_format_version", 0), FORMAT_VERSION)
        try:
            return _decode(day, _About.model_validate(stated), arrays["bins"])
        except (KeyError, ValueError):
            raise InputError(str(path), "is not a whole file of scores") from None

    def save(self, scored: ScoredDay) -> None:
        all_sums = scored.closed_sums or [counted.sums for counted in scored.counted.values()]
        entries = [_Entry(lineup=each.lineup, wet_points=each.wet_points, products=each.products) for each in all_sums]
        for entry, (slot, counted) in zip(entries, scored.counted.items(), strict=False):
            entry.slot, entry.product_sha256 = slot, counted.product_sha256
            entry.observed_sha256, entry.observed_files = counted.observed_sha256, counted.observed_files
            entry.blank_blocks = counted.blank_blocks
        about = _About(
            is_closed=scored.is_closed,
            newest_hour=scored.newest_hour,
            entries=entries,
            gaps=sorted(scored.gaps.items()),
            sketches=list(scored.sketches.items()),
            faults=sorted(scored.faults.items()),
        )
        bins = np.concatenate([np.empty(0), *(each.bins.values.ravel() for each in all_sums)])
        save_arrays(self.path(scored.day), about.model_dump(mode="json"), {"bins": bins})

    def set_aside(self, day: date) -> None:
        self.path(day).replace(self.path(day).with_suffix(_SET_ASIDE))

    def remove_unfinished(self) -> None:
        remove_unfinished(self._folder)

    def forget_before(self, first_kept: date) -> None:
        for suffix in (".npz", _SET_ASIDE):
            for day in self._days_with(suffix):
                if day < first_kept:
                    self.path(day).with_suffix(suffix).unlink()


def _cause_of(error: InputError | StorageError) -> Unread:
    if isinstance(error, NewerFormatError):
        return Unread.NEWER
    return Unread.CANNOT_OPEN if isinstance(error, StorageError) else Unread.DAMAGED


def _decode(day: date, about: _About, all_bins: np.ndarray) -> ScoredDay:
    scored = ScoredDay(
        day,
        closed_sums=[] if about.is_closed else None,
        gaps=dict(about.gaps),
        newest_hour=about.newest_hour,
        sketches=dict(about.sketches),
        faults=dict(about.faults),
    )
    start = 0
    for entry in about.entries:
        shape = len(entry.lineup.methods), len(entry.lineup.thresholds_mm), *TABLE_SHAPE
        bins = all_bins[start : start + math.prod(shape)].reshape(shape)
        start += bins.size
        sums = Sums(entry.lineup, BinnedSums(bins), wet_points=entry.wet_points, products=entry.products)
        if scored.closed_sums is not None:
            scored.closed_sums.append(sums)
        elif entry.slot is not None:
            scored.counted[entry.slot] = Counted(
                sums, entry.product_sha256, entry.observed_sha256, entry.observed_files, entry.blank_blocks
            )
    return scored

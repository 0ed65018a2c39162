"""Deleting the cached and kept hours that no training will ask for."""

import re
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from pqpf_core.state_folder import StateFolder
from pqpf_core.storage.atomic import remove_unfinished
from pqpf_core.times import month_of, next_month
from trainer.data.windows import HISTORY, windows

_OWN_NAME = re.compile(r"(\d{10}\.f\d{3}(\.[\da-f]{12})?|\d\d\.[\da-f]{12})\.(npz|damaged)")


def prune_cases(state: Path, month: datetime, now: datetime, *, unused_for: timedelta = timedelta()) -> None:
    """Keep what this month's training and the coming ones need, and the only copies while any month may need them.

    With `unused_for`, a day is also kept until that long after it was last added to.
    """
    paths = StateFolder(state)
    months = {month_of(month), month_of(now)}
    spans = [window for start in months for t in (start, next_month(start)) for window in windows(t)]
    for folder in (paths.cached_cases, paths.cached_observations):
        _prune_days(folder, lambda day: day >= min(months) or any(day in window for window in spans), unused_for)
    _prune_days(paths.kept_inputs, lambda day: day >= min(months) - HISTORY, unused_for)


def stored_bytes(state: Path) -> int:
    """Of all cached and kept hours."""
    paths = StateFolder(state)
    folders, total = (paths.cached_cases, paths.cached_observations, paths.kept_inputs), 0
    for file in (file for folder in folders for file in folder.glob("*/*.npz")):
        with suppress(OSError):
            total += file.stat().st_size
    return total


def _prune_days(root: Path, is_wanted: Callable[[datetime], bool], unused_for: timedelta) -> None:
    for folder in list(root.glob("[0-9]" * 8)):
        with suppress(ValueError, OSError):
            is_recent = unused_for and time.time() - folder.stat().st_mtime < unused_for.total_seconds()
            if not (is_recent or is_wanted(datetime.strptime(folder.name, "%Y%m%d").replace(tzinfo=UTC))):
                remove_unfinished(folder)
                for file in folder.iterdir():
                    if _OWN_NAME.fullmatch(file.name):
                        file.unlink()
                folder.rmdir()

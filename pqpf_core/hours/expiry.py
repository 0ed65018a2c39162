"""How long stored hours, and what was drawn or downloaded for them, stay. Only pqpf's own files are deleted."""

import re
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from pqpf_core.config.schema import Config
from pqpf_core.storage.atomic import remove_unfinished
from pqpf_core.storage.locks import is_held
from pqpf_core.times import DAY, HOUR, month_of, next_month
from pqpf_core.training_windows import HISTORY, training_windows

_OWN_NAME = re.compile(
    r"((predictor-[\da-f]{12}\.)?\d{10}\.f\d{3}(\.[\da-f]{12})?"
    r"|\d\d(\.[\da-f]{12}|\.acc\d\dh)?|f\d{3}|[\da-f]{24})\.(npz|damaged)"
)
"""A case or its predictor; an observation or a sample; a forecast of an earlier release; a download."""


def expire(config: Config, now: datetime, *, training_month: datetime | None = None) -> None:
    """A day stays for `retention.cache` after it was last added to. A clock that is ahead of the data ages no day.

    A training, which gives its month, needs the room at once. Nobody else touches the hours while one runs.
    """
    paths, unused_for = config.paths, timedelta() if training_month else config.retention.cache
    reached = min(now, _reached_by_the_data(config) or now)
    if training_month or not is_held(paths.training_lock):
        months = {month_of(training_month or reached), month_of(now)}
        windows = [
            window for month in months for each in (month, next_month(month)) for window in training_windows(each)
        ]
        for cache in (paths.cached_cases, paths.cached_observations):
            _expire(cache, lambda day: day >= min(months) or any(day in window for window in windows), unused_for)
        for kept in (paths.kept_inputs, paths.faulty_hours):
            _expire(kept, lambda day: day >= min(*months, month_of(reached)) - HISTORY, unused_for)
    sampled_from = reached - max(config.calibration.days * DAY, config.retention.cache) - DAY
    for samples in list(paths.cached_samples.glob("*")):
        _expire(samples, lambda day: day >= sampled_from, config.retention.cache)
        with suppress(OSError):
            samples.rmdir()
    downloaded_from = now - (config.downloads_kept_for or timedelta()) - HOUR
    for downloads in (paths.cached_downloads, paths.cached_forecasts):
        _expire(downloads, lambda hour: hour >= downloaded_from, timedelta())


def stored_bytes(config: Config) -> int:
    """Of all cached and kept hours."""
    paths, total = config.paths, 0
    for folder in (paths.cached_cases, paths.cached_observations, paths.kept_inputs):
        for file in folder.glob("*/*.npz"):
            with suppress(OSError):
                total += file.stat().st_size
    return total


def _reached_by_the_data(config: Config) -> datetime | None:
    """A time that has come whatever the clock says. Cases are filed by their valid day, which may still lie ahead."""
    paths = config.paths
    roots = paths.cached_cases, paths.cached_observations, paths.kept_inputs, *paths.cached_samples.glob("*")
    newest = max((start for root in roots for start in _dated_folders(root).values()), default=None)
    return newest and newest - config.precipitation.longest_lead * HOUR


def _dated_folders(root: Path) -> dict[Path, datetime]:
    """Those named for a day or for an hour, each with its start."""
    starts = {}
    for folder in root.glob("*"):
        if re.fullmatch(r"\d{8}(\d\d)?", folder.name):
            with suppress(ValueError):
                starts[folder] = datetime.strptime(folder.name.ljust(10, "0"), "%Y%m%d%H").replace(tzinfo=UTC)
    return starts


def _expire(root: Path, is_wanted: Callable[[datetime], bool], unused_for: timedelta) -> None:
    for folder, start in _dated_folders(root).items():
        with suppress(OSError):
            is_recent = unused_for and time.time() - folder.stat().st_mtime < unused_for.total_seconds()
            if not (is_recent or is_wanted(start)):
                remove_unfinished(folder)
                for file in folder.iterdir():
                    if _OWN_NAME.fullmatch(file.name):
                        file.unlink()
                folder.rmdir()

"""Calibrating, training and verifying from a notebook. Each returns a value, and none changes what serves."""

import os
import tempfile
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

from matplotlib.figure import Figure
from pandas import DataFrame, read_csv

from pqpf_core.config.loading import load_config
from pqpf_core.config.schema import Config
from pqpf_core.errors import ConfigError
from pqpf_core.models.calibration import Calibration
from pqpf_core.models.card import Card, Verdict
from pqpf_core.models.registry import Registry
from pqpf_core.times import MAX_CALIBRATION_DAYS, MAX_LEAD_HOURS, as_utc, floor_hour, month_of
from pqpf_core.windows import TOTAL_LENGTHS
from trainer.attempts import no_progress
from trainer.data.gaps import Gaps
from trainer.hindsight import ModelHistory, open_version
from trainer.monthly import train_trial
from trainer.regression.calibrate import try_calibration
from trainer.verification import report, tables
from trainer.verification.entrants import Entrant, open_entrant
from trainer.verification.scoring import MAX_SIGMA, SIGMAS
from trainer.verification.table_names import GAPS_NAME
from trainer.verification.verify import ScoredPeriod, VerifyOptions, score_period

Site: TypeAlias = Config | str | os.PathLike[str]
"""A configuration, or the path of one."""

Time: TypeAlias = datetime | date | str
"""Text is in ISO 8601. A time without a zone is in UTC."""


@dataclass(frozen=True)
class TrainedVersion:
    """A trial in the site's registry. It serves only if an operator promotes it by name."""

    name: str
    folder: Path
    verdict: Verdict
    """The gate's, with its scores on the test days."""
    card: Card = field(repr=False)
    """Its settings, days and learning curves."""


@dataclass(frozen=True, eq=False)
class Verification:
    """The tables have the columns of the CSV files that `pqpf verify` writes."""

    simulated: bool
    """If so, the scores are no evidence of forecast skill."""
    caveats: Sequence[str]
    gaps: DataFrame = field(repr=False)
    """Each hour that was not scored, and why."""
    _scored: ScoredPeriod = field(repr=False)

    @cached_property
    def scores(self) -> DataFrame:
        """By method, lead, threshold and terrain."""
        return DataFrame(tables.rows(self._scored.tally.card, "scores"))

    @cached_property
    def reliability(self) -> DataFrame:
        """The same, by bin of probability."""
        return DataFrame(tables.rows(self._scored.tally.card, "reliability"))

    @cached_property
    def differences(self) -> DataFrame:
        """By lead, threshold and terrain: the share by which one Brier score is below another, with a 95% interval."""
        return DataFrame(tables.rows(self._scored.tally.card, "differences"))

    @cached_property
    def gains(self) -> DataFrame:
        """The same, for all leads together."""
        return DataFrame(tables.pooled_differences(self._scored.tally.card))

    @cached_property
    def figures(self) -> dict[str, Figure]:
        """Those of the report, by the names of their files."""
        return dict(report.figures(self._scored.tally, self._scored.examples()))

    def write(self, folder: str | os.PathLike[str]) -> Path:
        """The report and its tables, as `pqpf verify` would. Returns the path of the page."""
        page = report.write_report(self._scored.tally, self._scored.examples(), self._scored.context, Path(folder))
        self.gaps.to_csv(page.with_name(GAPS_NAME), index=False)
        return page


def calibrate(site: Site, *, end: Time | None = None, days: int | None = None) -> Calibration:
    """Fit the regression for hours on so many `days` before the day `end`, or else on those up to now.

    It is returned even if its `verdict` is that it failed. Its `predictor_trials` say what each predictor gained.
    """
    if days is not None and days not in range(2, MAX_CALIBRATION_DAYS + 1):
        raise ConfigError(f"days = {days!r}: give a whole number from 2 to {MAX_CALIBRATION_DAYS}")
    midnight = _hour(end).replace(hour=0) if end is not None else None
    return try_calibration(_config(site), datetime.now(UTC), end=midnight, days=int(days) if days else None)


def train(
    site: Site, month: Time, *, start_from: TrainedVersion | str | os.PathLike[str] | None = None
) -> TrainedVersion:
    """Train a network on the windows for a month, such as "2025-06", and take it through the gate.

    `start_from` is a version to fine-tune, or its name, or a path. After an interruption, the same call resumes.
    """
    config = _config(site)
    origin = open_version(config.state, _name_or_path(start_from)) if start_from else None
    first_day = f"{month}-01" if isinstance(month, str) and len(month) == len("2025-06") else month
    name, verdict = train_trial(config, month_of(_hour(first_day)), origin=origin)
    registry = Registry(config.state)
    card = registry.card(name)
    assert card is not None
    return TrainedVersion(name, registry.folder(name), verdict, card)


def verify(
    site: Site,
    start: Time,
    end: Time,
    *,
    models: Mapping[str, Calibration | TrainedVersion | str | os.PathLike[str]] | None = None,
    leads: Collection[int] = (),
    sigmas: Collection[int] = SIGMAS,
    climatology: str | os.PathLike[str] | None = None,
    total: int = 1,
    any_weights: bool = False,
) -> Verification:
    """Score the runs from `start` to `end`, both included, with every method on the same points.

    A date alone is its 00Z run. `models` are compared under their keys; without any, the site's own methods are
    scored. The other arguments are the options of `pqpf verify`.
    """
    config, first, last = _config(site), _hour(start), _hour(end)
    if last < first:
        raise ConfigError(f"the end, {end}, is before the start, {start}")
    if total not in (1, *TOTAL_LENGTHS):
        raise ConfigError(f"total = {total!r}: give one of {TOTAL_LENGTHS} hours")
    if any_weights not in (True, False):
        raise ConfigError(f"any_weights = {any_weights!r}: give True or False")
    if models and not (isinstance(models, Mapping) and all(isinstance(name, str) for name in models)):
        raise ConfigError('models: give each a name in text, as in models={"new": calibration}')
    leads, sigmas = _whole_numbers("leads", leads, MAX_LEAD_HOURS), _whole_numbers("sigmas", sigmas, MAX_SIGMA)
    entrants = [
        Entrant.of(label, given if isinstance(given, Calibration) else open_entrant(config, _name_or_path(given)))
        for label, given in (models or {}).items()
    ]
    options = VerifyOptions(
        first, last, leads, sigmas, Path(climatology) if climatology else None, int(total), entrants
    )
    with tempfile.TemporaryDirectory() as scratch:
        gaps = Gaps(Path(scratch) / GAPS_NAME)
        scored = score_period(config, ModelHistory.of(config, allow_future=any_weights), options, gaps, no_progress)
        return Verification(
            scored.tally.simulated, scored.context.caveats, read_csv(gaps.path, dtype={"lead": "Int64"}), scored
        )


def _config(site: Site) -> Config:
    return site if isinstance(site, Config) else load_config(site)


def _hour(given: Time) -> datetime:
    try:
        found = given if isinstance(given, date) else datetime.fromisoformat(given)
    except (TypeError, ValueError):
        raise ConfigError(
            f"{given!r} is not a time such as 2025-06-01 or 2025-06-01T12, or for a training 2025-06"
        ) from None
    return floor_hour(as_utc(found if isinstance(found, datetime) else datetime.combine(found, time())))


def _whole_numbers(name: str, given: Any, largest: int) -> list[int]:
    """In order and each once, as the command takes them."""
    if not isinstance(given, Iterable) or not (numbers := set(given)) <= set(range(1, largest + 1)):
        raise ConfigError(f"{name} = {given!r}: give a list of whole numbers from 1 to {largest}")
    return sorted(map(int, numbers))


def _name_or_path(version: TrainedVersion | str | os.PathLike[str]) -> str:
    if not isinstance(version, TrainedVersion | str | os.PathLike):
        raise ConfigError(f"a {type(version).__name__} cannot be used here; give a trained version, a name or a path")
    return str(version.folder) if isinstance(version, TrainedVersion) else os.fspath(version)

"""Scoring every archived forecast of a period, an hour at a time."""

import heapq
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from pqpf_core.arrays import Mask
from pqpf_core.config.schema import Config
from pqpf_core.errors import InputError
from pqpf_core.field import Field
from pqpf_core.forecast import Forecast, Method
from pqpf_core.forecaster import Forecaster
from pqpf_core.method.features import Terrain
from pqpf_core.models.calibration import CalibrationFile
from pqpf_core.models.model import Model
from pqpf_core.times import HOUR, MAX_LEAD_HOURS, hours_between
from trainer.cluster import HERE, Cluster
from trainer.data.archive import Archive, ArchivedRun, weeks
from trainer.data.gaps import GapError, Gaps
from trainer.data.observations import Observations
from trainer.hindsight import ModelHistory
from trainer.verification.climatology import Climatology
from trainer.verification.scorecard import Scorecard
from trainer.verification.scoring import SIGMAS, Scorer
from trainer.verification.terrain_classes import is_rough

_EXAMPLES = 3


@dataclass(frozen=True, eq=False)
class Hour:
    """Everything about one (run, lead), as the service would have had it, and what then happened."""

    precipitation: Field
    terrain: Terrain
    observed: Field
    forecasts: dict[str, Forecast]


@dataclass
class Outcome:
    card: Scorecard
    models: set[str] = field(default_factory=set)
    calibrations: set[str] = field(default_factory=set)
    simulated: bool = False
    wettest: list[tuple[float, datetime, int]] = field(default_factory=list)
    """(mean observed amount, run, lead) of the hours to draw, each of another day."""


class Verifier:
    def __init__(
        self,
        config: Config,
        history: ModelHistory,
        *,
        leads: Collection[int] = (),
        sigmas: Sequence[float] = SIGMAS,
        climatology: Climatology | None = None,
    ) -> None:
        self._config, self._history, self._sigmas, self._climatology = config, history, sigmas, climatology
        self._leads = sorted(leads)
        self._archive, self._observations = Archive(config), Observations(config)
        self._forecaster = Forecaster(config.model.engine, config.products.thresholds)

    def score(
        self,
        first: datetime,
        last: datetime,
        gaps: Gaps,
        on_progress: Callable[[float], None] = lambda _: None,
        cluster: Cluster = HERE,
    ) -> Outcome:
        """Runs from `first` to `last`. An hour that lacks one of the period's methods is a gap."""
        outcome = Outcome(Scorecard(self._config.products.thresholds), simulated=self._config.products.simulated)
        score = partial(self._score_hour, self._methods(first, last))
        for start, end, hours in self._weeks(first, last, gaps):
            results = cluster.map(score, hours, needs=self._files)
            for done, ((run, lead), scored) in enumerate(zip(hours, results, strict=True), 1):
                if isinstance(scored, str):
                    gaps.add(run.init_time, lead, scored)
                else:
                    outcome.card += scored.card
                    outcome.models |= scored.models
                    outcome.calibrations |= scored.calibrations
                    outcome.simulated |= scored.simulated
                    outcome.wettest = _wettest(outcome.wettest + scored.wettest)
                on_progress((start - first + (end + HOUR - start) * done / len(hours)) / (last + HOUR - first))
        return outcome

    def _methods(self, first: datetime, last: datetime) -> set[Method]:
        """Those that any run has. The regression is left out if it would cost hours that the network has."""
        history, methods = self._history, {Method.REFERENCE}
        with_network = [run for run in hours_between(first, last) if history.for_run(run)]
        if with_network:
            methods.add(Method.NETWORK)
        if history.calibration_for_run(with_network[0] if with_network else last):
            methods.add(Method.REGRESSION)
        return methods

    def _files(self, case: tuple[ArchivedRun, int]) -> list[Path]:
        """The weights, and any cached observation, whose original may be gone."""
        run, lead = case
        model = self._history.for_run(run.init_time)
        weights = [model.file_for(lead)] if model else []
        return weights + self._observations.cached_files(run.init_time + lead * HOUR)

    def _score_hour(self, methods: set[Method], case: tuple[ArchivedRun, int]) -> Outcome | str:
        """The outcome of one hour, or why it is a gap."""
        run, lead = case
        model = self._history.for_run(run.init_time)
        file = self._history.calibration_for_run(run.init_time) if Method.REGRESSION in methods else None
        if Method.NETWORK in methods and model is None:
            return "no weights whose training data ends before the run"
        if Method.REGRESSION in methods and file is None:
            return "no calibration whose data ends before the run"
        try:
            inputs = self._read(run, lead, model)
        except (GapError, InputError) as gap:
            return str(gap)
        # Outside the `try`: faulty weights or climatology would spoil every hour, and so end the work.
        hour = self._forecast(*inputs, model, file)
        climate = self._climatology.at(hour.observed.valid_time, hour.observed.grid) if self._climatology else None
        try:
            scorer = Scorer(_rough_points(hour.terrain), self._sigmas)
            card = scorer(hour.forecasts, hour.precipitation, hour.observed, climate)
        except GapError as gap:
            return str(gap)
        simulated = any(forecast.simulated for forecast in hour.forecasts.values())
        wetness = float(np.nanmean(hour.observed.values)), run.init_time, lead
        return Outcome(card, {model.name} if model else set(), {file.name} if file else set(), simulated, [wetness])

    def hour(self, init_time: datetime, lead_hours: int) -> Hour:
        (run,), model = self._archive.runs(init_time, init_time), self._history.for_run(init_time)
        return self._forecast(*self._read(run, lead_hours, model), model, self._history.calibration_for_run(init_time))

    def _weeks(
        self, first: datetime, last: datetime, gaps: Gaps
    ) -> Iterator[tuple[datetime, datetime, list[tuple[ArchivedRun, int]]]]:
        """A week at a time, to list little, and lead by lead within it, to load each set of weights once."""
        found: set[int] = set()
        for start, end in weeks(first, last):
            runs = self._archive.runs(start, end)
            expected = hours_between(start, end, every=self._config.precipitation.run_every)
            for init in sorted({*expected} - {run.init_time for run in runs}):
                gaps.add(init, None, "no file of this run")
            found |= {lead for lead in range(1, MAX_LEAD_HOURS + 1) if any(run.file(lead) for run in runs)}
            leads = self._leads or sorted(found)
            last_lead = self._config.precipitation.last_lead
            hours = [
                (run, lead) for lead in leads for run in runs if run.file(lead) or lead <= last_lead(run.init_time)
            ]
            yield start, end, hours

    def _read(self, run: ArchivedRun, lead_hours: int, model: Model | None) -> tuple[Field, Field | None, Field]:
        precipitation = self._archive.precipitation(run, lead_hours)
        try:
            self._archive.site.terrain_on(precipitation.grid)
        except InputError as error:
            raise GapError(f"no terrain for its grid: {error}") from None
        observed = self._observations.at(precipitation.valid_time, precipitation.grid).for_verification()
        return precipitation, self._archive.humidity(run, precipitation) if model else None, observed

    def _forecast(
        self,
        precipitation: Field,
        humidity: Field | None,
        observed: Field,
        model: Model | None,
        file: CalibrationFile | None,
    ) -> Hour:
        terrain = self._archive.site.terrain_on(precipitation.grid)[0]
        forecasts = []
        if model is not None:
            forecasts.append(self._forecaster(precipitation, terrain, humidity, model))
        if file is not None:
            forecasts.append(self._forecaster(precipitation, None, None, None, file.calibration))
        forecasts.append(self._forecaster(precipitation, None, None, None))
        return Hour(precipitation, terrain, observed, {forecast.method.value: forecast for forecast in forecasts})


@lru_cache(maxsize=1)
def _rough_points(terrain: Terrain) -> Mask:
    return is_rough(terrain.height_m)


def _wettest(hours: list[tuple[float, datetime, int]]) -> list[tuple[float, datetime, int]]:
    # Sorted so that each day keeps its wettest hour, at the shortest lead.
    by_day = {(run + lead * HOUR).date(): (mean, run, lead) for mean, run, lead in sorted(hours)}
    return heapq.nlargest(_EXAMPLES, by_day.values())

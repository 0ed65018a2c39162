"""Scoring every archived forecast of a period, an hour at a time."""

import json
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import datetime
from functools import lru_cache, partial
from itertools import chain, tee
from pathlib import Path
from typing import NamedTuple

import numpy as np
import structlog

from pqpf_core.arrays import Mask
from pqpf_core.config.schema import Config
from pqpf_core.errors import InputError
from pqpf_core.field import Field
from pqpf_core.forecast import Forecast, Method
from pqpf_core.inference.best_method import BestMethod
from pqpf_core.inference.least_chances import LeastChances
from pqpf_core.machine import library_versions
from pqpf_core.method.features import Terrain
from pqpf_core.models.calibration import CalibrationFile
from pqpf_core.models.model import Model
from pqpf_core.storage.source import Arrival
from pqpf_core.times import ALL_LEADS, HOUR, hours_between
from pqpf_core.windows import TOTAL_LENGTHS, Window, windows_of_run
from trainer.cluster import HERE, Cluster
from trainer.data.archive import Archive, ArchivedRun, weeks
from trainer.data.gaps import GapError, Gaps
from trainer.data.observations import Observations
from trainer.file_transfer import version_of
from trainer.hindsight import ModelHistory
from trainer.verification.climatology import Climatology
from trainer.verification.progress import ProgressFile, ResumePoint
from trainer.verification.scorecard import Scorecard
from trainer.verification.scoring import SIGMAS, Scorer
from trainer.verification.tally import ScoreTally
from trainer.verification.terrain_classes import is_rough
from trainer.verification.totals import PastTotals

log = structlog.get_logger()

_REMEMBERED_HOURS = 256
"""More than a week's runs are valid at, so that each hour's observations are listed once."""


@dataclass(frozen=True, eq=False)
class Hour:
    """Everything about one (run, lead), as the service would have had it, and what then happened."""

    precipitation: Field
    terrain: Terrain
    observed: Field
    forecasts: dict[str, Forecast]


class _Inputs(NamedTuple):
    precipitation: Field
    humidity: Field | None
    observed: Field
    least_chances: LeastChances | None
    """For a total."""


@dataclass(frozen=True)
class _Step:
    """One lead of a run, or a whole run of which the archive has no file."""

    init_time: datetime
    run: ArchivedRun | None = None
    lead_hours: int = 0
    share_done: float = 0.0
    """Of the period, after this step."""

    @property
    def valid_time(self) -> datetime:
        return self.init_time + self.lead_hours * HOUR


class Verifier:
    def __init__(
        self,
        config: Config,
        history: ModelHistory,
        *,
        leads: Collection[int] = (),
        sigmas: Sequence[float] = SIGMAS,
        climatology: Climatology | None = None,
        period_hours: int = 1,
    ) -> None:
        """With a longer period than 1, it scores the totals of that length in place of the hours."""
        self._config, self._history, self._sigmas, self._climatology = config, history, sigmas, climatology
        self._leads = sorted(leads)
        self._archive, self._observations = Archive(config), Observations(config)
        self._period_hours, self._thresholds = period_hours, config.products.thresholds_for(period_hours)
        self._best_method = BestMethod(config.model.engine, self._thresholds)
        self._totals = PastTotals(config, self._archive, history, period_hours)

    def score(
        self,
        first: datetime,
        last: datetime,
        gaps: Gaps,
        on_progress: Callable[[float], None] = lambda _: None,
        cluster: Cluster = HERE,
        saved: ProgressFile | None = None,
    ) -> ScoreTally:
        """Runs from `first` to `last`. An hour that lacks one of the period's methods is a gap.

        Hours are always added in the same order, so going on from `saved` progress gives the very same sums.
        """
        methods = self._methods(first, last)
        describe = partial(self._describe_inputs, lru_cache(_REMEMBERED_HOURS)(self._observations.files))
        progress, remaining = self._resume(saved, first, last, describe)
        for run, lead, cause in progress.gaps:
            gaps.add(datetime.fromisoformat(run), lead, cause)
        steps, submitted = tee(remaining)
        results = cluster.map(partial(self._score_step, methods), submitted, needs=self._files)
        for step, scored in zip(steps, results, strict=True):
            if isinstance(scored, str):
                gaps.add(step.init_time, step.lead_hours or None, scored)
                progress.gaps.append((step.init_time.isoformat(), step.lead_hours or None, scored))
            else:
                progress.tally += scored
            if saved:
                progress.count_step(describe(step))
                saved.save_if_due(progress)
            if step.run:
                on_progress(step.share_done)
        if saved:
            saved.save(progress)
        return progress.tally

    def _resume(
        self, saved: ProgressFile | None, first: datetime, last: datetime, describe: Callable[[_Step], str]
    ) -> tuple[ResumePoint, Iterator[_Step]]:
        """The saved progress if it is of this very work, or else none; and the steps that remain."""
        settings = self._describe_settings(first, last)
        if saved and saved.found:
            steps = self._steps(first, last)
            if not (changes := saved.found.changes(settings, map(describe, steps))):
                log.info("resuming", hours_scored=saved.found.tally.card.cases)
                return saved.found, steps
            log.warning("starting again, since the saved progress is of other work", changed=", ".join(changes))
        nothing = ScoreTally(Scorecard(self._thresholds), simulated=self._config.products.simulated)
        return ResumePoint(nothing, settings), self._steps(first, last)

    def _describe_settings(self, first: datetime, last: datetime) -> dict[str, str]:
        config, climatology = self._config, self._climatology
        folder, _, key = config.terrain.rpartition("/")
        terrain = config.store(folder or "/").stat(key)
        settings = {
            "period": (first.isoformat(), last.isoformat()),
            "leads": self._leads,
            "sigmas": list(self._sigmas),
            "methods": sorted(self._methods(first, last)),
            "climatology": climatology and (str(climatology.path), version_of(climatology.path)),
            "feeds": config.fingerprint("precipitation", "humidity", "observations", "domain"),
            "terrain": (config.fingerprint("terrain", "terrain_field"), terrain and terrain.version),
            "engine": config.model.engine,
            "products": (config.products.thresholds, config.products.simulated),
            "totals": self._period_hours > 1 and (self._period_hours, config.fingerprint("products")),
            "library versions": library_versions(),
        }
        return {name: json.dumps(value) for name, value in settings.items()}

    def _describe_inputs(self, observation_files: Callable[[datetime], list[Arrival | None]], step: _Step) -> str:
        if step.run is None or self._period_hours == 1:
            return self._describe_hour(observation_files, step)
        files = [self._history.calibration_for_run(step.init_time, length) for length in TOTAL_LENGTHS]
        hours = (replace(step, lead_hours=lead) for lead in self._window(step.lead_hours).leads)
        return json.dumps(
            [
                [file and file.sha256 for file in files],
                *(self._describe_hour(observation_files, hour) for hour in hours),
            ]
        )

    def _describe_hour(self, observation_files: Callable[[datetime], list[Arrival | None]], step: _Step) -> str:
        """Changes if the step would now read other files, weights or calibration. None of them is opened."""
        if (run := step.run) is None:
            return step.init_time.isoformat()
        model, file = self._history.for_run(run.init_time), self._history.calibration_for_run(run.init_time)
        inputs = [run.file(step.lead_hours), run.file(step.lead_hours - 1), *observation_files(step.valid_time)]
        if model:
            inputs += chain.from_iterable(self._archive.humidity_files(run, step.valid_time))
        weights = model and (model.name, version_of(model.file_for(step.lead_hours)))
        versions = [arrival and (arrival.key, arrival.version) for arrival in inputs]
        return json.dumps([run.init_time.isoformat(), step.lead_hours, versions, weights, file and file.sha256])

    def _methods(self, first: datetime, last: datetime) -> set[Method]:
        """Those that any run has. The regression is left out if it would cost hours that the network has."""
        methods = {Method.REFERENCE}
        with_network = [run for run in hours_between(first, last) if self._network(run)]
        if with_network:
            methods.add(Method.NETWORK)
        if self._calibration(with_network[0] if with_network else last):
            methods.add(Method.REGRESSION)
        return methods

    def _files(self, step: _Step) -> list[Path]:
        """The weights, and any cached observation, whose original may be gone."""
        if step.run is None:
            return []
        model = self._history.for_run(step.init_time)
        leads = self._window(step.lead_hours).leads
        weights = sorted({model.file_for(lead) for lead in leads}) if model else []
        return weights + [
            path for lead in leads for path in self._observations.cached_files(step.init_time + lead * HOUR)
        ]

    def _window(self, lead_hours: int) -> Window:
        return Window(lead_hours, self._period_hours)

    def _network(self, init_time: datetime) -> Model | None:
        """None for totals, which it does not forecast."""
        return self._history.for_run(init_time) if self._period_hours == 1 else None

    def _calibration(self, init_time: datetime) -> CalibrationFile | None:
        return self._history.calibration_for_run(init_time, self._period_hours)

    def _score_step(self, methods: set[Method], step: _Step) -> ScoreTally | str:
        """The scores of one hour, or why it is a gap."""
        run, lead = step.run, step.lead_hours
        if run is None:
            return "no file of this run"
        model = self._network(run.init_time)
        file = self._calibration(run.init_time) if Method.REGRESSION in methods else None
        if Method.NETWORK in methods and model is None:
            return "no weights whose training data ends before the run"
        if Method.REGRESSION in methods and file is None:
            return "no calibration whose data ends before the run"
        try:
            inputs = self._read(run, lead, model)
        except (GapError, InputError) as gap:
            return str(gap)
        # Outside the `try`: faulty weights or climatology would spoil every hour, and so end the work.
        hour = self._forecast(inputs, model, file)
        climate = self._climatology.at(hour.observed.valid_time, hour.observed.grid) if self._climatology else None
        try:
            scorer = Scorer(_rough_points(hour.terrain), self._sigmas)
            card = scorer(hour.forecasts, hour.precipitation, hour.observed, climate)
        except GapError as gap:
            return str(gap)
        simulated = any(forecast.simulated for forecast in hour.forecasts.values())
        wetness = float(np.nanmean(hour.observed.values)), run.init_time, lead
        return ScoreTally(card, {model.name} if model else set(), {file.name} if file else set(), simulated, [wetness])

    def hour(self, init_time: datetime, lead_hours: int) -> Hour:
        (run,), model = self._archive.runs(init_time, init_time), self._network(init_time)
        return self._forecast(self._read(run, lead_hours, model), model, self._calibration(init_time))

    def _steps(self, first: datetime, last: datetime) -> Iterator[_Step]:
        """A week at a time, to list little, and lead by lead within it, to load each set of weights once."""
        found: set[int] = set()
        for start, end in weeks(first, last):
            runs = self._archive.runs(start, end)
            expected = hours_between(start, end, every=self._config.precipitation.run_every)
            yield from map(_Step, sorted({*expected} - {run.init_time for run in runs}))
            found |= {lead for lead in ALL_LEADS if any(run.file(lead) for run in runs)}
            leads = self._leads or sorted(found)
            last_lead = self._config.precipitation.last_lead
            hours = [
                (run, lead) for lead in leads for run in runs if run.file(lead) or lead <= last_lead(run.init_time)
            ]
            if self._period_hours > 1:
                hours = self._only_totals(hours)
            for done, (run, lead) in enumerate(hours, 1):
                share = (start - first + (end + HOUR - start) * done / len(hours)) / (last + HOUR - first)
                yield _Step(run.init_time, run, lead, share)

    def _only_totals(self, hours: list[tuple[ArchivedRun, int]]) -> list[tuple[ArchivedRun, int]]:
        """Those at which a total ends, run by run, since a run's totals share their hours."""
        ends = [
            (run, lead)
            for run, lead in hours
            if self._window(lead) in windows_of_run(run.init_time, lead, [self._period_hours])
        ]
        return sorted(ends, key=lambda end: (end[0].init_time, end[1]))

    def _read(self, run: ArchivedRun, lead_hours: int, model: Model | None) -> _Inputs:
        window, is_total = self._window(lead_hours), self._period_hours > 1
        precipitation = (
            self._totals.precipitation(run, window) if is_total else self._archive.precipitation(run, lead_hours)
        )
        try:
            self._archive.site.terrain_on(precipitation.grid)
        except InputError as error:
            raise GapError(f"no terrain for its grid: {error}") from None
        observed = self._observations.total(precipitation.valid_time, self._period_hours, precipitation.grid)
        humidity = self._archive.humidity(run, precipitation) if model else None
        least_chances = self._totals.least_chances(run, window) if is_total else None
        return _Inputs(precipitation, humidity, observed.for_verification(), least_chances)

    def _forecast(self, inputs: _Inputs, model: Model | None, file: CalibrationFile | None) -> Hour:
        precipitation, humidity, observed, least_chances = inputs
        terrain = self._archive.site.terrain_on(precipitation.grid)[0]
        forecasts = []
        # Parts of each method use only one core.
        with ThreadPoolExecutor(1) as beside:
            reference = beside.submit(self._best_method, Method.REFERENCE, precipitation)
            if model is not None:
                forecasts.append(
                    self._best_method(Method.NETWORK, precipitation, terrain=terrain, humidity=humidity, model=model)
                )
            if file is not None:
                forecasts.append(self._best_method(Method.REGRESSION, precipitation, calibration=file.calibration))
        forecasts.append(reference.result())
        if least_chances is not None:
            # Only the best is what would have been published.
            forecasts[0] = least_chances.imposed_on(forecasts[0])
        return Hour(precipitation, terrain, observed, {forecast.method.value: forecast for forecast in forecasts})


@lru_cache(maxsize=1)
def _rough_points(terrain: Terrain) -> Mask:
    return is_rough(terrain.height_m)

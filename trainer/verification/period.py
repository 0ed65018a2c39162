"""Scoring every archived forecast of a period, an hour at a time."""

import json
from collections import Counter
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
from pqpf_core.errors import GapError, InputError
from pqpf_core.field import Field
from pqpf_core.forecast import Forecast, Method
from pqpf_core.hours.predictors import Offer
from pqpf_core.hours.source import Hours
from pqpf_core.inference.best_method import BestMethod
from pqpf_core.inference.least_chances import LeastChances
from pqpf_core.machine import library_versions
from pqpf_core.method.features import Terrain
from pqpf_core.times import ALL_LEADS, HOUR, hours_between, weeks
from pqpf_core.windows import TOTAL_LENGTHS, ForecastKey, windows_of_run
from trainer.cluster import HERE, Cluster
from trainer.data.gaps import Gaps
from trainer.file_transfer import version_of
from trainer.hindsight import ModelHistory
from trainer.verification.boxes import VerifiedHour
from trainer.verification.climatology import Climatology
from trainer.verification.entrants import Entrant, Entrants
from trainer.verification.progress import ProgressFile, ResumePoint
from trainer.verification.published import PublishedInside
from trainer.verification.scorecard import Scorecard
from trainer.verification.scoring import SIGMAS, Scorer
from trainer.verification.tally import ScoreTally
from trainer.verification.terrain_classes import is_rough

log = structlog.get_logger()

_NO_FILE = "no file of this run"


@dataclass(frozen=True, eq=False)
class Hour:
    """Everything about one (run, lead), as the service would have had it, and what then happened."""

    precipitation: Field
    terrain: Terrain
    observed: Field
    forecasts: dict[str, Forecast]
    """By their names in the tables, with the reference last."""


class _Inputs(NamedTuple):
    precipitation: Field
    humidity: Field | None
    observed: Field
    least_chances: LeastChances | None
    """For a total."""
    predictors: Offer


@dataclass(frozen=True)
class _Step:
    """One window of a run. A run of which the archive has no file is one step, with a lead of 0."""

    key: ForecastKey
    share_done: float = 0.0
    """Of the period, after this step."""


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
        entrants: Sequence[Entrant] = (),
    ) -> None:
        """With a longer period than 1, it scores the totals of that length in place of the hours.

        Any `entrants` are scored in place of the history's network and regression.
        """
        self._config, self._history, self._sigmas, self._climatology = config, history, sigmas, climatology
        self._leads = sorted(leads)
        self._hours = Hours(config)
        self._period_hours, self._thresholds = period_hours, config.products.thresholds_for(period_hours)
        self._entrants = Entrants(history, entrants, period_hours)
        labels = *Method, *(each.label for each in entrants)
        self._best_methods = {label: BestMethod(config.model.engine, self._thresholds) for label in labels}
        self._inside = PublishedInside(self._hours, history)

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
        methods = self._entrants.methods(first, last)
        progress, remaining = self._resume(saved, first, last)
        for run, lead, cause in progress.gaps:
            gaps.add(datetime.fromisoformat(run), lead, cause)
        steps, submitted = tee(remaining)
        results = cluster.map(partial(self._score_step, methods), submitted, needs=self._files)
        for step, scored in zip(steps, results, strict=True):
            init_time, lead = step.key.init_time, step.key.lead_hours or None
            if isinstance(scored, str):
                gaps.add(init_time, lead, scored)
                progress.gaps.append((init_time.isoformat(), lead, scored))
            else:
                progress.tally += scored
            if saved:
                progress.count_step(self._describe_inputs(step))
                saved.save_if_due(progress)
            if lead:
                on_progress(step.share_done)
        if saved:
            saved.save(progress)
        return progress.tally

    def _resume(
        self, saved: ProgressFile | None, first: datetime, last: datetime
    ) -> tuple[ResumePoint, Iterator[_Step]]:
        """The saved progress if it is of this very work, or else none; and the steps that remain."""
        settings = self._describe_settings(first, last)
        if saved and saved.found:
            steps = self._steps(first, last)
            if not (changes := saved.found.changes(settings, map(self._describe_inputs, steps))):
                log.info("resuming", hours_scored=saved.found.tally.card.cases)
                return saved.found, steps
            log.warning("starting again, since the saved progress is of other work", changed=", ".join(changes))
        nothing = ScoreTally(Scorecard(self._thresholds), simulated=self._config.products.simulated)
        return ResumePoint(nothing, settings), self._steps(first, last)

    def _describe_settings(self, first: datetime, last: datetime) -> dict[str, str]:
        config, climatology = self._config, self._climatology
        folder, _, key = config.terrain.rpartition("/")
        terrain = config.store(folder or "/").stat(key)
        settings: dict[str, object] = {
            "period": (first.isoformat(), last.isoformat()),
            "leads": self._leads,
            "sigmas": list(self._sigmas),
            "methods": self._entrants.describe(first, last),
            "climatology": climatology and (climatology.path.name, version_of(climatology.path)),
            "feeds": config.portable().fingerprint("precipitation", "humidity", "observations", "domain", "predictors"),
            "terrain": (config.portable().fingerprint("terrain", "terrain_field"), terrain and terrain.version),
            "engine": config.model.engine,
            "products": (config.products.thresholds, config.products.simulated),
            "totals": self._period_hours > 1 and (self._period_hours, config.products.model_dump_json(exclude={"url"})),
            "library versions": library_versions(),
        }
        return {name: json.dumps(value) for name, value in settings.items()}

    def _describe_inputs(self, step: _Step) -> str:
        """Changes if the step would now read other files, weights or calibration. None of them is opened."""
        key = step.key
        if not key.lead_hours:
            return key.init_time.isoformat()
        named = "".join(json.dumps(each.version(key.lead_hours)) for each in self._entrants.named)
        if not key.window.is_total:
            return named + self._describe_hour(key)
        files = [self._history.calibration_for_run(key.init_time, length) for length in TOTAL_LENGTHS]
        return named + json.dumps([[file and file.sha256 for file in files], *map(self._describe_hour, key.hours)])

    def _describe_hour(self, hour: ForecastKey) -> str:
        catalogue, choice = self._hours.catalogue, self._history.choice(hour)
        inputs = [*reversed(catalogue.precipitation_files(hour, 1)), *catalogue.observed_files(hour.valid_time)]
        if choice.model or self._entrants.named_models:
            inputs += chain.from_iterable(catalogue.humidity_files(hour))
        weights = choice.model and (choice.model.name, version_of(choice.model.file_for(hour.lead_hours)))
        versions = [arrival and (arrival.key, arrival.version) for arrival in inputs]
        predictors = self._hours.predictors
        versions += (file for each in predictors.declared for file in predictors.versions(each, hour).items())
        calibration = choice.calibration and choice.calibration.sha256
        return json.dumps([hour.init_time.isoformat(), hour.lead_hours, versions, weights, calibration])

    def _files(self, step: _Step) -> list[Path]:
        """The weights, and any cached observation, whose original may be gone."""
        if not step.key.lead_hours:
            return []
        models = filter(None, [self._history.for_run(step.key.init_time), *self._entrants.named_models])
        hours = step.key.hours
        weights = sorted({model.file_for(hour.lead_hours) for model in models for hour in hours})
        return weights + [path for hour in hours for path in self._hours.observations.stored.paths(hour.valid_time)]

    def _key(self, init_time: datetime, lead_hours: int) -> ForecastKey:
        return ForecastKey(init_time, lead_hours, self._period_hours)

    def _score_step(self, methods: set[Method], step: _Step) -> ScoreTally | str:
        """The scores of one hour, or why it is a gap."""
        key = step.key
        if not key.lead_hours:
            return _NO_FILE
        if cause := self._entrants.why_not_scored(key.init_time, methods):
            return cause
        entrants = self._entrants.for_run(key.init_time, methods)
        try:
            inputs = self._read(key, entrants)
        except (GapError, InputError) as gap:
            return str(gap)
        # Outside the `try`: faulty weights or climatology would spoil every hour, and so end the work.
        hour = self._forecast(inputs, entrants)
        climate = self._climatology.at(hour.observed.valid_time, hour.observed.grid) if self._climatology else None
        try:
            scorer = Scorer(_rough_points(hour.terrain), self._sigmas)
            card = scorer(hour.forecasts, hour.precipitation, hour.observed, climate)
        except GapError as gap:
            return str(gap)
        return ScoreTally(
            card,
            models={each.model.name for each in entrants if each.model},
            calibrations={each.file.name for each in entrants if each.file},
            simulated=any(forecast.simulated for forecast in hour.forecasts.values()),
            wettest=[(float(np.nanmean(hour.observed.values)), key.init_time, key.lead_hours)],
            lacking_predictors=Counter(
                lack
                for each in entrants
                for lack in each.lacking_predictors(hour.forecasts[each.label], self._config, inputs.predictors)
            ),
        )

    def hour(self, init_time: datetime, lead_hours: int) -> Hour:
        entrants = self._entrants.for_run(init_time)
        return self._forecast(self._read(self._key(init_time, lead_hours), entrants), entrants)

    def keys(self, first: datetime, last: datetime, gaps: Gaps) -> Iterator[ForecastKey]:
        """All that `score` would take. A run of which the archive has no file goes to the gaps."""
        for step in self._steps(first, last):
            if step.key.lead_hours:
                yield step.key
            else:
                gaps.add(step.key.init_time, None, _NO_FILE)

    def as_published(self, key: ForecastKey) -> VerifiedHour:
        """By the best method alone. Raises `GapError` if an input is absent or bad."""
        best_entrant = self._entrants.for_run(key.init_time)[:1]
        try:
            inputs = self._read(key, best_entrant)
        except InputError as error:
            raise GapError(str(error)) from None
        best, *_ = self._forecast(inputs, best_entrant).forecasts.values()
        return VerifiedHour(inputs.precipitation, replace(best, mixture=None), inputs.observed)

    def _steps(self, first: datetime, last: datetime) -> Iterator[_Step]:
        """A week at a time, to list little, and lead by lead within it, to load each set of weights once."""
        found: set[int] = set()
        for start, end in weeks(first, last):
            runs = self._hours.catalogue.runs(start, end)
            expected = hours_between(start, end, every=self._config.precipitation.run_every)
            yield from (_Step(ForecastKey(run, 0)) for run in sorted({*expected} - {run.init_time for run in runs}))
            found |= {lead for lead in ALL_LEADS if any(run.file(lead) and run.expects(lead) for run in runs)}
            leads = self._leads or sorted(found)
            keys = [self._key(run.init_time, lead) for lead in leads for run in runs if run.expects(lead)]
            keys = [
                key for key in keys if key.window in windows_of_run(key.init_time, key.lead_hours, [key.period_hours])
            ]
            if self._period_hours > 1:
                # Run by run, since a run's totals share their hours.
                keys.sort()
            for done, key in enumerate(keys, 1):
                yield _Step(key, (start - first + (end + HOUR - start) * done / len(keys)) / (last + HOUR - first))

    def _read(self, key: ForecastKey, entrants: Sequence[Entrant]) -> _Inputs:
        hours = self._hours
        precipitation = hours.forecasts.get(key).field
        try:
            hours.site.terrain_on(precipitation.grid)
        except InputError as error:
            raise GapError(f"no terrain for its grid: {error}") from None
        observed = hours.observations.get(key.valid_time, precipitation.grid, key.period_hours)
        humidity = hours.forecasts.humidity(precipitation) if any(each.model for each in entrants) else None
        wanted = hours.predictors.used_by(*(each.regression(key.lead_hours) for each in entrants))
        predictors = hours.predictors.offer(wanted, key, precipitation.grid)
        return _Inputs(
            precipitation, humidity, observed.for_verification(), self._inside.least_chances(key), predictors
        )

    def _forecast(self, inputs: _Inputs, entrants: Sequence[Entrant]) -> Hour:
        precipitation, humidity, observed, least_chances, predictors = inputs
        terrain = self._hours.site.terrain_on(precipitation.grid)[0]
        # Parts of each method use only one core.
        with ThreadPoolExecutor(1) as beside:
            reference = beside.submit(self._best_methods[Method.REFERENCE], Method.REFERENCE, precipitation)
            forecasts = {
                each.label: self._best_methods[each.label](
                    each.method,
                    precipitation,
                    terrain=terrain,
                    humidity=humidity,
                    model=each.model,
                    calibration=each.calibration,
                    predictors=predictors.maps,
                )
                for each in entrants
            }
        forecasts[Method.REFERENCE.value] = reference.result()
        if least_chances is not None:
            # As they would have been published, which the reference is only if there is nothing better.
            for label in [each.label for each in entrants] or [Method.REFERENCE.value]:
                forecasts[label] = least_chances.imposed_on(forecasts[label])
        return Hour(precipitation, terrain, observed, forecasts)


@lru_cache(maxsize=1)
def _rough_points(terrain: Terrain) -> Mask:
    return is_rough(terrain.height_m)

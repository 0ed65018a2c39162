"""Having every case of a training decoded, stored and screened, and taking them from there."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path

from pqpf_core.arrays import Mask
from pqpf_core.config.feeds import DeclaredPredictor
from pqpf_core.errors import GapError, InputError
from pqpf_core.field import Field
from pqpf_core.grids.grid import Grid
from pqpf_core.hours.observed import Observation
from pqpf_core.hours.source import Hours
from pqpf_core.inputs.humidity import humidity_on
from pqpf_core.models.card import WindowReport
from pqpf_core.times import DAY
from pqpf_core.training_windows import TrainingWindow
from pqpf_core.windows import ForecastKey
from trainer.cluster import HERE, Cluster
from trainer.data.case import Case
from trainer.data.gaps import Gaps
from trainer.data.mounts import FeedFolders
from trainer.data.side_by_side import outlasting_outage, side_by_side
from trainer.data.wanted import WantedHour
from trainer.screen.findings import Findings, without_blank
from trainer.screen.screening import screen
from trainer.screen.sketch import Outline, Sketch


@dataclass(frozen=True)
class Inventory:
    keys: Sequence[ForecastKey]
    grid: Grid | None
    windows: tuple[WindowReport, ...]
    simulated: bool
    sketches: Sequence[Sketch]
    findings: Findings
    """What the screen leaves out whole is not among the keys."""


@dataclass
class _PreparedHour:
    window: TrainingWindow
    grid: Grid | None
    sketches: list[Sketch] = field(default_factory=list)
    """Of the cases that could be read."""
    gaps: dict[ForecastKey, str] = field(default_factory=dict)
    simulated: bool = False


def prepare_cases(
    hours: Hours,
    wanted: Sequence[WantedHour],
    gaps: Gaps,
    on_progress: Callable[[float], None] = lambda _: None,
    cluster: Cluster = HERE,
) -> Inventory:
    """Decode what is new or changed. Each case is a file of its own, so a kill loses only those under way."""
    prepared = []
    for hour in _prepare_hours(hours, wanted, cluster):
        prepared.append(hour)
        for key, cause in hour.gaps.items():
            gaps.add(key.init_time, key.lead_hours, cause)
        on_progress(len(prepared) / len(wanted))
    sketches = [sketch for hour in prepared for sketch in hour.sketches]
    findings = screen(hours.config, sketches)
    for key, fault in findings.faults.items():
        gaps.add(key.init_time, key.lead_hours, fault.description)
    keys = []
    found: Counter[TrainingWindow] = Counter()
    missing: Counter[TrainingWindow] = Counter()
    for hour in prepared:
        keys += (kept := [sketch.key for sketch in hour.sketches if findings.keeps(sketch.key)])
        found[hour.window] += len(kept)
        missing[hour.window] += len(hour.gaps) + len(hour.sketches) - len(kept)
    reports = tuple(
        WindowReport(first_day=w.start.date(), last_day=(w.end - DAY).date(), cases=found[w], gaps=missing[w])
        for w in found
    )
    simulated = hours.config.products.simulated or any(hour.simulated for hour in prepared)
    return Inventory(sorted(keys), prepared[-1].grid if prepared else None, reports, simulated, sketches, findings)


def load_fields(hours: Hours, grid: Grid, key: ForecastKey, blank: Mask | None) -> tuple[Field, Field, Observation]:
    """Precipitation, humidity on the forecast grid, and the observation of a case that has been prepared."""
    precipitation, humidity = hours.cases.load(key)
    observation = hours.observations.from_store(key.valid_time, grid) or hours.observations.get(key.valid_time, grid)
    return precipitation, humidity_on(humidity, precipitation.grid), without_blank(observation, blank)


def load_case(hours: Hours, grid: Grid, key: ForecastKey, blank: Mask | None = None) -> Case:
    precipitation, humidity, observation = load_fields(hours, grid, key, blank)
    case = Case.of(precipitation, humidity.values, observation.for_training().values, observation.is_verifiable())
    return replace(case, predictors=hours.predictors.from_store(key, grid))


def prepare_predictors(
    hours: Hours,
    wanted: Sequence[DeclaredPredictor],
    keys: Sequence[ForecastKey],
    grid: Grid,
    on_progress: Callable[[float], None],
) -> dict[str, str]:
    """Store them for `load_case`. Returns, by name, why some case goes without one."""
    store, lacks = partial(hours.predictors.offer, wanted, grid=grid, stores=True), dict[str, str]()
    for done, offer in enumerate(side_by_side(store, keys, hours.config.training.outage_wait), 1):
        lacks |= offer.lacks
        on_progress(done / len(keys))
    return lacks


def files_of_case(hours: Hours, key: ForecastKey) -> list[Path]:
    """Those that another machine needs to load it."""
    predictors = (path for each in hours.config.predictors for path in hours.predictors.stored.paths(each, key))
    return [*hours.cases.files.paths(key), *hours.observations.stored.paths(key.valid_time), *predictors]


def _prepare_hours(hours: Hours, wanted: Iterable[WantedHour], cluster: Cluster) -> Iterator[_PreparedHour]:
    """One at a time until the newest case has set the grid, which the weights will be used on; then many."""
    outage_wait, remaining = hours.config.training.outage_wait, iter(wanted)
    prepare = partial(_prepare_hour, hours, FeedFolders(hours.config))
    if cluster.is_remote:

        def files(hour: WantedHour) -> set[Path]:
            return {path for key in hour.wanted for path in files_of_case(hours, key)}

        def prepare_elsewhere(hour: WantedHour) -> WantedHour:
            """Whatever is wrong with it is found again, and reported, at home."""
            if hour.found:
                outlasting_outage(partial(prepare, None, hour), outage_wait)
            return hour

        remaining = cluster.map(prepare_elsewhere, wanted, needs=files, makes=files)
    for hour in remaining:
        yield (prepared := outlasting_outage(partial(prepare, None, hour), outage_wait))
        if prepared.grid:
            yield from side_by_side(partial(prepare, prepared.grid), remaining, outage_wait)


def _prepare_hour(hours: Hours, folders: FeedFolders, grid: Grid | None, hour: WantedHour) -> _PreparedHour:
    """Without a `grid`, the first case that can be read sets it."""
    prepared = _PreparedHour(hour.window, grid)

    @cache
    def outline_or_gap(grid: Grid) -> Outline | str:
        try:
            (observation := hours.observations.get(hour.valid_time, grid)).refuse_blank()
        except (GapError, InputError) as error:
            return str(error)
        return Outline.of_observation(observation)

    def observed(grid: Grid) -> Outline:
        if isinstance(found := outline_or_gap(grid), str):
            raise GapError(found)
        return found

    for key in hour.wanted:
        try:
            with folders.noticing_outage():
                # A forecast is not downloaded for an hour that has no usable observation.
                if prepared.grid and hours.catalogue.file(key):
                    observed(prepared.grid)
                case = hours.cases.prepare(key)
                prepared.grid = prepared.grid or case.grid
                if not case.grid.matches(prepared.grid):
                    raise GapError(f"on an earlier grid ({case.grid})")
                outline = observed(prepared.grid)
                sketch = Sketch.of(hours.cases.load(key).precipitation, outline)
        except (GapError, InputError) as error:
            prepared.gaps[key] = str(error)
        else:
            prepared.sketches.append(sketch)
            prepared.simulated |= case.header.simulated
    return prepared

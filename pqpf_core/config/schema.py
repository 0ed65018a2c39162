"""Every setting, with its default. docs/configuration.md explains them."""

from datetime import datetime, timedelta
from itertools import combinations
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from pqpf_core.config.areas import Areas, Watch
from pqpf_core.config.connections import Aws, Http, Notifications
from pqpf_core.config.cron import parse_cron
from pqpf_core.config.feeds import DeclaredPredictor, Hours, Humidity, Lead, ObservationSettings, Precipitation
from pqpf_core.config.values import Duration, Fields, LocalPath, Section, Url, WebAddresses, portable_url
from pqpf_core.engines import EngineName
from pqpf_core.errors import ConfigError
from pqpf_core.forecast import THRESHOLDS_MM, TOTAL_THRESHOLDS_MM
from pqpf_core.formats.grib_writing import Packing
from pqpf_core.grids.regions import LatLonBounds
from pqpf_core.products.writing.grib import NO_CENTRE, scaled
from pqpf_core.state_folder import StateFolder
from pqpf_core.storage import open_store
from pqpf_core.storage.room import Disk
from pqpf_core.storage.s3 import SCHEME, split_url
from pqpf_core.storage.store import Store
from pqpf_core.times import DAY, HOUR, MAX_CALIBRATION_DAYS, USUAL_LEAD_HOURS

Positive = Annotated[Duration, Field(gt=timedelta())]
TotalLength = Literal[3, 6, 12, 24]


def _as_stored(thresholds: tuple[float, ...]) -> tuple[float, ...]:
    try:
        return tuple(stored / 1000 for stored in sorted(set(map(scaled, thresholds))))
    except ConfigError as error:
        raise ValueError(str(error)) from None


Thresholds = Annotated[tuple[float, ...], Field(min_length=1, max_length=254), AfterValidator(_as_stored)]


class Domain(Section):
    bounds: LatLonBounds | None = None


class ModelChoice(Section):
    weights: LocalPath | None = None
    engine: EngineName = "auto"


class Calibrating(Section):
    auto: bool = False
    days: int = Field(30, ge=2, le=MAX_CALIBRATION_DAYS)


class Scoring(Section):
    enabled: bool = False
    step_down: bool = False
    catch_up: Positive = 3 * DAY


def _every_third_lead(longest: int) -> tuple[int, ...]:
    return *range(3, longest, 3), longest


class Training(Section):
    recipe: Literal["paper", "pooled"] = "paper"
    base: Literal["none", "regression"] = "none"
    width: int = Field(64, ge=1, le=1024)
    leads: tuple[Lead, ...] = Field(_every_third_lead(USUAL_LEAD_HOURS), min_length=1)
    power: float = Field(0.5, gt=0, le=1)
    patch_size: int = Field(96, ge=32, multiple_of=16)
    batch_size: int = Field(128, ge=2)
    learning_rate: float = Field(7e-4, gt=0)
    max_epochs: int = Field(40, ge=1)
    patience: int = Field(7, ge=1)
    likelihood: Literal["interval", "density"] = "interval"
    normalisation: Literal["paper", "standard"] | None = None
    fresh_tiles: bool = False
    average_weights: bool = False
    terrain_dropout: float = Field(0.0, ge=0, le=1)
    warm_start: Literal["previous", "first"] = "previous"
    compress: Literal["none", "int8", "distilled"] = "none"
    student_width: int = Field(8, ge=1, le=1024)
    student_epochs: int = Field(4, ge=1)
    seed: int = Field(0, ge=0)
    memory_gb: float | None = Field(None, gt=0)
    run_every: Hours = 6
    min_days: int = Field(6, ge=4)
    keep_inputs: bool = False
    outage_wait: Duration = HOUR
    schedule: str = "0 3 1 * *"

    @field_validator("schedule")
    @classmethod
    def _is_cron(cls, schedule: str) -> str:
        if schedule != "off":
            parse_cron(schedule)
        return schedule

    @property
    def standardises(self) -> bool:
        return self.normalisation == "standard" if self.normalisation else self.recipe == "pooled"

    @property
    def leads_per_run(self) -> int | None:
        """A pooled epoch takes one lead of each run, so more leads than epochs would be read for nothing."""
        return self.max_epochs if self.recipe == "pooled" else None

    def uses(self, init_time: datetime, lead_hours: int) -> bool:
        return init_time.hour % self.run_every == 0 and lead_hours in self.leads

    def uses_hour(self, valid_time: datetime) -> bool:
        return any(self.uses(valid_time - lead * HOUR, lead) for lead in self.leads)


class Products(Section):
    url: Url = "products"
    thresholds: Thresholds = THRESHOLDS_MM
    totals: tuple[TotalLength, ...] = ()
    total_thresholds: dict[Literal["3", "6", "12", "24"], Thresholds] = Field(default_factory=dict)
    percentiles: tuple[Annotated[int, Field(ge=1, le=99)], ...] = ()
    mean: bool = False
    formats: tuple[Literal["grib2", "netcdf", "zarr"], ...] = ("grib2",)
    index: bool = True
    latest: bool = True
    default_run: Literal["fullest", "current"] = "fullest"
    centre: int = Field(NO_CENTRE, ge=0, le=65534)
    packing: Packing = "complex"
    simulated: bool = False

    def thresholds_for(self, period_hours: int) -> tuple[float, ...]:
        own = {int(hours): thresholds for hours, thresholds in self.total_thresholds.items()}
        return ({1: self.thresholds} | TOTAL_THRESHOLDS_MM | own)[period_hours]

    @field_validator("percentiles", "totals")
    @classmethod
    def _in_order(cls, numbers: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(sorted(set(numbers)))

    @field_validator("formats")
    @classmethod
    def _has_grib(cls, formats: tuple[str, ...]) -> tuple[str, ...]:
        if "grib2" not in formats:
            raise ValueError('must hold "grib2"; NetCDF and Zarr go beside it')
        return formats


class ServiceSettings(Section):
    lookback: Positive = 24 * HOUR
    poll: Positive = timedelta(seconds=15)
    events: bool = True
    queue: WebAddresses = ()
    index_wait: Duration = timedelta(minutes=1)
    predictor_wait: Duration = timedelta(seconds=10)
    settle: Duration = timedelta(seconds=0.5)
    patience: Duration = timedelta(minutes=2)
    deadline: Positive = timedelta(minutes=10)
    overlap: bool = True
    attempts: int = Field(3, ge=1, le=20)
    retry_delay: Positive = timedelta(seconds=5)
    takeover_after: Positive = timedelta(minutes=1)
    compare_every: Positive = timedelta(minutes=10)


class Retention(Section):
    products: Positive | None = None
    ledger: Positive = 30 * DAY
    cache: Positive = 30 * DAY
    scores: Positive = 400 * DAY


class Config(Section):
    state: LocalPath = Path("state")
    reserve_gb: float | None = Field(None, ge=0)
    terrain: Url
    terrain_field: Fields = ()
    domain: Domain = Domain()
    precipitation: Precipitation
    humidity: Humidity | None = None
    observations: ObservationSettings | None = None
    predictors: tuple[DeclaredPredictor, ...] = Field((), max_length=12)
    model: ModelChoice = ModelChoice()
    calibration: Calibrating = Calibrating()
    scoring: Scoring = Scoring()
    training: Training = Training()
    products: Products = Field(default_factory=dict)  # type: ignore[assignment]  # validated, to place its url
    areas: Areas = Areas()
    watches: tuple[Watch, ...] = ()
    service: ServiceSettings = ServiceSettings()
    aws: Aws = Aws()
    notifications: Notifications = Notifications()
    http: Http = Http()
    retention: Retention = Retention()

    @property
    def paths(self) -> StateFolder:
        return StateFolder(self.state)

    @property
    def disk(self) -> Disk:
        """That of the state."""
        return Disk(self.state, self.reserve_gb)

    @property
    def calibrates_itself(self) -> bool:
        return self.calibration.auto and self.observations is not None

    @property
    def scores_itself(self) -> bool:
        return self.scoring.enabled and self.observations is not None

    @property
    def steps_down(self) -> bool:
        return self.scores_itself and self.scoring.step_down

    @property
    def downloads_kept_for(self) -> timedelta | None:
        """After their valid time: until the longest total over them can be scored. None if nothing is read twice."""
        if not (self.products.totals or self.scores_itself or self.predictors):
            return None
        return min(max(self.service.lookback, DAY), 3 * DAY) + 6 * HOUR

    def store(self, url: str) -> Store:
        """A folder, or a bucket reached as this configuration says."""
        return open_store(url, self.aws.for_bucket(url))

    def portable(self) -> Self:
        """What to name stored things after, so that a site can move. Its inputs' paths lead nowhere."""
        feeds = {"precipitation": self.precipitation, "humidity": self.humidity, "observations": self.observations}
        moved = {name: feed.model_copy(update={"url": portable_url(feed.url)}) for name, feed in feeds.items() if feed}
        weights = self.model.weights and Path(portable_url(str(self.model.weights)))
        model = self.model.model_copy(update={"weights": weights})
        predictors = tuple(each.portable() for each in self.predictors)
        terrain = portable_url(self.terrain)
        return self.model_copy(update={**moved, "terrain": terrain, "model": model, "predictors": predictors})

    def fingerprint(self, *sections: str) -> str:
        """These settings as text, which stays the same when a later release adds keys."""
        return self.model_dump_json(include=set(sections), exclude_defaults=True)

    @field_validator("predictors")
    @classmethod
    def _differ(cls, predictors: tuple[DeclaredPredictor, ...]) -> tuple[DeclaredPredictor, ...]:
        for first, second in combinations(predictors, 2):
            if first.name == second.name or first.definition == second.definition:
                raise ValueError(f"{first.name!r} and {second.name!r} must differ in their names and in what they read")
        return predictors

    @field_validator("training")
    @classmethod
    def _reaches_the_longest_lead(cls, training: Training, info: ValidationInfo) -> Training:
        if "leads" in training.model_fields_set or (precipitation := info.data.get("precipitation")) is None:
            return training
        return training.model_copy(update={"leads": _every_third_lead(precipitation.longest_lead)})

    @field_validator("terrain")
    @classmethod
    def _names_object(cls, url: str) -> str:
        if url.startswith(SCHEME) and not split_url(url)[1]:
            raise ValueError("must name an object, as in s3://bucket/terrain.grib2")
        return url

    @model_validator(mode="after")
    def _has_areas_to_watch(self) -> Self:
        if self.watches and self.areas.file is None:
            raise ValueError("watches need their areas; set areas.file")
        return self

    @model_validator(mode="after")
    def _keeps_out_of_inputs(self) -> Self:
        feeds = [("precipitation", self.precipitation), ("humidity", self.humidity)]
        for name, feed in (*feeds, *(("predictors", each) for each in self.predictors)):
            if feed is not None and feed.url in (self.products.url, str(self.state)):
                raise ValueError(f"{name}.url is also where pqpf writes; give state and products their own")
        return self

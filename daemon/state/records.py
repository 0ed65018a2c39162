"""The values that pass between the ledger, the planner and the worker."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from datetime import datetime, timedelta
from enum import StrEnum
from itertools import chain
from typing import TypeAlias

from pqpf_core.config.feeds import DeclaredPredictor
from pqpf_core.forecast import Method
from pqpf_core.inference.choice import Choice, choose
from pqpf_core.method.correlations import Correlations
from pqpf_core.models.calibration import CalibrationFile
from pqpf_core.models.model import Model
from pqpf_core.products.manifest import LeadRecord, WithdrawnTotal
from pqpf_core.storage.source import Arrival
from pqpf_core.windows import ForecastKey, Window
from trainer.running_scores.steps import Steps


class Feed(StrEnum):
    PRECIPITATION = "precipitation"
    HUMIDITY = "humidity"


@dataclass(frozen=True)
class Delivery(Arrival):
    """One version of an input file, as the ledger knows it."""

    feed: str
    """A `Feed`, or the name of another model's."""
    serial: int
    """Rises with every delivery, so that "newer than the product" needs no clock."""
    seen_at: datetime
    problem: str | None = None
    rejected: bool = False
    """The problem has been reported. Until then the file is taken to be still growing."""


@dataclass(frozen=True)
class Basis:
    """What a product is made from: its newest input, the model, and the calibration."""

    serial: int
    """For an hour that of a delivery, and for a total the `stored_serial` of a product inside it."""
    model: str | None
    calibration: str | None = None

    @classmethod
    def of_adopted(cls, record: LeadRecord) -> "Basis":
        """Serial 0 is older than any delivery, so the product is checked against this service's inputs."""
        weights, calibration = record.weights, record.calibration
        return cls(0, weights.model if weights else None, calibration.name if calibration else None)

    @property
    def best_method(self) -> Method:
        if self.model:
            return Method.NETWORK
        return Method.REGRESSION if self.calibration else Method.REFERENCE


@dataclass(frozen=True)
class Failure:
    basis: Basis
    attempts: int
    retry_at: datetime
    error: str


@dataclass(frozen=True)
class LeadHistory:
    """What has happened to one product so far."""

    made_from: Basis | None = None
    is_staged: bool = False
    failure: Failure | None = None
    needs_previous: int | None = None
    """The serial of a file of one lead that gives the hour only together with the lead before."""
    not_in_file: int | None = None
    """The serial of a file of a whole run from which the hour cannot be taken."""
    humidity_tried: int = 0
    """Humidity up to this serial turned out not to reach the hour."""
    made_by: Method | None = None
    """The method of the last job that finished."""
    stored_serial: int = 0
    """Rises with every product that is stored for the run. 0 while this one is not out."""
    withdrawn: str | None = None
    """Why a total is withdrawn. It is still out until the publisher has deleted its files."""

    def is_outdated_by(self, calibration: str | None) -> bool:
        """A new calibration outdates only the reference, or the daily one would have every product made twice."""
        known = self.made_from and self.made_from.calibration
        return self.made_by is Method.REFERENCE and calibration not in (None, known)

    def failure_with(self, basis: Basis) -> Failure | None:
        """A failure says nothing about other inputs or other models."""
        return self.failure if self.failure and self.failure.basis == basis else None


@dataclass(frozen=True)
class Snapshot:
    """The ledger, for a range of runs."""

    deliveries: Sequence[Delivery] = ()
    leads: Mapping[ForecastKey, LeadHistory] = field(default_factory=dict)
    run_models: Mapping[datetime, str | None] = field(default_factory=dict)
    run_calibrations: Mapping[tuple[datetime, int], str] = field(default_factory=dict)
    """By run and period."""
    first_run: datetime | None = None
    """The files of earlier runs are there only for the predictors of later ones."""
    humidity_error: str | None = None
    """Why the humidity feed is out of reach, if it is. The service adds this to what the ledger says."""
    predictor_errors: Mapping[str, str] = field(default_factory=dict)
    """Likewise for predictors, by name."""


@dataclass(frozen=True)
class Findings:
    """How a run in the products' store differs from the ledger."""

    adopted: Sequence[LeadRecord] = ()
    """Products that are out, and that the ledger does not know of."""
    lost: Sequence[Window] = ()
    """Products without their GRIB2."""
    leftovers: Sequence[str] = ()
    """The keys of their other files, which no manifest will list and which could go stale."""
    damaged: Sequence[Window] = ()
    """Products that lack another of their files. They stay out."""
    missing_files: frozenset[str] = frozenset()
    """The keys of those files."""
    withdrawn: Sequence[WithdrawnTotal] = ()
    was_announced: bool = False
    """Another service completed the run."""
    is_manifest_due: bool = False
    is_zarr_damaged: bool = False


@dataclass(frozen=True)
class AvailableModels:
    """The model and the calibration for new runs, and those that a run already begun can go on with."""

    current: str | None = None
    available: Collection[str] = ()
    current_calibrations: Mapping[int, str] = field(default_factory=dict)
    """By period."""
    available_calibrations: Collection[str] = ()
    steps: Steps = field(default_factory=Steps)
    """They say which runs must do without a method."""
    kept_predictors: Mapping[tuple[Method, str], Collection[str]] = field(default_factory=dict)
    """Their definitions, by the method and the name of a model or a calibration."""

    def predictors_of(self, choice: Choice[str, str]) -> Collection[str]:
        name = choice.model if choice.method is Method.NETWORK else choice.calibration
        return self.kept_predictors.get((choice.method, name or ""), ())

    def choice(self, product: ForecastKey, snapshot: Snapshot, *, has_humidity: bool = False) -> Choice[str, str]:
        """A run keeps the model and the calibrations that it began with, so that versions never mix within it."""
        model = snapshot.run_models.get(product.init_time)
        if model not in self.available:
            model = self.current
        calibration = snapshot.run_calibrations.get((product.init_time, product.period_hours))
        if calibration not in self.available_calibrations:
            calibration = self.current_calibrations.get(product.period_hours)
        return choose(
            model=model,
            calibration=calibration,
            has_humidity=has_humidity,
            is_total=product.window.is_total,
            humidity_error=snapshot.humidity_error,
            benched=self.steps.benched(product.init_time),
        )


@dataclass(frozen=True)
class PredictorInput:
    """What there is of a declared predictor for one hour."""

    declared: DeclaredPredictor
    source: ForecastKey
    files: tuple[Delivery, ...]
    """That of its hour, and then the leads before, the nearest first."""


@dataclass(frozen=True, kw_only=True)
class _JobBase:
    product: ForecastKey
    choice: Choice[str, str]
    serial: int = 0
    """Of its newest input, as in `Basis`."""

    @property
    def basis(self) -> Basis:
        return Basis(self.serial, self.choice.model, self.choice.calibration)

    @property
    def method(self) -> Method:
        return self.choice.method

    @property
    def init_time(self) -> datetime:
        return self.product.init_time

    @property
    def lead_hours(self) -> int:
        return self.product.lead_hours

    @property
    def period_hours(self) -> int:
        return self.product.period_hours


@dataclass(frozen=True, kw_only=True)
class Job(_JobBase):
    """Making the product of one hour."""

    precipitation: Delivery
    earlier: tuple[Delivery, ...] = ()
    """The leads before, the nearest first, if the hour may be a difference of running totals."""
    humidity: tuple[tuple[Delivery, ...], ...] = ()
    predictors: tuple[PredictorInput, ...] = ()
    lacking_predictors: Mapping[str, str] = field(default_factory=dict)
    """Why, by name, for each other that is declared."""
    skipped_predictors: frozenset[str] = frozenset()
    """Those of them that it needs, and that are out of reach."""

    @property
    def inputs(self) -> list[Delivery]:
        """Those that the method cannot do without."""
        return [self.precipitation, *self.earlier, *chain.from_iterable(self.humidity)]

    @property
    def files(self) -> list[Delivery]:
        return [*self.inputs, *(file for each in self.predictors for file in each.files)]


@dataclass(frozen=True, kw_only=True)
class TotalJob(_JobBase):
    inputs: tuple[Delivery, ...]
    """The run's precipitation, for the hours that the worker no longer remembers."""

    @property
    def files(self) -> list[Delivery]:
        return list(self.inputs)


AnyJob: TypeAlias = Job | TotalJob


@dataclass(frozen=True)
class Order:
    """A job, with what the worker cannot look up for itself."""

    job: AnyJob
    _: KW_ONLY
    model: Model | None = None
    calibration: CalibrationFile | None = None
    correlations: Correlations | None = None
    """To publish with the product."""
    published: LeadRecord | None = None
    fresh: frozenset[str] = frozenset()
    """The keys that came so lately that their inventory may still follow."""
    predictor_patience: timedelta | None = None
    """How long the predictors may take to read. None for as long as they need."""
    parts: Sequence[LeadRecord] = ()
    """For a total, the published products inside it: the hours in order, and then the shorter totals."""


@dataclass
class PredictorTroubles:
    """What a job has found wrong with its predictors, each by name."""

    bad: dict[str, str] = field(default_factory=dict)
    """Only another file would help."""
    out_of_reach: dict[str, str] = field(default_factory=dict)
    awaited: set[str] = field(default_factory=set)
    """The inventory of their file has yet to land."""


@dataclass(frozen=True)
class Staged:
    """The product is in the outbox."""

    record: LeadRecord
    humidity_error: str | None = None
    """Humidity that was wanted only to keep for training was out of reach."""
    predictors: PredictorTroubles = field(default_factory=PredictorTroubles)


@dataclass(frozen=True)
class Unchanged:
    """The inputs were delivered again with the same content."""

    predictors: PredictorTroubles = field(default_factory=PredictorTroubles)


@dataclass(frozen=True)
class NeedsPrevious:
    """The file does not give the hour by itself."""

    reason: str | None = None
    """None if a file of a whole run does not reach the lead."""


@dataclass(frozen=True)
class NoHumidity:
    """None of the humidity files reaches the hour."""


@dataclass(frozen=True)
class Unusable:
    delivery: Delivery
    problem: str
    may_be_growing: bool


@dataclass(frozen=True)
class Failed:
    error: str
    is_outage: bool = False
    """Storage failed, not the job, so this costs no attempt."""
    traceback: str | None = None
    is_of_humidity: bool = False
    """Only the humidity was out of reach, so a fallback method could be used."""
    is_expected: bool = False
    """An ordinary wait, which is neither logged nor counted."""


JobResult: TypeAlias = Staged | Unchanged | NeedsPrevious | NoHumidity | Unusable | Failed

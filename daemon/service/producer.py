"""One job, from input files to a product in the outbox. This runs in the worker process."""

import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import structlog

from daemon.logs import configure_logs
from daemon.service.outbox import Outbox
from daemon.service.records import (
    Delivery,
    Failed,
    Feed,
    Job,
    NeedsPrevious,
    NoHumidity,
    Order,
    Outcome,
    Staged,
    Unchanged,
    Unusable,
)
from pqpf_core.config.schema import Config
from pqpf_core.errors import (
    IncompleteInputError,
    InputError,
    MissingInputError,
    NewerFormatError,
    PreviousLeadNeededError,
    StorageError,
)
from pqpf_core.field import Field
from pqpf_core.forecast import Forecast
from pqpf_core.forecaster import Forecaster
from pqpf_core.inputs.fetching import InventoryAwaitedError
from pqpf_core.inputs.humidity import humidity_on
from pqpf_core.method.tiling import SINGLE_PASS_POINTS
from pqpf_core.models.model import Model
from pqpf_core.products.files import omitted, product_files
from pqpf_core.products.manifest import CalibrationRecord, FileRecord, InputRecord, LeadRecord, WeightsRecord
from pqpf_core.site import Site
from pqpf_core.storage.source import Source
from trainer.data.case_files import CaseFiles

log = structlog.get_logger()


def start_producer(config: Config) -> "Producer":
    """In a new process, whose logs are not yet set up."""
    configure_logs()
    return Producer(config)


class Producer:
    """Several threads may call it. One lead is then read or packed while another is in the network."""

    def __init__(self, config: Config, put: Callable[[str, bytes], FileRecord] | None = None) -> None:
        """`put` takes a finished file in place of the outbox."""
        self._products, self._training = config.products, config.training
        self._kept = CaseFiles.kept(config.state)
        self._site = Site(config)
        self._forecaster = Forecaster(
            config.model.engine,
            config.products.thresholds,
            state=config.state,
            keep_mixture="netcdf" in config.products.formats,
            percentiles=config.products.percentiles,
            mean=config.products.mean,
        )
        self._network_thread = ThreadPoolExecutor(1)
        self._put = put or Outbox(config.state).put

    def __call__(self, order: Order) -> Outcome:
        try:
            try:
                return self._make(order)
            except PreviousLeadNeededError:
                return NeedsPrevious()
            except InputError as error:
                return self._blame(order.job, error)
        except InventoryAwaitedError as error:
            return Failed(str(error), is_outage=True, is_expected=True)
        except StorageError as error:
            return Failed(str(error), is_outage=True)
        except Exception as error:
            return Failed(f"{type(error).__name__}: {error}", traceback=traceback.format_exc())

    def _make(self, order: Order) -> Outcome:
        job = order.job
        precipitation, record = self._site.read_precipitation(job.precipitation, job.previous, fresh=order.fresh)
        humidity_error = None
        try:
            humidity = self._site.read_humidity(job.humidity, precipitation.valid_time, fresh=order.fresh)
            if job.humidity and humidity is None:
                return NoHumidity()
        except InventoryAwaitedError:
            raise
        except StorageError as error:
            if order.model is not None:
                return Failed(str(error), is_outage=True, is_of_humidity=True)
            humidity, humidity_error = None, str(error)
            log.warning("an hour could not be kept for training", error=str(error))
        made = self._network_thread.submit(self._forecast, order, (precipitation, record), humidity).result()
        outcome = made() if callable(made) else made
        return replace(outcome, humidity_error=humidity_error) if isinstance(outcome, Staged) else outcome

    def _forecast(
        self, order: Order, precipitation: tuple[Field, InputRecord], humidity: tuple[Field, InputRecord] | None
    ) -> Outcome | Callable[[], Outcome]:
        """The part that needs the cores and the memory to itself. What it can leave to others, it returns."""
        job, (hour, record) = order.job, precipitation
        terrain, terrain_record = self._site.terrain_on(hour.grid)
        sources: dict[str, Any] = {"precipitation": record, "terrain": terrain_record}
        if humidity and self._training.keep_inputs and self._training.uses(job.init_time, job.lead_hours):
            self._keep(hour, humidity[0])
        if humidity and order.model is not None:
            sources |= {"humidity": humidity[1], "gfs_cycle": humidity[0].init_time}
            sources |= self._network_facts(order.model, job.lead_hours)
        if (file := order.calibration) is not None:
            sources["calibration"] = CalibrationRecord(name=file.name, file=str(file.path), sha256=file.sha256)
        if order.published and _adds_nothing(sources, job, order.published):
            return Unchanged()
        calibration = file.calibration if file else None
        forecast = self._forecaster(hour, terrain, humidity and humidity[0], order.model, calibration)
        stage = partial(self._stage, forecast, job, sources)
        return stage() if hour.values.size > SINGLE_PASS_POINTS else stage

    def _network_facts(self, model: Model, lead_hours: int) -> dict[str, Any]:
        predictor = self._forecaster.predictor(model, lead_hours)
        weights = predictor.weights
        record = WeightsRecord(
            model=model.name, file=weights.source, sha256=weights.sha256, lead_hours=weights.description.lead_hours
        )
        return {"engine": predictor.engine.name, "weights": record}

    def _stage(self, forecast: Forecast, job: Job, sources: dict[str, Any]) -> Staged:
        products = self._products
        forecast = replace(forecast, simulated=forecast.simulated or products.simulated)
        return Staged(
            LeadRecord(
                lead_hours=job.lead_hours,
                method=forecast.method,
                reason=job.fallback,
                thresholds_mm=forecast.thresholds_mm,
                centre=products.centre,
                packing=products.packing,
                simulated=forecast.simulated,
                notes=forecast.notes,
                percentiles=forecast.percentiles,
                mean=forecast.mean_mm is not None,
                omitted=omitted(forecast, products),
                products=tuple(self._put(key, data) for key, data in product_files(forecast, products).items()),
                **sources,
            )
        )

    def _keep(self, precipitation: Field, humidity: Field) -> None:
        humidity_on(humidity, precipitation.grid)
        try:
            self._kept.save(precipitation, humidity, self._site.config)
        except (StorageError, NewerFormatError) as error:
            log.warning("an hour could not be kept for training", error=str(error))

    def _blame(self, job: Job, error: InputError) -> Outcome:
        """Pin the error on the delivery that it names, if it names one."""
        for delivery in job.inputs:
            store = self._source(delivery).store
            # The lead before may be sound for its own hour, so it is never condemned from here.
            if store.name(delivery.key) == error.name and delivery != job.previous:
                if isinstance(error, MissingInputError):
                    return Failed(str(error), is_outage=True)
                entry = store.stat(delivery.key)
                has_changed = entry is None or entry.version != delivery.version
                return Unusable(delivery, str(error), has_changed or isinstance(error, IncompleteInputError))
        is_terrain_away = error.name == self._site.config.terrain and isinstance(
            error, MissingInputError | IncompleteInputError
        )
        return Failed(str(error), is_outage=is_terrain_away)

    def _source(self, delivery: Delivery) -> Source:
        return (delivery.feed is Feed.HUMIDITY and self._site.humidity) or self._site.precipitation


def _adds_nothing(sources: dict[str, Any], job: Job, published: LeadRecord) -> bool:
    """Whether the product would be the published one again, or a poorer one of the same hour."""
    if sources["precipitation"].values_sha256 != published.precipitation.values_sha256:
        return False
    if job.method is not published.method:
        return published.method.outranks(job.method)
    if job.fallback is not None:
        return published.reason == job.fallback
    if published.humidity is None or sources["weights"] != published.weights:
        return False
    return sources["gfs_cycle"] < published.gfs_cycle or (
        sources["gfs_cycle"] == published.gfs_cycle
        and sources["humidity"].values_sha256 == published.humidity.values_sha256
        and sources["terrain"].values_sha256 == published.terrain.values_sha256
    )

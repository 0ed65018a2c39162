"""One job, from input files to a product in the outbox. This runs in the worker process."""

import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import structlog

from daemon.producing.files import omitted, product_files, zarr_grid
from daemon.producing.predictor_reader import JobPredictors, PredictorReader
from daemon.producing.sources import Sources, adds_nothing
from daemon.runtime.logs import configure_logs
from daemon.state.outbox import Outbox
from daemon.state.records import (
    AnyJob,
    Delivery,
    Failed,
    Feed,
    Job,
    JobResult,
    NeedsPrevious,
    NoHumidity,
    Order,
    Staged,
    TotalJob,
    Unchanged,
    Unusable,
)
from pqpf_core.config.schema import Config
from pqpf_core.errors import (
    ConfigError,
    GapError,
    HourNotInFileError,
    IncompleteInputError,
    InputError,
    MissingInputError,
    NewerFormatError,
    PreviousLeadNeededError,
    StorageError,
)
from pqpf_core.field import Field
from pqpf_core.forecast import Forecast
from pqpf_core.formats.reader_process import start_reader
from pqpf_core.hours.case_files import Inputs
from pqpf_core.hours.chances import ChancesInside
from pqpf_core.hours.forecasts import Precipitation
from pqpf_core.hours.source import Hours
from pqpf_core.inference.best_method import BestMethod
from pqpf_core.inputs.fetching import InventoryAwaitedError
from pqpf_core.inputs.humidity import humidity_on
from pqpf_core.method.features import Terrain
from pqpf_core.method.tiling import SINGLE_PASS_POINTS
from pqpf_core.models.calibration import Calibration
from pqpf_core.models.predictor_fits import OfferedPredictors
from pqpf_core.products.manifest import CalibrationRecord, FileRecord, InputRecord, LeadRecord, WeightsRecord
from pqpf_core.products.product_store import ProductStore
from pqpf_core.regions import region_of, without_margin
from pqpf_core.storage.source import Source
from pqpf_core.windows import TOTAL_LENGTHS, ForecastKey, windows_of_run

log = structlog.get_logger()


class _Humidity(NamedTuple):
    field: Field
    record: InputRecord


def start_producer(config: Config) -> "Producer":
    """In a new process, whose logs are not yet set up."""
    configure_logs()
    start_reader()
    return Producer(config)


class Producer:
    """Several threads may call it. One lead is then read or packed while another is in the network."""

    def __init__(self, config: Config, put: Callable[[str, bytes], FileRecord] | None = None) -> None:
        """`put` takes a finished file in place of the outbox."""
        self._products, self._training = config.products, config.training
        self._hours, self._chances_inside = Hours(config), ChancesInside(config)
        self._site, self._published = self._hours.site, ProductStore(config.store(config.products.url))
        self._best_method = {
            period: BestMethod(
                config.model.engine,
                config.products.thresholds_for(period),
                state=config.state,
                keep_mixture="netcdf" in config.products.formats,
                percentiles=config.products.percentiles,
                mean=config.products.mean,
            )
            for period in (1, *TOTAL_LENGTHS)
        }
        self._predictor_reader = PredictorReader(self._hours.predictors)
        self._network_thread = ThreadPoolExecutor(1)
        self._put = put or Outbox(config.state).put

    def __call__(self, order: Order) -> JobResult:
        try:
            if isinstance(order.job, TotalJob):
                return self._make_total(order.job, order)
            try:
                return self._make_hour(order.job, order)
            except HourNotInFileError:
                return NeedsPrevious()
            except PreviousLeadNeededError as error:
                return NeedsPrevious(str(error))
            except InputError as error:
                return self._result_of_bad_input(order.job, error)
        except InventoryAwaitedError as error:
            return Failed(str(error), is_outage=True, is_expected=True)
        except StorageError as error:
            return Failed(str(error), is_outage=True)
        except ConfigError as error:
            return Failed(str(error))
        except Exception as error:
            return Failed(f"{type(error).__name__}: {error}", traceback=traceback.format_exc())

    def _make_total(self, job: TotalJob, order: Order) -> JobResult:
        parts = {ForecastKey(job.init_time, *part.window): part for part in order.parts}
        self._hours.catalogue.assume(job.init_time, job.inputs)
        try:
            precipitation = self._hours.forecasts.as_published(job.product, order.parts)
            sources = self._sources(order, precipitation, order.parts[0].terrain, None)
            if self._is_needless(order, sources):
                return Unchanged()
            least_chances = self._chances_inside.least(
                job.product, parts, lambda key: self._published.as_made(parts[key])
            )
        except (GapError, InputError) as error:
            return Failed(str(error))

        def forecast() -> tuple[Forecast, Sources]:
            return least_chances.imposed_on(self._by_method(order, precipitation.field)), sources

        record = self._forecast_and_stage(order, precipitation, forecast)
        return Staged(record) if record else Unchanged()

    def _make_hour(self, job: Job, order: Order) -> JobResult:
        precipitation = self._hours.forecasts.from_files(job.product, job.precipitation, job.earlier, fresh=order.fresh)
        humidity = humidity_error = None
        try:
            if found := self._site.read_humidity(job.humidity, job.product.valid_time, fresh=order.fresh):
                humidity = _Humidity(*found)
            elif job.humidity:
                return NoHumidity()
        except InventoryAwaitedError:
            raise
        except StorageError as error:
            if order.model is not None:
                return Failed(str(error), is_outage=True, is_of_humidity=True)
            humidity_error = str(error)
            log.warning("an hour could not be kept for training", error=humidity_error)
        predictors = self._predictor_reader.read(
            job,
            _regression_of(order),
            precipitation.field.grid,
            all_declared=humidity is not None and self._keeps_inputs(job),
            fresh=order.fresh,
            patience=order.predictor_patience,
        )
        forecast = partial(self._forecast, order, precipitation, humidity, predictors)
        record = self._forecast_and_stage(order, precipitation, forecast)
        return Staged(record, humidity_error, predictors.troubles) if record else Unchanged(predictors.troubles)

    def _forecast_and_stage(
        self, order: Order, precipitation: Precipitation, forecast: Callable[[], tuple[Forecast, Sources] | None]
    ) -> LeadRecord | None:
        """Hours take turns on the network's thread. Totals keep off it, so that no hour queues behind them."""

        def stage(made: tuple[Forecast, Sources] | None) -> LeadRecord | None:
            return self._stage(order, precipitation, *made) if made else None

        if precipitation.field.values.size > SINGLE_PASS_POINTS:
            # On so large a grid, there is no memory to pack one lead while the next is in the network.
            return self._network_thread.submit(lambda: stage(forecast())).result()
        return stage(forecast() if isinstance(order.job, TotalJob) else self._network_thread.submit(forecast).result())

    def _forecast(
        self, order: Order, precipitation: Precipitation, humidity: _Humidity | None, predictors: JobPredictors
    ) -> tuple[Forecast, Sources] | None:
        """The step that needs the cores to itself. None if the published product is as good."""
        job = order.job
        terrain, terrain_record = self._site.terrain_on(precipitation.field.grid)
        if humidity and self._keeps_inputs(job):
            self._keep(job.product, precipitation.field, humidity.field, predictors)
        sources = replace(
            self._sources(order, precipitation, terrain_record, humidity), predictors=predictors.records()
        )
        if self._is_needless(order, sources):
            return None
        moisture = humidity.field if humidity else None
        forecast = self._by_method(order, precipitation.field, terrain, moisture, predictors.maps)
        used, left_out = predictors.account_for(forecast, self._hours.config.predictors)
        return replace(forecast, predictors_left_out=left_out), replace(sources, predictors=used)

    def _keeps_inputs(self, job: AnyJob) -> bool:
        return self._training.keep_inputs and self._training.uses(job.init_time, job.lead_hours)

    def _is_needless(self, order: Order, sources: Sources) -> bool:
        """A product that has lost one of its files is made again, though not by a lower method."""
        if order.published is None or not adds_nothing(sources, order.job, order.published):
            return False
        return order.published.method.outranks(order.job.method) or self._published.is_whole(order.published)

    def _by_method(
        self,
        order: Order,
        precipitation: Field,
        terrain: Terrain | None = None,
        humidity: Field | None = None,
        predictors: OfferedPredictors | None = None,
    ) -> Forecast:
        return self._best_method[order.job.period_hours](
            order.job.method,
            precipitation,
            terrain=terrain,
            humidity=humidity,
            model=order.model,
            calibration=order.calibration.calibration if order.calibration else None,
            predictors=predictors,
        )

    def _sources(
        self, order: Order, precipitation: Precipitation, terrain: InputRecord, humidity: _Humidity | None
    ) -> Sources:
        url, checksum = self._site.config.precipitation.url, precipitation.field.checksum()
        record = InputRecord(url=url, files=precipitation.files, values_sha256=checksum)
        sources = Sources(record, terrain, parts=tuple(part.products[0] for part in order.parts))
        if (file := order.calibration) is not None:
            calibration = CalibrationRecord(name=file.name, file=str(file.path), sha256=file.sha256)
            sources = replace(sources, calibration=calibration)
        if humidity is None or order.model is None:
            return sources
        predictor = self._best_method[1].predictor(order.model, order.job.lead_hours)
        weights = WeightsRecord(
            model=order.model.name,
            file=predictor.weights.source,
            sha256=predictor.weights.sha256,
            lead_hours=predictor.weights.description.lead_hours,
        )
        return replace(
            sources,
            humidity=humidity.record,
            gfs_cycle=humidity.field.init_time,
            weights=weights,
            engine=predictor.engine.name,
        )

    def _stage(self, order: Order, precipitation: Precipitation, forecast: Forecast, sources: Sources) -> LeadRecord:
        """Encode the product's files, and put them in the outbox."""
        job, products = order.job, self._products
        forecast = replace(forecast, simulated=forecast.simulated or products.simulated)
        files = product_files(without_margin(forecast), products)
        record = LeadRecord(
            lead_hours=job.lead_hours,
            period_hours=job.period_hours,
            method=forecast.method,
            reason=job.choice.explanation,
            thresholds_mm=forecast.thresholds_mm,
            unproven_mm=forecast.unproven_mm,
            fitted_up_to_hours=forecast.fitted_up_to_hours,
            predictors_left_out=dict(forecast.predictors_left_out),
            correlations=order.correlations,
            centre=products.centre,
            packing=products.packing,
            simulated=forecast.simulated,
            notes=forecast.notes,
            percentiles=forecast.percentiles,
            mean=forecast.mean_mm is not None,
            omitted=omitted(forecast, products),
            region=region_of(forecast.grid),
            zarr_grid=zarr_grid(files, products),
            products=tuple(self._put(key, data) for key, data in files.items()),
            **vars(sources),
        )
        if self._lies_inside_a_total(key := job.product):
            self._chances_inside.remember(key, record, forecast)
            if not key.window.is_total:
                self._hours.forecasts.remember(key, record, precipitation)
        return record

    def _lies_inside_a_total(self, key: ForecastKey) -> bool:
        last_lead = self._site.config.precipitation.last_lead(key.init_time)
        return any(map(key.window.lies_inside, windows_of_run(key.init_time, last_lead, self._products.totals)))

    def _keep(self, hour: ForecastKey, precipitation: Field, humidity: Field, predictors: JobPredictors) -> None:
        humidity_on(humidity, precipitation.grid)
        try:
            self._hours.cases.files.keep(Inputs(precipitation, humidity))
            for declared, read in predictors.read.items():
                self._hours.predictors.stored.keep(declared, hour, precipitation.grid, read.maps, read.stamp)
        except (StorageError, NewerFormatError) as error:
            log.warning("an hour could not be kept for training", error=str(error))

    def _result_of_bad_input(self, job: Job, error: InputError) -> JobResult:
        """The delivery that the error names is unusable. If it names none, the job has failed."""
        for delivery in job.inputs:
            store = self._source(delivery).store
            # An earlier lead may be sound for its own hour, so it is never rejected from here.
            if store.name(delivery.key) == error.name and delivery not in job.earlier:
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
        return (delivery.feed == Feed.HUMIDITY and self._site.humidity) or self._site.precipitation


def _regression_of(order: Order) -> Calibration | None:
    if order.model:
        return order.model.base_for(order.job.lead_hours)
    return order.calibration.calibration if order.calibration else None

"""One job, from input files to a product in the outbox. This runs in the worker process."""

import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import structlog

from daemon.producing.files import omitted, product_files, zarr_grid
from daemon.producing.parts import Parts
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
from pqpf_core.grids.regions import RegionGrid
from pqpf_core.inference.best_method import BestMethod
from pqpf_core.inference.regions import without_margin
from pqpf_core.inputs.fetching import InventoryAwaitedError
from pqpf_core.inputs.humidity import humidity_on
from pqpf_core.method.tiling import SINGLE_PASS_POINTS
from pqpf_core.products.manifest import CalibrationRecord, FileRecord, InputRecord, LeadRecord, WeightsRecord
from pqpf_core.storage.source import Source
from pqpf_core.windows import TOTAL_LENGTHS
from trainer.data.archive import Archive
from trainer.data.case_files import CaseFiles
from trainer.data.gaps import GapError

log = structlog.get_logger()


class _Input(NamedTuple):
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
        self._kept = CaseFiles.kept(config.state, config.domain.bounds)
        archive = Archive(config)
        self._site, self._parts = archive.site, Parts(archive)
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
        try:
            precipitation, summed = self._parts.precipitation(job, order.parts)
            terrain, parts = order.parts[0].terrain, tuple(part.products[0] for part in order.parts)
            sources = replace(self._sources(order, summed, terrain, None), parts=parts)
            if order.published and adds_nothing(sources, job, order.published):
                return Unchanged()
            least_chances = self._parts.least_chances(order.parts)
        except (GapError, InputError) as error:
            return Failed(str(error))
        calibration = order.calibration.calibration if order.calibration else None

        def forecast() -> tuple[Forecast, Sources]:
            own = self._best_method[job.period_hours](job.method, precipitation, calibration=calibration)
            return least_chances.imposed_on(own), sources

        record = self._forecast_and_stage(job, precipitation, forecast)
        return Staged(record) if record else Unchanged()

    def _make_hour(self, job: Job, order: Order) -> JobResult:
        precipitation = _Input(
            *self._site.read_precipitation(job.precipitation, job.lead_hours, job.earlier, fresh=order.fresh)
        )
        humidity = humidity_error = None
        try:
            if found := self._site.read_humidity(job.humidity, job.product.valid_time, fresh=order.fresh):
                humidity = _Input(*found)
            elif job.humidity:
                return NoHumidity()
        except InventoryAwaitedError:
            raise
        except StorageError as error:
            if order.model is not None:
                return Failed(str(error), is_outage=True, is_of_humidity=True)
            humidity_error = str(error)
            log.warning("an hour could not be kept for training", error=humidity_error)
        record = self._forecast_and_stage(
            job, precipitation.field, partial(self._forecast, order, precipitation, humidity)
        )
        return Staged(record, humidity_error) if record else Unchanged()

    def _forecast_and_stage(
        self, job: AnyJob, precipitation: Field, forecast: Callable[[], tuple[Forecast, Sources] | None]
    ) -> LeadRecord | None:
        """Hours take turns on the network's thread. Totals keep off it, so that no hour queues behind them."""

        def stage(made: tuple[Forecast, Sources] | None) -> LeadRecord | None:
            return self._stage(job, precipitation, *made) if made else None

        if precipitation.values.size > SINGLE_PASS_POINTS:
            # On so large a grid, there is no memory to pack one lead while the next is in the network.
            return self._network_thread.submit(lambda: stage(forecast())).result()
        return stage(forecast() if job.period_hours > 1 else self._network_thread.submit(forecast).result())

    def _forecast(
        self, order: Order, precipitation: _Input, humidity: _Input | None
    ) -> tuple[Forecast, Sources] | None:
        """The step that needs the cores to itself. None if the published product is as good."""
        job = order.job
        terrain, terrain_record = self._site.terrain_on(precipitation.field.grid)
        if humidity and self._training.keep_inputs and self._training.uses(job.init_time, job.lead_hours):
            self._keep(precipitation.field, humidity.field)
        sources = self._sources(order, precipitation.record, terrain_record, humidity)
        if order.published and adds_nothing(sources, job, order.published):
            return None
        calibration = order.calibration.calibration if order.calibration else None
        humidity_field = humidity.field if humidity else None
        forecast = self._best_method[1](
            job.method,
            precipitation.field,
            terrain=terrain,
            humidity=humidity_field,
            model=order.model,
            calibration=calibration,
        )
        return forecast, sources

    def _sources(
        self, order: Order, precipitation: InputRecord, terrain: InputRecord, humidity: _Input | None
    ) -> Sources:
        sources = Sources(precipitation, terrain)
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

    def _stage(self, job: AnyJob, precipitation: Field, forecast: Forecast, sources: Sources) -> LeadRecord:
        """Encode the product's files, and put them in the outbox."""
        products = self._products
        forecast = replace(forecast, simulated=forecast.simulated or products.simulated)
        files = product_files(without_margin(forecast), products)
        record = LeadRecord(
            lead_hours=job.lead_hours,
            period_hours=job.period_hours,
            method=forecast.method,
            reason=job.choice.explanation,
            thresholds_mm=forecast.thresholds_mm,
            centre=products.centre,
            packing=products.packing,
            simulated=forecast.simulated,
            notes=forecast.notes,
            percentiles=forecast.percentiles,
            mean=forecast.mean_mm is not None,
            omitted=omitted(forecast, products),
            region=forecast.grid if isinstance(forecast.grid, RegionGrid) else None,
            zarr_grid=zarr_grid(files, products),
            products=tuple(self._put(key, data) for key, data in files.items()),
            **vars(sources),
        )
        self._parts.remember(record, precipitation, forecast)
        return record

    def _keep(self, precipitation: Field, humidity: Field) -> None:
        humidity_on(humidity, precipitation.grid)
        try:
            self._kept.save(precipitation, humidity, self._site.config)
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
        return (delivery.feed is Feed.HUMIDITY and self._site.humidity) or self._site.precipitation

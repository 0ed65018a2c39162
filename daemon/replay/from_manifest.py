"""Making a run again from exactly the inputs, weights, calibration and settings that its manifest records."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import cast

from daemon.planner.predictors import files_before
from daemon.producing.producer import Producer
from daemon.publishing.zarr_store import describe_store
from daemon.replay.from_archive import ReplaySummary
from daemon.state.feeds import feed_name
from daemon.state.outbox import Outbox, store_if_different
from daemon.state.records import Delivery, Failed, Feed, Job, Order, PredictorInput, Staged, TotalJob, Unusable
from pqpf_core.config.schema import Config, Domain
from pqpf_core.engines import EngineName
from pqpf_core.errors import ConfigError, InputError, PqpfError
from pqpf_core.hours.predictor_kinds import feed_of, source_hour
from pqpf_core.inference.choice import Choice
from pqpf_core.models.calibration import CalibrationFile, open_calibration
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.models.model import Model, open_model
from pqpf_core.models.registry import Registry
from pqpf_core.products.manifest import (
    CalibrationRecord,
    InputRecord,
    LeadRecord,
    Manifest,
    PredictorRecord,
    WeightsRecord,
    manifest_key,
)
from pqpf_core.products.product_store import ProductStore
from pqpf_core.site import Site, file_record, source_of
from pqpf_core.storage.patterns import Times
from pqpf_core.storage.source import Arrival, Source
from pqpf_core.times import HOUR, describe_run
from pqpf_core.windows import ForecastKey
from trainer.data.gaps import Gaps


class ManifestReplay:
    """`site` is the live configuration, for its weights; `config` comes from `config_for_replay`."""

    def __init__(self, site: Config, config: Config) -> None:
        self._live, self._config, self._site = site, config, Site(config)
        self._store, self._outbox = config.store(config.products.url), Outbox(config.state)
        self._producer: tuple[Config, Producer] | None = None
        self._models: dict[WeightsRecord, Model] = {}
        self.identical = 0
        """How many products have the very bytes that the manifest records."""

    def remake(self, manifest: Manifest, gaps: Gaps, on_progress: Callable[[float], None]) -> ReplaySummary:
        summary, made, init = ReplaySummary(), list[LeadRecord](), manifest.init_time
        # Refuses to write over a newer release's run.
        earlier = ProductStore(self._store).manifest_if_sound(init)
        for lead in manifest.missing_leads:
            gaps.add(init, lead, "not in the manifest")
        for done, wanted in enumerate(manifest.records, 1):
            try:
                is_there = all(self._is_stored(file.key, file.sha256) for file in wanted.products)
                made.append(wanted if is_there else self._make(init, wanted, made))
            except PqpfError as error:
                gaps.add(init, wanted.lead_hours, str(error))
                summary.failures.append(f"{describe_run(init, init + wanted.lead_hours * HOUR)}: {error}")
            else:
                summary.methods[wanted.method.value] += 1
                summary.already_there += is_there
                self.identical += made[-1].products == wanted.products
            on_progress(done / len(manifest.records))
        new = Manifest.of(init, made, self._config.precipitation.last_lead(init), withdrawn=manifest.withdrawn)
        store_if_different(self._store, manifest_key(init), describe_store(self._store, new, earlier).encode())
        return summary

    def _is_stored(self, key: str, sha256: str) -> bool:
        return self._store.stat(key) is not None and file_record(key, self._store.read(key)).sha256 == sha256

    def _make(self, init: datetime, wanted: LeadRecord, made: list[LeadRecord]) -> LeadRecord:
        """`made` are the run's products so far."""
        order = self._order(ForecastKey(init, *wanted.window), wanted, made)
        match self._producer_for(wanted)(order):
            case Staged(record):
                try:
                    _refuse_other_inputs(record, wanted)
                    self._outbox.deliver(record, self._store)
                finally:
                    self._outbox.discard(record)
                as_recorded = ("omitted", "reason", "predictors_left_out")
                return record.model_copy(update={name: getattr(wanted, name) for name in as_recorded})
            case Failed(error) | Unusable(_, error):
                raise PqpfError(error)
        raise InputError(wanted.precipitation.files[0].key, "or its humidity is not what the manifest records")

    def _order(self, product: ForecastKey, wanted: LeadRecord, made: list[LeadRecord]) -> Order:
        """Nothing is left to choose: the manifest says which method it was."""
        choice = Choice[str, str](method=wanted.method)
        job = self._total_job(product, choice) if product.window.is_total else self._hour_job(product, choice, wanted)
        by_key = {record.products[0].key: record for record in made}
        if missing := [part.key for part in wanted.parts if part.key not in by_key]:
            raise InputError(missing[0], f"could not be made, and {wanted.window} needs it")
        return Order(
            job,
            model=self._model(wanted.weights) if wanted.weights else None,
            calibration=self._calibration(wanted.calibration) if wanted.calibration else None,
            correlations=wanted.correlations,
            parts=[by_key[part.key] for part in wanted.parts],
        )

    def _hour_job(self, product: ForecastKey, choice: Choice[str, str], wanted: LeadRecord) -> Job:
        own, *earlier = self._files_of(product, Feed.PRECIPITATION, self._site.precipitation, wanted.precipitation)
        return Job(
            product=product,
            choice=choice,
            precipitation=own,
            earlier=tuple(earlier),
            humidity=(tuple(self._humidity(wanted.humidity)),) if wanted.humidity else (),
            predictors=tuple(self._predictor(product, record) for record in wanted.predictors),
        )

    def _files_of(self, hour: ForecastKey, feed: str, source: Source, record: InputRecord) -> tuple[Delivery, ...]:
        """With no more of the earlier leads than it was made from, since one that came later could change the hour."""
        init, valid = hour.init_time, hour.valid_time
        own = self._find(feed, source, Times(init, valid), record.files[0].key)
        of_run = {file.times.valid: _delivered(feed, file) for file in source.between(init, init)}
        return own, *files_before(hour, of_run)[: len(record.files) - 1]

    def _predictor(self, product: ForecastKey, record: PredictorRecord) -> PredictorInput:
        config, own = self._config, self._config.precipitation
        declared = next((each for each in config.predictors if each.definition == record.definition), None)
        if declared is None or (hour := source_hour(declared, own, product)) is None:
            raise ConfigError(f"it needs the predictor {record.name!r}, declared as {record.definition}")
        source = source_of(config, feed_of(declared, own))
        return PredictorInput(declared, hour, self._files_of(hour, feed_name(config, declared), source, record))

    def _total_job(self, product: ForecastKey, choice: Choice[str, str]) -> TotalJob:
        files = self._site.precipitation.between(product.init_time, product.init_time)
        return TotalJob(product=product, choice=choice, inputs=tuple(_delivered(Feed.PRECIPITATION, f) for f in files))

    def _humidity(self, record: InputRecord) -> Iterator[Delivery]:
        source = self._site.humidity
        for file in record.files:
            if source is None or (times := source.parse(file.key)) is None:
                raise InputError(file.key, "fits no humidity.pattern of this configuration")
            yield self._find(Feed.HUMIDITY, source, times, file.key)

    def _find(self, feed: str, source: Source, times: Times, key: str) -> Delivery:
        """By time rather than by key, since archiving may have moved or compressed the file."""
        assert times.init is not None
        files = {arrival.times.valid: arrival for arrival in source.between(times.init, times.init)}
        if arrival := files.get(times.valid) or files.get(None):
            return _delivered(feed, arrival)
        raise InputError(source.store.name(key), "is not in the archive")

    def _model(self, wanted: WeightsRecord) -> Model:
        """By checksum: where it was, or else wherever this site keeps weights."""
        if wanted not in self._models:
            registry, pinned = Registry(self._live.state), self._live.model.weights
            folders = [*map(registry.folder, registry.names()), *filter(None, [pinned])]
            name = Path(wanted.file).name
            for path in (Path(wanted.file), *(folder / name if folder.is_dir() else folder for folder in folders)):
                if path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == wanted.sha256:
                    self._models[wanted] = open_model(path, wanted.model)
                    break
            else:
                raise InputError(wanted.file, "is gone or changed, and no weights of this site have its checksum")
        return self._models[wanted]

    def _calibration(self, wanted: CalibrationRecord) -> CalibrationFile:
        """By checksum: where it was, or else among this site's own."""
        for path in (Path(wanted.file), CalibrationStore(self._live.state).path(wanted.name)):
            with suppress(InputError):
                if (found := open_calibration(path)).sha256 == wanted.sha256:
                    return found
        raise InputError(wanted.file, "is gone or changed, and this site has no copy with its checksum")

    def _producer_for(self, wanted: LeadRecord) -> Producer:
        config = self._config
        engine = cast(EngineName, wanted.engine.partition("-")[0]) if wanted.engine else config.model.engine
        thresholds: dict[str, object] = {"thresholds": wanted.thresholds_mm}
        if wanted.window.is_total:
            thresholds = {"total_thresholds": {str(wanted.period_hours): wanted.thresholds_mm}}
        endings = {file.key.rpartition(".")[2] for file in wanted.products}
        has_format = {"grib2": True, "netcdf": "nc" in endings, "zarr": wanted.zarr_grid is not None}
        encoding = wanted.model_dump(include={"centre", "packing", "simulated", "percentiles", "mean"}) | {
            **thresholds,
            "formats": tuple(name for name, has in has_format.items() if has),
            "index": "idx" in endings,
        }
        config = config.model_copy(
            update={
                "domain": Domain(bounds=wanted.bounds),
                "model": config.model.model_copy(update={"engine": engine}),
                "products": config.products.model_copy(update=encoding),
            }
        )
        if self._producer is None or self._producer[0] != config:
            self._producer = config, Producer(config)
        return self._producer[1]


def _delivered(feed: str, arrival: Arrival) -> Delivery:
    return Delivery(arrival.key, arrival.version, arrival.times, feed, 0, arrival.hour)


def _refuse_other_inputs(made: LeadRecord, wanted: LeadRecord) -> None:
    for name in ("precipitation", "humidity", "terrain"):
        found, recorded = getattr(made, name), getattr(wanted, name)
        if found and recorded and found.values_sha256 != recorded.values_sha256:
            raise InputError(f"{found.url}/{found.files[0].key}", f"holds other {name} than the manifest records")
    used = {record.definition: record.values_sha256 for record in made.predictors}
    for record in wanted.predictors:
        if used.get(record.definition) != record.values_sha256:
            why = made.predictors_left_out.get(record.name, "it holds other values than the manifest records")
            raise InputError(f"{record.url}/{record.files[0].key}", f"cannot be the predictor {record.name!r}: {why}")

"""What the methods that were not published would have forecast in a product's place."""

from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime

from pqpf_core.config.schema import Config
from pqpf_core.errors import InputError, StorageError
from pqpf_core.field import Field
from pqpf_core.forecast import Forecast, Method
from pqpf_core.grids.regions import LatLonBounds, bounds_of
from pqpf_core.inference.best_method import BestMethod
from pqpf_core.inputs.summing import sum_precipitation
from pqpf_core.models.model import Model
from pqpf_core.products.manifest import LeadRecord, Manifest
from pqpf_core.windows import ForecastKey
from trainer.data.archive import Archive, ArchivedRun
from trainer.data.case_files import CaseFiles
from trainer.data.gaps import GapError
from trainer.hindsight import ModelHistory, readable_calibrations
from trainer.running_scores.forecast_hours import ForecastHours
from trainer.running_scores.steps import Steps


@dataclass
class RivalForecasts:
    forecasts: list[Forecast] = field(default_factory=list)
    model: str | None = None
    """The benched network's version, if it is among them."""
    gap: str | None = None
    """Why some are missing."""


class Rivals:
    def __init__(self, config: Config, steps: Steps, model: Model | None) -> None:
        """`model` is the network that serves, or would if it were not benched."""
        self._config, self._steps, self._model = config, steps, model
        self._archive = Archive(config)
        self._read_before = ForecastHours(config)
        self._history = ModelHistory([], {}, calibrations=list(readable_calibrations(config.state)))
        self._runs: dict[datetime, ArchivedRun | None] = {}
        self._methods: dict[tuple[float, ...], BestMethod] = {}

    def beside(self, manifest: Manifest, record: LeadRecord) -> RivalForecasts:
        """The reference, the regression as `verify` would choose it, and on a sample a benched network."""
        found, key = RivalForecasts(), ForecastKey(manifest.init_time, record.lead_hours)
        calibration = model = None
        if record.method is not Method.REGRESSION:
            calibration = self._history.calibration_for_run(key.init_time, record.period_hours)
        if record.method is not Method.NETWORK and record.period_hours == 1 and self._samples_benched_network(key):
            model = self._model
        if record.method is Method.REFERENCE and calibration is None and model is None:
            return found
        forecast = self._best_method(record.thresholds_mm)
        try:
            precipitation = self._precipitation(manifest, record)
            if record.method is not Method.REFERENCE:
                found.forecasts.append(forecast(Method.REFERENCE, precipitation))
            if calibration is not None:
                found.forecasts.append(forecast(Method.REGRESSION, precipitation, calibration=calibration.calibration))
            if model is not None:
                terrain = self._archive.site.terrain_on(precipitation.grid)[0]
                humidity = self._humidity(key, precipitation)
                found.forecasts.append(
                    forecast(Method.NETWORK, precipitation, terrain=terrain, humidity=humidity, model=model)
                )
                found.model = model.name
        except (GapError, InputError) as gap:
            found.gap = f"scored without {'the benched network' if found.forecasts else 'other methods'}: {gap}"
        return found

    def _samples_benched_network(self, key: ForecastKey) -> bool:
        """It takes far longer than the others, so it is run only where training would, and never on its own data."""
        if self._model is None or Method.NETWORK not in self._steps.benched(key.init_time):
            return False
        is_unseen = self._model.data_end is None or self._model.data_end < key.init_time
        return is_unseen and self._config.training.uses(key.init_time, key.lead_hours)

    def _best_method(self, thresholds_mm: tuple[float, ...]) -> BestMethod:
        if thresholds_mm not in self._methods:
            self._methods[thresholds_mm] = BestMethod(self._config.model.engine, thresholds_mm, keep_mixture=False)
        return self._methods[thresholds_mm]

    def _precipitation(self, manifest: Manifest, record: LeadRecord) -> Field:
        """The very values that the product was made from."""
        if record.period_hours > 1:
            hours = [hour for hour in manifest.leads if hour.window.lies_inside(record.window)]
            total = sum_precipitation(self._precipitation(manifest, hour) for hour in hours) if hours else None
            if total is None or total.checksum() != record.precipitation.values_sha256:
                raise GapError("one of its hours has changed since the total was made")
            return total
        key = ForecastKey(manifest.init_time, record.lead_hours)
        for hour in (self._read_before.load(key), *(self._kept(key, record.bounds) or ())[:1]):
            if hour and hour.checksum() == record.precipitation.values_sha256:
                return hour
        hour = self._archive.as_recorded(self._run(manifest.init_time), record)
        if any(record.window.lies_inside(total.window) for total in manifest.totals):
            self._read_before.save(hour)
        return hour

    def _kept(self, key: ForecastKey, bounds: LatLonBounds | None) -> tuple[Field, Field] | None:
        return CaseFiles.kept(self._config.state, bounds).load(key)

    def _humidity(self, key: ForecastKey, precipitation: Field) -> Field:
        if kept := self._kept(key, bounds_of(precipitation.grid)):
            return kept[1]
        # A feed that only the benched network needs must not stop the scoring of what is published.
        with suppress(StorageError):
            for run in self._archive.runs(key.init_time, key.init_time):
                return self._archive.humidity(run, precipitation)
        raise GapError("no humidity")

    def _run(self, init_time: datetime) -> ArchivedRun | None:
        if init_time not in self._runs:
            self._runs[init_time] = next(iter(self._archive.runs(init_time, init_time, with_humidity=False)), None)
        return self._runs[init_time]

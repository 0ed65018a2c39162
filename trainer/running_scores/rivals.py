"""What the methods that were not published would have forecast in a product's place."""

from contextlib import suppress
from dataclasses import dataclass, field

from pqpf_core.errors import GapError, InputError, StorageError
from pqpf_core.field import Field
from pqpf_core.forecast import Forecast, Method
from pqpf_core.hours.source import Hours
from pqpf_core.inference.best_method import BestMethod
from pqpf_core.models.calibration import Calibration
from pqpf_core.models.model import Model
from pqpf_core.models.predictor_fits import OfferedPredictors
from pqpf_core.products.manifest import LeadRecord, Manifest
from pqpf_core.windows import ForecastKey
from trainer.hindsight import ModelHistory, readable_calibrations
from trainer.running_scores.steps import Steps


@dataclass
class RivalForecasts:
    forecasts: list[Forecast] = field(default_factory=list)
    model: str | None = None
    """The benched network's version, if it is among them."""
    gap: str | None = None
    """Why some are missing."""


class Rivals:
    def __init__(self, hours: Hours, steps: Steps, model: Model | None) -> None:
        """`model` is the network that serves, or would if it were not benched."""
        self._config, self._steps, self._model = hours.config, steps, model
        self._hours = hours
        self._history = ModelHistory([], {}, calibrations=list(readable_calibrations(hours.config.state)))
        self._methods: dict[tuple[float, ...], BestMethod] = {}
        self._last_read: tuple[LeadRecord, Field] | None = None

    def beside(self, manifest: Manifest, record: LeadRecord) -> RivalForecasts:
        """The reference, the regression as `verify` would choose it, and on a sample a benched network."""
        found, key = RivalForecasts(), ForecastKey(manifest.init_time, *record.window)
        calibration = model = None
        if record.method is not Method.REGRESSION:
            calibration = self._history.calibration_for_run(key.init_time, record.period_hours)
        if record.method is not Method.NETWORK and not key.window.is_total and self._samples_benched_network(key):
            model = self._model
        if record.method is Method.REFERENCE and calibration is None and model is None:
            return found
        forecast = self._best_method(record.thresholds_mm)
        try:
            precipitation = self.precipitation(manifest, record)
            if record.method is not Method.REFERENCE:
                found.forecasts.append(forecast(Method.REFERENCE, precipitation))
            regression = calibration.calibration if calibration else None
            predictors = self._predictors(precipitation, regression, model.base_for(key.lead_hours) if model else None)
            if regression is not None:
                found.forecasts.append(
                    forecast(Method.REGRESSION, precipitation, calibration=regression, predictors=predictors)
                )
            if model is not None:
                terrain = self._hours.site.terrain_on(precipitation.grid)[0]
                humidity = self._humidity(precipitation)
                found.forecasts.append(
                    forecast(
                        Method.NETWORK,
                        precipitation,
                        terrain=terrain,
                        humidity=humidity,
                        model=model,
                        predictors=predictors,
                    )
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

    def precipitation(self, manifest: Manifest, record: LeadRecord) -> Field:
        """What the product was made from."""
        if self._last_read is None or self._last_read[0] is not record:
            self._last_read = record, self._read(ForecastKey(manifest.init_time, *record.window), manifest, record)
        return self._last_read[1]

    def _read(self, key: ForecastKey, manifest: Manifest, record: LeadRecord) -> Field:
        precipitation = self._hours.forecasts.as_published(key, manifest.leads).field
        if key.window.is_total and precipitation.checksum() != record.precipitation.values_sha256:
            raise GapError("one of its hours has changed since the total was made")
        return precipitation

    def _predictors(self, precipitation: Field, *regressions: Calibration | None) -> OfferedPredictors:
        """None while a feed is out of reach, as in the service."""
        with suppress(StorageError):
            return self._hours.predictors.for_regressions(precipitation, *regressions)
        return {}

    def _humidity(self, precipitation: Field) -> Field:
        # A feed that only the benched network needs must not stop the scoring of what is published.
        with suppress(StorageError):
            return self._hours.forecasts.humidity(precipitation)
        raise GapError("no humidity")

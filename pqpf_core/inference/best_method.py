"""Forecasting by the method that was chosen. The weights that were last used stay loaded."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pqpf_core.engines import EngineName
from pqpf_core.field import Field
from pqpf_core.forecast import THRESHOLDS_MM, Forecast, Method
from pqpf_core.inference.methods import GivenPredictors, forecast_network, forecast_reference, forecast_regression
from pqpf_core.inference.network import Predictor
from pqpf_core.method.features import Terrain
from pqpf_core.models.calibration import Calibration
from pqpf_core.models.model import Model
from pqpf_core.state_folder import StateFolder
from pqpf_core.times import USUAL_LEAD_HOURS


class BestMethod:
    """What `forecast`, `run`, `replay` and `verify` all call for one (run, lead)."""

    def __init__(
        self,
        engine: EngineName = "auto",
        thresholds_mm: Sequence[float] = THRESHOLDS_MM,
        *,
        state: Path | None = None,
        keep_mixture: bool = True,
        percentiles: Sequence[int] = (),
        mean: bool = False,
    ) -> None:
        """With a `state`, compiled graphs are kept in its cache."""
        self._engine = engine
        self._extras: dict[str, Any] = {"percentiles": percentiles, "mean": mean, "keep_mixture": keep_mixture}
        self._compiled = StateFolder(state).compiled_engines if state else None
        self._thresholds_mm = thresholds_mm
        self._loaded: dict[tuple[Path, tuple[int, ...]], Predictor] = {}

    def __call__(
        self,
        method: Method,
        precipitation: Field,
        *,
        terrain: Terrain | None = None,
        humidity: Field | None = None,
        model: Model | None = None,
        calibration: Calibration | None = None,
        predictors: GivenPredictors | None = None,
    ) -> Forecast:
        """Inputs that the method does not need are ignored. No other method ever stands in for it."""
        options: dict[str, Any] = {"thresholds_mm": self._thresholds_mm, "predictors": predictors, **self._extras}
        if method is Method.NETWORK:
            if model is None or humidity is None or terrain is None:
                raise ValueError("the network needs weights, humidity and terrain")
            predictor = self.predictor(model, precipitation.lead_hours)
            forecast = forecast_network(precipitation, humidity, terrain, predictor, **options)
            return forecast.fitted_up_to(max(model.leads, default=USUAL_LEAD_HOURS))
        if method is Method.REGRESSION:
            if calibration is None:
                raise ValueError("the regression needs a calibration")
            return forecast_regression(precipitation, calibration, **options)
        return forecast_reference(precipitation, thresholds_mm=self._thresholds_mm)

    def predictor(self, model: Model, lead_hours: int) -> Predictor:
        from pqpf_core.models.weights import load_weights

        path = model.file_for(lead_hours)
        key = path, _change_marks(path)
        if key not in self._loaded:
            # An engine holds its working memory, over a gigabyte on CONUS, so only one is kept.
            self._loaded.clear()
            self._loaded[key] = Predictor(load_weights(path), self._engine, compiled=self._compiled)
        return self._loaded[key]


def _change_marks(path: Path) -> tuple[int, ...]:
    """Other content under the same name changes these, even in a copy that keeps the size and the file's time."""
    try:
        found = path.stat()
    except OSError:
        return ()
    return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns

"""What the service would have published inside a past total, which the total does not fall below."""

from contextlib import suppress

from pqpf_core.errors import GapError
from pqpf_core.forecast import Forecast, Method
from pqpf_core.hours.chances import ChancesInside
from pqpf_core.hours.source import Hours
from pqpf_core.inference.best_method import BestMethod
from pqpf_core.inference.least_chances import LeastChances
from pqpf_core.windows import TOTAL_LENGTHS, ForecastKey, windows_of_run
from trainer.hindsight import ModelHistory


class PublishedInside:
    """Each product is forecast once, as long as a run's totals are asked for one after another."""

    def __init__(self, hours: Hours, history: ModelHistory) -> None:
        self._hours, self._history, config = hours, history, hours.config
        self._chances = ChancesInside(config)
        self._best_methods = {
            period: BestMethod(config.model.engine, config.products.thresholds_for(period), keep_mixture=False)
            for period in (1, *TOTAL_LENGTHS)
        }

    def least_chances(self, key: ForecastKey) -> LeastChances | None:
        """None for an hour, which has nothing inside it."""
        windows = windows_of_run(key.init_time, key.lead_hours, [1, *self._hours.config.products.totals])
        inside = [ForecastKey(key.init_time, *window) for window in windows if window.lies_inside(key.window)]
        return self._chances.least(key, dict.fromkeys(inside), self._published) if inside else None

    def _published(self, key: ForecastKey) -> Forecast:
        precipitation, terrain, humidity = self._hours.forecasts.get(key).field, None, None
        if self._history.choice(key).model:
            terrain = self._hours.site.terrain_on(precipitation.grid)[0]
            with suppress(GapError):
                humidity = self._hours.forecasts.humidity(precipitation)
        choice = self._history.choice(key, has_humidity=humidity is not None)
        calibration = choice.calibration.calibration if choice.calibration else None
        base = choice.model.base_for(key.lead_hours) if choice.model else None
        forecast = self._best_methods[key.period_hours](
            choice.method,
            precipitation,
            terrain=terrain,
            humidity=humidity,
            model=choice.model,
            calibration=calibration,
            predictors=self._hours.predictors.for_regressions(
                precipitation, base if choice.method is Method.NETWORK else calibration
            ),
        )
        least_chances = self.least_chances(key)
        return least_chances.imposed_on(forecast) if least_chances else forecast

"""A past run's totals, as the service would have published them."""

from pqpf_core.config.schema import Config
from pqpf_core.field import Field
from pqpf_core.forecast import Forecast
from pqpf_core.inference.best_method import BestMethod
from pqpf_core.inference.least_chances import LeastChances
from pqpf_core.inference.recent_parts import recent_chances, recent_precipitation
from pqpf_core.windows import ForecastKey, Window, block_hours, windows_of_run
from trainer.data.archive import Archive, ArchivedRun
from trainer.hindsight import ModelHistory


class PastTotals:
    """Each hour is read and forecast once, as long as a run's totals are asked for one after another."""

    def __init__(self, config: Config, archive: Archive, history: ModelHistory, length: int) -> None:
        self._products, self._archive, self._history = config.products, archive, history
        self._for_hours = BestMethod(config.model.engine, config.products.thresholds, keep_mixture=False)
        block = block_hours([length, *config.products.totals])
        self._precipitation, self._chances = recent_precipitation(block), recent_chances(block)

    def precipitation(self, run: ArchivedRun, window: Window) -> Field:
        hours = tuple((run.init_time, lead) for lead in window.leads)
        return self._precipitation.combined(hours, lambda hour: self._archive.precipitation(run, hour[1]))

    def least_chances(self, run: ArchivedRun, window: Window) -> LeastChances:
        totals = windows_of_run(run.init_time, window.lead_hours, self._products.totals)
        groups = [list(map(Window, window.leads)), *([total] for total in totals if total.lies_inside(window))]
        return LeastChances.highest(
            self._chances.combined(
                tuple((run.init_time, part) for part in group),
                lambda key: LeastChances.of(self._published(run, key[1])),
            )
            for group in groups
        )

    def _published(self, run: ArchivedRun, window: Window) -> Forecast:
        choice = self._history.choice(ForecastKey(run.init_time, *window))
        calibration = choice.calibration.calibration if choice.calibration else None
        if window.is_total:
            forecast = BestMethod(thresholds_mm=self._products.thresholds_for(window.period_hours), keep_mixture=False)
            own = forecast(choice.method, self.precipitation(run, window), calibration=calibration)
            return self.least_chances(run, window).imposed_on(own)
        precipitation = self._archive.precipitation(run, window.lead_hours)
        terrain = self._archive.site.terrain_on(precipitation.grid)[0]
        humidity = self._archive.humidity(run, precipitation) if choice.model else None
        return self._for_hours(
            choice.method,
            precipitation,
            terrain=terrain,
            humidity=humidity,
            model=choice.model,
            calibration=calibration,
        )

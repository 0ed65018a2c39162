"""The recent forecasts that a calibration can use: those in the archive, and those that the service has kept."""

from collections import defaultdict
from datetime import datetime

from pqpf_core.config.schema import Config
from pqpf_core.field import Field
from pqpf_core.site import by_run
from pqpf_core.storage.source import Arrival
from pqpf_core.times import DAY, HOUR, MAX_LEAD_HOURS, hours_between
from pqpf_core.windows import ForecastKey
from trainer.data.archive import Archive, ArchivedRun
from trainer.data.case_files import CaseFiles, check_field_settings

_RUN_EVERY = 6
"""The long runs of GRAF and HRRR, which alone reach every lead. Other runs are listed only for a day without these."""


class RecentForecasts:
    def __init__(self, config: Config) -> None:
        self._config, self._archive = config, Archive(config)
        self._kept = CaseFiles.kept(config.state, config.domain.bounds)
        self._runs: dict[datetime, ArchivedRun] = {}

    def for_day(self, day: datetime) -> dict[datetime, list[ForecastKey]]:
        """By valid hour; shortest lead first."""
        source, by_hour = self._archive.site.precipitation, defaultdict(list)
        kept = set(self._kept.keys_of_day(day))
        for every in (_RUN_EVERY, source.run_every):
            inits = hours_between(day - MAX_LEAD_HOURS * HOUR, day + DAY - HOUR, every=every)
            unlisted = [init for init in inits if init not in self._runs]
            listed = by_run(source.at(unlisted))
            for init in unlisted:
                self._runs[init] = ArchivedRun(
                    init, listed.get(init, {}), {}, self._config.precipitation.last_lead(init)
                )
            for hour in hours_between(day, day + DAY - HOUR):
                keys = (ForecastKey(init, (hour - init) // HOUR) for init in reversed(inits) if init < hour)
                by_hour[hour] = [k for k in keys if k.lead_hours <= MAX_LEAD_HOURS and (k in kept or self.file(k))]
            if any(by_hour.values()):
                break
        return {hour: keys for hour, keys in by_hour.items() if keys}

    def file(self, key: ForecastKey) -> Arrival | None:
        return self._runs[key.init_time].file(key.lead_hours)

    def files(self, keys: list[ForecastKey]) -> list[Arrival | None]:
        """An hour may be the difference of two totals, so the lead before counts too."""
        return [self.file(key._replace(lead_hours=key.lead_hours - before)) for before in (0, 1) for key in keys]

    def read(self, key: ForecastKey) -> Field:
        if self.file(key) is None and (kept := self._kept.load(key)):
            check_field_settings(self._kept.about(key) or {}, self._config, "precipitation")
            return kept[0]
        return self._archive.precipitation(self._runs[key.init_time], key.lead_hours)

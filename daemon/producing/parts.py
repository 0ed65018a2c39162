"""What a total needs of the products inside it: their precipitation, and their chances as they were published."""

import threading
from collections.abc import Sequence
from datetime import datetime

from cachetools import LRUCache

from daemon.state.records import TotalJob
from pqpf_core.field import Field
from pqpf_core.forecast import Forecast
from pqpf_core.inference.least_chances import LeastChances
from pqpf_core.inference.recent_parts import recent_chances, recent_precipitation
from pqpf_core.inference.regions import with_margin
from pqpf_core.products.manifest import InputRecord, LeadRecord
from pqpf_core.products.product_store import ProductStore
from pqpf_core.site import by_run
from pqpf_core.times import MAX_LEAD_HOURS
from pqpf_core.windows import Window, block_hours, windows_of_run
from trainer.data.archive import Archive, ArchivedRun


class Parts:
    """The worker remembers what it has just made. Anything else is read again, and must be as it was recorded."""

    def __init__(self, archive: Archive) -> None:
        config = archive.site.config
        self._archive, self._lengths = archive, config.products.totals
        self._published = ProductStore(config.store(config.products.url))
        self._block_hours = block_hours(self._lengths)
        self._precipitation, self._chances = recent_precipitation(self._block_hours), recent_chances(self._block_hours)
        self._newest: LRUCache[tuple[datetime, int], LeadRecord] = LRUCache(MAX_LEAD_HOURS)
        """Of the hours made lately, by run and lead."""
        self._lock = threading.Lock()

    def remember(self, record: LeadRecord, precipitation: Field, forecast: Forecast) -> None:
        if not self._is_inside_a_total(forecast.init_time, record):
            return
        self._chances.remember(record, LeastChances.of(forecast))
        if record.period_hours == 1:
            self._precipitation.remember(record, precipitation)
            if block := self._block_completed_by(forecast.init_time, record):
                self._chances.combine_if_remembered(block)
                self._precipitation.combine_if_remembered(block)

    def precipitation(self, job: TotalJob, parts: Sequence[LeadRecord]) -> tuple[Field, InputRecord]:
        run, hours = ArchivedRun(job.init_time, by_run(job.inputs).get(job.init_time, {}), {}), _hours(parts)
        total = self._precipitation.combined(hours, lambda hour: self._archive.as_recorded(run, hour))
        if total.period_hours != job.period_hours:
            raise ValueError(f"{job.product.window} has only {total.period_hours} of its hours")
        files = tuple(dict.fromkeys(file for hour in hours for file in hour.precipitation.files))
        return total, InputRecord(url=hours[-1].precipitation.url, files=files, values_sha256=total.checksum())

    def least_chances(self, parts: Sequence[LeadRecord]) -> LeastChances:
        groups = [_hours(parts), *((part,) for part in parts if part.period_hours > 1)]
        return LeastChances.highest(self._chances.combined(group, self._read_chances) for group in groups)

    def _read_chances(self, record: LeadRecord) -> LeastChances:
        return LeastChances.of(with_margin(self._published.recorded(record).probabilities(), record.region))

    def _block_completed_by(self, init_time: datetime, hour: LeadRecord) -> tuple[LeadRecord, ...]:
        """Empty while one of the block's hours has not been made."""
        hours_left_in_block = -(init_time.hour + hour.lead_hours) % self._block_hours
        last_lead = hour.lead_hours + hours_left_in_block
        places = [(init_time, lead) for lead in Window(last_lead, self._block_hours).leads]
        with self._lock:
            self._newest[init_time, hour.lead_hours] = hour
            is_complete = all(place in self._newest for place in places)
            return tuple(self._newest[place] for place in places) if is_complete else ()

    def _is_inside_a_total(self, init_time: datetime, record: LeadRecord) -> bool:
        last_lead = self._archive.site.config.precipitation.last_lead(init_time)
        return any(map(record.window.lies_inside, windows_of_run(init_time, last_lead, self._lengths)))


def _hours(parts: Sequence[LeadRecord]) -> tuple[LeadRecord, ...]:
    return tuple(part for part in parts if part.period_hours == 1)

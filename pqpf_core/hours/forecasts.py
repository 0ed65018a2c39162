"""The model's precipitation for any window of a run, and its humidity: from the feeds, or else from a stored case."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime

from pqpf_core.errors import GapError, HourNotInFileError, InputError, PreviousLeadNeededError
from pqpf_core.field import Field
from pqpf_core.forecast import published_points
from pqpf_core.formats.finding import FoundMaps
from pqpf_core.hours.blocks import Blocks
from pqpf_core.hours.case_files import CaseFiles
from pqpf_core.hours.catalogue import Catalogue
from pqpf_core.hours.staleness import Stamp, Versions, versions_of
from pqpf_core.inputs.humidity import humidity_on
from pqpf_core.inputs.precipitation import on_writable_grid, take_hour, take_hour_of_run
from pqpf_core.inputs.summing import sum_precipitation
from pqpf_core.products.manifest import FileRecord, LeadRecord
from pqpf_core.regions import cut_to_region
from pqpf_core.storage.source import Arrival
from pqpf_core.times import HOUR
from pqpf_core.windows import ForecastKey, block_hours

_BYTES_FOR_A_RUN = 150 * 10**6
"""Its blocks on CONUS, and the hours of one more."""


@dataclass(frozen=True, eq=False)
class ReadField:
    """With all the files behind it. An hour from a stored case has none."""

    field: Field
    files: tuple[FileRecord, ...]
    versions: Versions
    leads_back: int = 0


class Precipitation(ReadField):
    """Of one window."""

    @classmethod
    def total(cls, parts: Iterable["Precipitation"]) -> "Precipitation":
        parts = list(parts)
        return cls(
            sum_precipitation(part.field for part in parts),
            files=tuple(dict.fromkeys(file for part in parts for file in part.files)),
            versions={key: version for part in parts for key, version in part.versions.items()},
            leads_back=max(part.leads_back for part in parts),
        )

    @property
    def nbytes(self) -> int:
        return self.field.nbytes

    def stamp(self) -> Stamp:
        return Stamp(self.versions, self.leads_back, self.field.checksum())


class Forecasts:
    def __init__(self, catalogue: Catalogue, threads: int) -> None:
        self.catalogue, self._site, self._config = catalogue, catalogue.site, catalogue.config
        self.stored = CaseFiles(self._config)
        self._blocks: Blocks[ForecastKey, Precipitation] = Blocks(Precipitation.total, threads * _BYTES_FOR_A_RUN)

    def get(self, key: ForecastKey) -> Precipitation:
        """Raises a `GapError` or an `InputError` if the service could not publish one of its hours."""
        if not key.window.is_total:
            return self._hour(key)
        return self._blocks.combined(dict.fromkeys(key.hours), self._block_hours(key), self._hour)

    def as_published(self, key: ForecastKey, records: Iterable[LeadRecord]) -> Precipitation:
        """The very values that the products of its hours were made from, on their own region."""
        by_key = {ForecastKey(key.init_time, *record.window): record for record in records}
        if absent := [hour.window for hour in key.hours if hour not in by_key]:
            raise GapError(f"{absent[0]} has no product")
        if not key.window.is_total:
            return self._hour_as_published(key, by_key[key])

        def read(hour: ForecastKey) -> Precipitation:
            try:
                return self._hour_as_published(hour, by_key[hour])
            except GapError as error:
                raise GapError(f"{hour.window}: {error}") from None

        versions = {hour: by_key[hour].precipitation for hour in key.hours}
        return self._blocks.combined(versions, self._block_hours(key), read)

    def remember(self, hour: ForecastKey, record: LeadRecord, precipitation: Precipitation) -> None:
        """For `as_published`, which then need not read it again."""
        block = hour.block(block_hours(self._config.products.totals))
        self._blocks.remember(hour, record.precipitation, precipitation, block)

    def from_files(
        self, hour: ForecastKey, own: Arrival, others: Iterable[Arrival], *, fresh: Collection[str] = ()
    ) -> Precipitation:
        """Cut to any region. The run's `others` are read only as far as the hour needs them."""
        uncut = self.uncut_from_files(hour, own, others, fresh=fresh)
        return replace(uncut, field=cut_to_region(on_writable_grid(uncut.field), self._config.domain.bounds))

    def uncut_from_files(
        self, hour: ForecastKey, own: Arrival, others: Iterable[Arrival], *, fresh: Collection[str] = ()
    ) -> Precipitation:
        found, record = self._site.find_precipitation(own, fresh=fresh)
        by_time, records = {file.times.valid: file for file in others}, [record]
        asked_for = [hour.valid_time]

        def read_earlier(valid_time: datetime) -> FoundMaps | None:
            asked_for.append(valid_time)
            if valid_time not in by_time:
                return None
            totals, record = self._site.find_precipitation(by_time[valid_time], prefers_hour=False, fresh=fresh)
            records.append(record)
            return totals

        if own.is_whole_run:
            field = take_hour_of_run(found, hour.init_time, hour.lead_hours)
        else:
            field = take_hour(found, hour.init_time, hour.lead_hours, read_earlier)
        return Precipitation(
            field,
            files=tuple(records),
            versions=versions_of([own, *map(by_time.get, asked_for[1:])]),
            leads_back=(hour.valid_time - min(asked_for)) // HOUR,
        )

    def humidity(self, precipitation: Field) -> Field:
        """For this hour, on its own grid. As in the service, a bad file gives way to the next best."""
        hour, cause = ForecastKey(precipitation.init_time, precipitation.lead_hours), "no humidity"
        if not self.catalogue.humidity_files(hour) and (case := self.stored.load(hour)):
            return case.humidity
        bad_files: list[Arrival] = []
        while self._site.humidity and (candidates := self.catalogue.humidity_files(hour, passed_over=bad_files)):
            try:
                if not (found := self._site.read_humidity(candidates, hour.valid_time)):
                    break
                humidity_on(found[0], precipitation.grid)
            except InputError as error:
                name, cause = self._site.humidity.store.name, str(error)
                if not (named := [file for files in candidates for file in files if name(file.key) == error.name]):
                    break
                bad_files += named
            else:
                return found[0]
        raise GapError(cause)

    def has(self, hour: ForecastKey) -> bool:
        return self.catalogue.file(hour) is not None or self.stored.has(hour)

    def renewed(self, key: ForecastKey, stamp: Stamp) -> Stamp | None:
        """None if the window is no longer what the stamp says."""
        listed = versions_of(self.catalogue.precipitation_files(key, stamp.leads_back))
        return stamp.renewed(listed, lambda: self.get(key).stamp())

    def listed_hour(self, hour: ForecastKey) -> Precipitation:
        """From the feed alone."""
        run = self.catalogue.run(hour.init_time)
        if (own := run.file(hour.lead_hours)) is None:
            raise GapError("no precipitation")
        try:
            precipitation = self.from_files(hour, own, run.files.values())
        except HourNotInFileError:
            raise GapError("no precipitation") from None
        except PreviousLeadNeededError:
            raise GapError("no lead before, to take the hour from a longer total") from None
        published_points(precipitation.field)
        return precipitation

    def _hour(self, hour: ForecastKey) -> Precipitation:
        """The feed goes first, since a region's stored case is coarse beyond its margin."""
        try:
            return self.listed_hour(hour)
        except GapError:
            if (case := self.stored.load(hour, humidity_matters=False)) is None:
                raise
        return Precipitation(case.precipitation, (), {})

    def _hour_as_published(self, hour: ForecastKey, record: LeadRecord) -> Precipitation:
        def matches(field: Field) -> bool:
            return field.checksum() == record.precipitation.values_sha256

        failure: GapError | InputError = GapError("the forecast has gone from precipitation.url")
        if self.catalogue.file(hour):
            try:
                listed = self.listed_hour(hour)
            except (GapError, InputError) as error:
                failure = error
            else:
                if matches(field := cut_to_region(listed.field, record.bounds)):
                    return replace(listed, field=field, files=record.precipitation.files)
                failure = GapError("the forecast has changed since its product was made")
        with suppress(GapError):
            case = self.stored.for_bounds(record.bounds).load(hour, humidity_matters=False)
            if case and matches(case.precipitation):
                return Precipitation(case.precipitation, record.precipitation.files, {})
        raise failure

    def _block_hours(self, key: ForecastKey) -> int:
        return block_hours([key.period_hours, *self._config.products.totals])

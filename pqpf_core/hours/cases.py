"""The inputs of an hour for those who go through them many times: decoded once, and cached until they are stale."""

from contextlib import suppress

from pqpf_core.errors import GapError, InputError
from pqpf_core.hours.case_files import CaseOrigin, Inputs, StoredCase
from pqpf_core.hours.forecasts import Forecasts
from pqpf_core.hours.staleness import has_other_files, versions_of
from pqpf_core.windows import ForecastKey


class Cases:
    def __init__(self, forecasts: Forecasts) -> None:
        self._forecasts, self._catalogue, self.files = forecasts, forecasts.catalogue, forecasts.stored

    def is_listed(self, key: ForecastKey) -> bool:
        return bool(self._catalogue.file(key) and self._catalogue.humidity_files(key))

    def stored(self, key: ForecastKey) -> StoredCase | None:
        """Unless the feeds now have other precipitation, or other humidity that is no older. It only lists files."""
        case = None
        with suppress(GapError):
            case = self.files.find(key)
        if case is None or self._catalogue.file(key) is None:
            return case
        if (origin := case.header.stamp) is not None:
            listed = self._catalogue.precipitation_files(key, origin.leads_back)
            if has_other_files(origin.stamp.versions, versions_of(listed)):
                return None
        if not (candidates := self._catalogue.humidity_files(key)):
            return case
        is_humidity_the_same = origin is not None and dict(origin.humidity) == self._humidity_versions(key)
        return case if is_humidity_the_same or candidates[0][0].hour < case.header.cycle else None

    def prepare(self, key: ForecastKey) -> StoredCase:
        """Decode it, unless it is stored already."""
        return self.stored(key) or self.files.cache(*self._read(key))

    def load(self, key: ForecastKey) -> Inputs:
        """A case that has been prepared. A damaged file is made again, if the feeds still have its inputs."""
        case = self.files.find(key)
        if case and (inputs := case.load()):
            return inputs
        damaged = case.path if case else self.files.paths(key)[0]
        if damaged.exists():
            damaged = damaged.replace(damaged.with_suffix(".damaged"))
        if self._catalogue.file(key) is None:
            raise InputError(str(damaged), "is damaged or gone; train again to go on without it")
        inputs, origin = self._read(key)
        self.files.cache(inputs, origin)
        return inputs

    def peek(self, key: ForecastKey) -> Inputs:
        """What `prepare` would store, without storing it."""
        return self.load(key) if self.stored(key) else self._read(key)[0]

    def _read(self, key: ForecastKey) -> tuple[Inputs, CaseOrigin]:
        # Looking for a stored case may also say why a kept one does not serve.
        if not (self.is_listed(key) or self.files.find(key)):
            raise GapError("no humidity" if self._catalogue.file(key) else "no precipitation")
        precipitation = self._forecasts.listed_hour(key)
        own, *earlier = precipitation.versions.items()
        origin = CaseOrigin(
            feeds=self.files.feeds,
            precipitation=own,
            earlier=earlier,
            leads_back=precipitation.leads_back,
            humidity=list(self._humidity_versions(key).items()),
        )
        return Inputs(precipitation.field, self._forecasts.humidity(precipitation.field)), origin

    def _humidity_versions(self, key: ForecastKey) -> dict[str, str]:
        return versions_of(file for files in self._catalogue.humidity_files(key) for file in files)

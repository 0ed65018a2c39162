"""A folder or bucket of products: which runs it has, and their files."""

import hashlib
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from typing import TypeVar

import structlog

from pqpf_core.errors import ConfigError, InputError, NewerFormatError
from pqpf_core.forecast import Forecast
from pqpf_core.formats.blob import Blob
from pqpf_core.products.manifest import (
    LATEST_KEY,
    MANIFEST_PATTERN,
    Latest,
    LeadRecord,
    Manifest,
    manifest_key,
    product_key,
)
from pqpf_core.products.product import Product
from pqpf_core.regions import with_margin
from pqpf_core.storage.source import Source
from pqpf_core.storage.store import Store
from pqpf_core.times import HOUR, utc_now
from pqpf_core.windows import ForecastKey

log = structlog.get_logger()

_LONG_RUNS_APART = 6

Document = TypeVar("Document", Latest, Manifest)


@dataclass(frozen=True)
class ProductStore:
    store: Store

    def recent_runs(self, count: int) -> list[datetime]:
        """Newest first."""
        source = Source(self.store, [MANIFEST_PATTERN])
        if not self.store.is_remote:
            found = list(islice(source.everything(), count))
        else:
            # A bucket lists oldest first and may hold years, so it is listed whole only if nothing is new.
            now = utc_now()
            found = source.between(now - (count + 6) * HOUR, now + 3 * HOUR) or list(source.everything())
        return sorted((manifest.hour for manifest in found), reverse=True)[:count]

    def latest(self) -> datetime | None:
        """The run that the pointer names, if there is a sound one. Refuses a newer release's pointer."""
        pointer = self._if_sound(Latest, LATEST_KEY)
        return pointer.init_time if pointer else None

    def manifest_if_sound(self, init_time: datetime) -> Manifest | None:
        """None for one that is absent or damaged, and may be written over. Refuses a newer release's."""
        return self._if_sound(Manifest, manifest_key(init_time))

    def _if_sound(self, kind: type[Document], key: str) -> Document | None:
        try:
            return kind.parse(self._read(key)) if self.store.stat(key) else None
        except NewerFormatError:
            raise
        except InputError:
            return None

    def recent_manifests(self, count: int) -> tuple[list[Manifest], list[InputError]]:
        """Of so many runs, newest first: those that can be read, and what is wrong with the others."""
        manifests, errors = [], []
        for init_time in self.recent_runs(count):
            try:
                manifests.append(self.manifest(init_time))
            except InputError as error:
                errors.append(error)
        return manifests, errors

    def default_run(self, now: datetime | None = None) -> datetime:
        """The fullest of the last few runs, since some hours' runs are short and the newest may have just begun.

        One with hours still to come goes before any without.
        """
        manifests, errors = self.recent_manifests(_LONG_RUNS_APART + 1)
        for error in errors:
            log.warning("passing over a run", error=str(error))
        if not manifests:
            raise ConfigError(f"{self.store.name('')}: has no run of pqpf's products")
        now = now or utc_now()
        coming = [each for each in manifests if any(each.init_time + r.lead_hours * HOUR > now for r in each.leads)]
        newest, *others = coming or manifests
        recent = [each for each in others if each.init_time >= newest.init_time - _LONG_RUNS_APART * HOUR]
        # After a missed run, the one before is all that a run that has just begun can fall back on.
        if not recent and coming and not newest.complete:
            recent = others[:1]
        return max([newest, *recent], key=lambda manifest: len(manifest.leads)).init_time

    def manifest(self, init_time: datetime) -> Manifest:
        return Manifest.parse(self._read(manifest_key(init_time)))

    def product(self, init_time: datetime, lead_hours: int, period_hours: int = 1) -> Product:
        key = ForecastKey(init_time, lead_hours, period_hours)
        return Product.parse_as(self._read(product_key(*key)), key)

    def is_whole(self, record: LeadRecord) -> bool:
        """Whether each of its files is there, with the recorded size."""
        return all((entry := self.store.stat(file.key)) and entry.size == file.size for file in record.products)

    def as_made(self, record: LeadRecord) -> Forecast:
        """Its chances on the grid on which they were made, so with any margin."""
        return with_margin(self.recorded(record).probabilities(), record.region)

    def recorded(self, record: LeadRecord) -> Product:
        """Refuses a file that is not the one of this record."""
        file = record.products[0]
        if hashlib.sha256((blob := self._read(file.key)).data).hexdigest() != file.sha256:
            raise InputError(blob.name, "is not the product that its manifest lists")
        return Product.parse(blob)

    def _read(self, key: str) -> Blob:
        return Blob(self.store.name(key), self.store.read(key))

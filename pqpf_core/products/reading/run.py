"""Which products a run has, and for each the choice between its Zarr store and its GRIB2."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple, TypeVar

import structlog

from pqpf_core.errors import InputError, MissingInputError, without_folders
from pqpf_core.formats.blob import Blob
from pqpf_core.grids.grid import Grid
from pqpf_core.products.manifest import PRODUCT_PATTERNS, LeadRecord, Manifest, manifest_key, product_key, run_stem
from pqpf_core.products.product import Product
from pqpf_core.products.zarr.tiles import ZarrLead
from pqpf_core.storage.patterns import Pattern, Times
from pqpf_core.storage.store import Store
from pqpf_core.times import format_time
from pqpf_core.windows import ForecastKey, windows_of_run

log = structlog.get_logger()

Values = TypeVar("Values")


class LeftOut(NamedTuple):
    """A lead that was published, and that a reader does not give."""

    lead_hours: int
    reason: str


def why_unreadable(error: InputError) -> str:
    """Without the file's folder, which is no business of a client of the API."""
    return f"{file_name(error.name)}: {error.cause}"


@dataclass(frozen=True, eq=False)
class Lead:
    """One product of a run: an hour or a total."""

    store: Store
    key: ForecastKey
    grib_key: str
    in_zarr: ZarrLead | None = None
    grib_size: int | None = None
    """As it was listed. None if it was not."""
    record: LeadRecord | None = None
    """None if the manifest does not list it."""

    def read(self, *, from_zarr: Callable[[ZarrLead], Values], from_grib: Callable[[], Values]) -> Values:
        """From the Zarr store, unless that lacks the lead or is unsound."""
        if self.in_zarr:
            try:
                return from_zarr(self.in_zarr)
            except InputError as error:
                log.warning("reading the GRIB2 instead", error=str(error))
        return from_grib()

    def grid(self) -> Grid:
        return self.read(from_zarr=lambda stored: stored.grid, from_grib=lambda: self.product().grid)

    def grib_file(self) -> Blob:
        return Blob(self.store.name(self.grib_key), self.store.read(self.grib_key))

    def product(self) -> Product:
        return Product.parse_as(self.grib_file(), self.key)


@dataclass(frozen=True)
class PublishedRun:
    """A run's hours, or its totals of one length."""

    leads: list[Lead]
    """In order, and never none. One that the manifest lists is here even if its files are gone."""
    withdrawn: list[LeftOut]
    missing_leads: list[int]
    """Those that the run should have, and that were never made or are still to come."""


def find_run(store: Store, init_time: datetime, period_hours: int = 1, *, in_run_folder: bool = False) -> PublishedRun:
    """The `store` is that of all products, unless it is only the run's own folder."""

    def in_store(key: str) -> str:
        return file_name(key) if in_run_folder else key

    leads = {}
    for entry in store.list([in_store(run_stem(init_time)) + "f"]):
        if times := times_in_name(PRODUCT_PATTERNS[period_hours], entry.key):
            key = ForecastKey(init_time, times.lead_hours or 0, period_hours)
            leads[key.lead_hours] = Lead(store, key, entry.key, grib_size=entry.size)
    listed = set(leads)

    manifest = _manifest_if_readable(store, in_store(manifest_key(init_time)))
    records, totals_withdrawn = (manifest.records, manifest.withdrawn) if manifest else ((), ())
    for record in records:
        key = ForecastKey(init_time, *record.window)
        if key.period_hours == period_hours:
            lead = leads.setdefault(key.lead_hours, Lead(store, key, in_store(product_key(*key))))
            in_zarr = ZarrLead(store, init_time, record, in_run_folder=in_run_folder) if record.zarr_grid else None
            leads[key.lead_hours] = replace(lead, in_zarr=in_zarr, record=record)

    # A total's files go before the manifest says so. One that has a file has therefore been made again.
    withdrawn = [
        LeftOut(total.lead_hours, f"withdrawn: {without_folders(total.reason)}")
        for total in totals_withdrawn
        if total.period_hours == period_hours and total.lead_hours not in leads
    ]
    if not listed and not any(lead.in_zarr for lead in leads.values()):
        lack = f"has no {describe_product(period_hours)} of run {format_time(init_time)}"
        raise MissingInputError(store.name(""), ". ".join([lack, *describe_left_out(withdrawn)]))
    hours = (*manifest.missing_leads, *(record.lead_hours for record in manifest.leads)) if manifest else ()
    expected = {window.lead_hours for window in windows_of_run(init_time, max([*hours, *leads]), [period_hours])}
    missing = expected - set(leads) - {each.lead_hours for each in withdrawn}
    return PublishedRun([leads[lead_hours] for lead_hours in sorted(leads)], withdrawn, sorted(missing))


def describe_product(period_hours: int) -> str:
    return "product" if period_hours == 1 else f"{period_hours} h total"


def describe_left_out(left_out: Iterable[LeftOut]) -> list[str]:
    """A line for each reason."""
    leads_by_reason = defaultdict(list)
    for lead_hours, reason in sorted(left_out):
        leads_by_reason[reason].append(f"+{lead_hours}")
    return [f"Left out {', '.join(leads)} h: {reason}" for reason, leads in leads_by_reason.items()]


def file_name(key: str) -> str:
    return key.rpartition("/")[2]


def times_in_name(pattern: Pattern, key: str) -> Times | None:
    """Whatever folder the file is in."""
    return replace(pattern, text=file_name(pattern.text)).parse(file_name(key))


def _manifest_if_readable(store: Store, key: str) -> Manifest | None:
    """Without one, the GRIB2 files speak for themselves."""
    try:
        return Manifest.parse(Blob(store.name(key), store.read(key)))
    except InputError:
        return None

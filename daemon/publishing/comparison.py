"""How a run in the products' store differs from what the ledger says of it. Where they disagree, the files decide."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from datetime import datetime

from daemon.publishing.pending import find_pending
from daemon.state.feeds import RunRange
from daemon.state.records import Findings
from pqpf_core.errors import NewerFormatError, NoFolderError
from pqpf_core.products.manifest import MANIFEST_PATTERN, FileRecord, LeadRecord, Manifest, run_stem
from pqpf_core.products.product_store import ProductStore
from pqpf_core.site import file_record
from pqpf_core.storage.source import Source
from pqpf_core.storage.store import Store


def runs_in(store: Store, run_range: RunRange) -> set[datetime]:
    try:
        return {found.hour for found in Source(store, [MANIFEST_PATTERN]).between(run_range.first, run_range.last)}
    except NoFolderError:
        return set()


def compare(
    store: Store, expected: Manifest, staged: Collection[LeadRecord], *, adopts: bool, keeps_latest: bool
) -> Findings:
    """`expected` is the manifest that the ledger would give, without its record of the Zarr store."""
    run, products = expected.init_time, ProductStore(store)
    try:
        found = products.manifest_if_sound(run)
    except NewerFormatError:
        # Nothing is ever written to such a run.
        return Findings()
    files = _Files(store, run)
    ours = {record.window: record for record in expected.records}
    theirs = {record.window: record for record in found.records} if found else {}
    pending = find_pending(store, run)
    if pending and pending not in staged and files.has_grib_of(pending, by_content=True):
        theirs[pending.window] = pending

    kept, adopted, lost = [], [], []
    for window in ours | theirs:
        our, their = ours.get(window), theirs.get(window)
        is_disputed = bool(our and their and our != their)
        if our and files.has_grib_of(our, by_content=is_disputed):
            kept.append(our)
        elif adopts and their and files.has_grib_of(their, by_content=is_disputed):
            adopted.append(their)
        elif our:
            lost.append(window)
    out = *kept, *adopted
    leftovers = [file.key for window in lost for file in ours[window].products[1:] if files.has_size_of(file)]

    is_zarr_damaged = bool(found and found.zarr and not all(map(files.has_size_of, found.zarr.files)))
    was_complete = bool(found and found.complete)
    is_pointer_behind = keeps_latest and was_complete and _is_pointer_behind(products, run)
    is_different = found.model_copy(update={"zarr": None}) != expected if found else bool(ours)
    return Findings(
        adopted=adopted,
        lost=lost,
        damaged=[record.window for record in out if files.missing_of(record)],
        missing_files=frozenset(key for record in out for key in files.missing_of(record)),
        leftovers=leftovers,
        withdrawn=found.withdrawn if found and adopts else (),
        was_announced=bool(adopted) and was_complete,
        is_manifest_due=bool(ours or adopts) and (is_different or is_zarr_damaged or is_pointer_behind),
        is_zarr_damaged=is_zarr_damaged,
    )


class _Files:
    """Those of one run, from one listing."""

    def __init__(self, store: Store, run: datetime) -> None:
        self._store = store
        self._sizes: Mapping[str, int] = {}
        with suppress(NoFolderError):
            self._sizes = {entry.key: entry.size for entry in store.list([run_stem(run)])}

    def has_size_of(self, file: FileRecord) -> bool:
        return self._sizes.get(file.key) == file.size

    def missing_of(self, record: LeadRecord) -> list[str]:
        return [file.key for file in record.products if not self.has_size_of(file)]

    def has_grib_of(self, record: LeadRecord, *, by_content: bool) -> bool:
        """The size is usually enough, since a day's products are too many to read each time."""
        file = record.products[0]
        return self.has_size_of(file) and (not by_content or file_record(file.key, self._store.read(file.key)) == file)


def _is_pointer_behind(products: ProductStore, run: datetime) -> bool:
    try:
        latest = products.latest()
    except NewerFormatError:
        return False
    return latest is None or latest < run

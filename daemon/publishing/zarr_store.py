"""Keeping the metadata of a run's Zarr store true to the shards that have been stored."""

from collections.abc import Collection, Sequence
from datetime import datetime
from functools import lru_cache

import structlog

from daemon.state.outbox import store_if_different
from pqpf_core.products.manifest import LeadRecord, Manifest, ZarrRecord
from pqpf_core.products.zarr.layout import ROOT_METADATA, can_share_a_store, store_key
from pqpf_core.site import file_record
from pqpf_core.storage.store import Store

log = structlog.get_logger()

_file_record = lru_cache(maxsize=128)(file_record)
"""Most files stay the same from lead to lead, and the positions are large."""


def close_if_unlike(store: Store, init_time: datetime, published: Sequence[LeadRecord], coming: LeadRecord) -> None:
    """Before a lead's shards are stored. Under metadata for other thresholds or points, they would be misread."""
    if not can_share_a_store([*published, coming]):
        close_store(store, init_time)


def close_store(store: Store, init_time: datetime) -> None:
    """Nobody can open it until `describe_store` has written all its metadata again."""
    store.delete(f"{store_key(init_time)}/{ROOT_METADATA}")


def describe_store(
    store: Store, manifest: Manifest, earlier: Manifest | None, missing_files: Collection[str] = ()
) -> Manifest:
    """Write what has changed since the `earlier` manifest, and give the new one with its record of the store."""
    key, objects = store_key(manifest.init_time), _description(manifest, missing_files)
    known = earlier.zarr.files if earlier and earlier.zarr else ()
    files = tuple(_file_record(*each) for each in objects.items())
    if known and not files and not can_share_a_store(manifest.records):
        log.warning("no Zarr store while a run's leads differ in their grid or their levels", run=manifest.init_time)
    is_open = bool(files) and store.stat(f"{key}/{ROOT_METADATA}") is not None
    # The root's metadata is the last of them, and a reader sees a new lead only once that is written.
    for file in files:
        if not (is_open and file in known):
            store_if_different(store, file.key, objects[file.key])
    for file in reversed(known):
        if file.key not in objects and file.key.startswith(f"{key}/"):
            store.delete(file.key)
    return manifest.model_copy(update={"zarr": ZarrRecord(key=key, files=files) if files else None})


def _description(manifest: Manifest, missing_files: Collection[str]) -> dict[str, bytes]:
    """A lead that has lost a shard is left out, or it would be read as whole and empty."""
    missing_shards = {key for key in missing_files if key.startswith(f"{store_key(manifest.init_time)}/")}
    records = [
        record
        for record in manifest.records
        if record.zarr_grid and missing_shards.isdisjoint(file.key for file in record.products)
    ]
    if not (records and can_share_a_store(records)):
        return {}
    # Imported late, so that a site without Zarr does not pay for it.
    from pqpf_core.products.zarr.metadata import encode_description

    return encode_description(manifest.init_time, records)

"""Reading tiles of one lead from a run's Zarr store.

The manifest says all that the store's metadata would, so a shard is read straight by its index, as Zarr's sharding
specification lays it out. A place's 48 hours take milliseconds that way, a small part of the zarr library's time.
"""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime

import google_crc32c
import numpy as np
from numcodecs.zstd import Zstd

from pqpf_core.arrays import Floats, Integers
from pqpf_core.errors import InputError
from pqpf_core.products.layers import KINDS, Kind
from pqpf_core.products.manifest import LeadRecord
from pqpf_core.products.zarr_layout import TILE_POINTS, Steps, shard_path, store_key, tile_counts
from pqpf_core.storage.store import Store

_ABSENT = 2**64 - 1
"""The offset of a tile in which every value is missing."""

_ENTRY_BYTES, _CHECKSUM_BYTES = 16, 4
_MOST_SEPARATE_READS = 4
"""For more tiles than this, one read takes the whole shard."""


class ZarrLead:
    """Raises `InputError` for a shard that is gone, damaged, or no longer the one of the record."""

    def __init__(self, store: Store, init_time: datetime, record: LeadRecord, *, in_run_folder: bool = False) -> None:
        """The `store` is that of all products, unless it is only the run's own folder."""
        assert record.zarr_grid is not None
        self.record, self.grid, self.layers, self._store = record, record.zarr_grid, record.layers, store
        self._tile_counts = tile_counts(self.grid.shape)
        sizes = {file.key: file.size for file in record.products}
        self._shards: dict[Kind, tuple[str, int, int]] = {}
        for kind in KINDS:
            if levels := sum(layer.kind == kind for layer in self.layers):
                key = f"{store_key(init_time)}/{shard_path(init_time, record.window, kind)}"
                self._shards[kind] = key.split("/", 2)[2] if in_run_folder else key, sizes.get(key, 0), levels
        self._indexes: dict[Kind, list[list[int]]] = {}

    def at(self, rows: Integers, columns: Integers) -> Floats:
        """(layer, point), for single points."""
        points_in: dict[tuple[int, int], list[int]] = {}
        for point, (row, column) in enumerate(zip(rows.tolist(), columns.tolist(), strict=True)):
            points_in.setdefault((row // TILE_POINTS, column // TILE_POINTS), []).append(point)
        rows, columns, found = rows % TILE_POINTS, columns % TILE_POINTS, []
        for kind, (_, _, levels) in self._shards.items():
            steps = Steps.of(kind)
            stored = np.empty((levels, len(rows)), steps.dtype)
            for points, tile in zip(points_in.values(), self._tiles(kind, list(points_in)), strict=True):
                stored[:, points] = tile[:, rows[points], columns[points]]
            found.append(steps.unpack(stored))
        return np.concatenate(found)

    def crossing(self, kind: Kind, levels: Sequence[int], rows: Integers, columns: Integers) -> Floats:
        """(level, row, column), where these rows and columns cross. `levels` count within the kind."""
        steps, (tile_rows, tile_columns) = Steps.of(kind), (rows // TILE_POINTS, columns // TILE_POINTS)
        stored = np.empty((len(levels), len(rows), len(columns)), steps.dtype)
        places = [(int(row), int(column)) for row in np.unique(tile_rows) for column in np.unique(tile_columns)]
        for (row, column), tile in zip(places, self._tiles(kind, places), strict=True):
            in_rows, in_columns = np.flatnonzero(tile_rows == row), np.flatnonzero(tile_columns == column)
            within_tile = np.ix_(np.array(levels), rows[in_rows] % TILE_POINTS, columns[in_columns] % TILE_POINTS)
            stored[:, in_rows[:, None], in_columns] = tile[within_tile]
        return steps.unpack(stored)

    def _tiles(self, kind: Kind, places: Sequence[tuple[int, int]]) -> Iterator[Integers]:
        """(level, y, x) at each (tile row, tile column)."""
        (key, _, levels), steps, index = self._shards[kind], Steps.of(kind), self._index(kind)
        shape = levels, TILE_POINTS, TILE_POINTS
        whole = self._store.read(key) if len(places) > _MOST_SEPARATE_READS else None
        for row, column in places:
            start, length = index[row * self._tile_counts[1] + column]
            if start == _ABSENT:
                yield np.full(shape, steps.missing, steps.dtype)
                continue
            packed = self._store.read(key, start, start + length) if whole is None else whole[start : start + length]
            try:
                tile = np.frombuffer(Zstd().decode(packed), steps.dtype).reshape(shape)
            except (RuntimeError, ValueError):
                raise self._unsound(key) from None
            yield tile

    def _index(self, kind: Kind) -> list[list[int]]:
        """Each tile's offset and length. It ends the shard, so a shard of another size fails its checksum."""
        if kind not in self._indexes:
            key, size, _ = self._shards[kind]
            length = math.prod(self._tile_counts) * _ENTRY_BYTES
            stored = self._store.read(key, max(size - length - _CHECKSUM_BYTES, 0), size)
            entries, checksum = stored[:length], int.from_bytes(stored[length:], "little")
            if len(entries) != length or google_crc32c.value(entries) != checksum:
                raise self._unsound(key)
            self._indexes[kind] = np.frombuffer(entries, "<u8").reshape(-1, 2).tolist()
        return self._indexes[kind]

    def _unsound(self, key: str) -> InputError:
        return InputError(self._store.name(key), "is damaged, or is not the shard that its manifest lists")

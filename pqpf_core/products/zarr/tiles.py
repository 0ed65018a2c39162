"""Reading tiles of one lead from a run's Zarr store. The manifest says all that the store's metadata would."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from pqpf_core.arrays import Floats, Integers
from pqpf_core.errors import InputError
from pqpf_core.products.layers import KINDS, Kind, Layer
from pqpf_core.products.manifest import LeadRecord
from pqpf_core.products.zarr.layout import TILE_POINTS, Quantisation, shard_key, tile_counts
from pqpf_core.products.zarr.shards import decode_index, decode_tile, index_bytes
from pqpf_core.storage.store import Store

_MOST_SEPARATE_READS = 4
"""For more tiles than this, one read takes the whole shard."""


class PointsByTile(NamedTuple):
    """Worked out once for all leads."""

    tiles: list[tuple[int, int]]
    offsets: list[Integers]
    """For each tile, where its points lie in one flattened map of it."""
    order: Integers
    """Puts the points, taken tile by tile, back in the order in which they were given."""

    @classmethod
    def of(cls, rows: Integers, columns: Integers) -> "PointsByTile":
        points_in = defaultdict(list)
        for point, (row, column) in enumerate(zip(rows.tolist(), columns.tolist(), strict=True)):
            points_in[row // TILE_POINTS, column // TILE_POINTS].append(point)
        offsets = rows % TILE_POINTS * TILE_POINTS + columns % TILE_POINTS
        order = np.concatenate(list(points_in.values())).argsort()
        return cls(list(points_in), [offsets[points] for points in points_in.values()], order)


@dataclass
class _Shard:
    key: str
    size: int
    levels: int
    steps: Quantisation
    index: Integers | None = None


class ZarrLead:
    """Raises `InputError` for a shard that is gone, damaged, or no longer the one of the record."""

    def __init__(self, store: Store, init_time: datetime, record: LeadRecord, *, in_run_folder: bool = False) -> None:
        """The `store` is that of all products, unless it is only the run's own folder."""
        assert record.zarr_grid is not None
        self.record, self.grid, self.layers, self._store = record, record.zarr_grid, record.layers, store
        self._tiles_in_a_row = tile_counts(self.grid.shape)[1]
        sizes = {file.key: file.size for file in record.products}
        self._shards: dict[Kind, _Shard] = {}
        for kind in KINDS:
            if levels := sum(layer.kind == kind for layer in self.layers):
                key = shard_key(init_time, record.window, kind)
                own_key = key.split("/", 2)[2] if in_run_folder else key
                self._shards[kind] = _Shard(own_key, sizes.get(key, 0), levels, Quantisation.of(kind))

    def at(self, points: PointsByTile) -> Floats:
        """(layer, point)."""
        found = []
        for shard in self._shards.values():
            tiles = zip(self._tiles(shard, points.tiles), points.offsets, strict=True)
            stored = [tile.reshape(shard.levels, -1).take(offsets, axis=1) for tile, offsets in tiles]
            found.append(shard.steps.unpack(np.concatenate(stored, axis=1)))
        return np.concatenate(found).take(points.order, axis=1)

    def crossing(self, layers: Sequence[Layer], rows: Integers, columns: Integers) -> Floats:
        """(layer, row, column), where these rows and columns cross. The layers are of one kind."""
        kind = layers[0].kind
        of_kind = [layer for layer in self.layers if layer.kind == kind]
        levels = [of_kind.index(layer) for layer in layers]
        # A dataset may stay open for days, and only a fresh index shows that the shard has been replaced.
        shard = replace(self._shards[kind], index=None)
        tile_rows, tile_columns = rows // TILE_POINTS, columns // TILE_POINTS
        stored = np.empty((len(levels), len(rows), len(columns)), shard.steps.dtype)
        places = [(int(row), int(column)) for row in np.unique(tile_rows) for column in np.unique(tile_columns)]
        for (row, column), tile in zip(places, self._tiles(shard, places), strict=True):
            in_rows, in_columns = np.flatnonzero(tile_rows == row), np.flatnonzero(tile_columns == column)
            within_tile = np.ix_(np.array(levels), rows[in_rows] % TILE_POINTS, columns[in_columns] % TILE_POINTS)
            stored[:, in_rows[:, None], in_columns] = tile[within_tile]
        return shard.steps.unpack(stored)

    def _tiles(self, shard: _Shard, places: Sequence[tuple[int, int]]) -> Iterator[Integers]:
        """(level, y, x) at each (tile row, tile column)."""
        read = self._store.read
        try:
            # The index ends the shard, so a shard of another size fails the index's checksum.
            if shard.index is None:
                shard.index = decode_index(
                    read(shard.key, max(shard.size - index_bytes(self.grid.shape), 0), shard.size)
                )
            whole = read(shard.key) if len(places) > _MOST_SEPARATE_READS else None
            for row, column in places:
                start, length = shard.index[row * self._tiles_in_a_row + column].tolist()
                stored = read(shard.key, start, start + length) if whole is None else whole[start : start + length]
                yield decode_tile(stored, shard.levels, shard.steps)
        except (ValueError, IndexError):
            problem = "is damaged, or is not the shard that its manifest lists"
            raise InputError(self._store.name(shard.key), problem) from None

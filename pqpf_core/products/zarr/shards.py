"""The bytes of one shard, as Zarr's `sharding_indexed` codec lays them out: compressed tiles, then their index.

The zarr library reads these, and writes the rest of the store. It spends over half a millisecond on each tile, which
for a CONUS lead is half as long as the whole forecast takes. Shards are therefore put together, and taken apart, here.
"""

import math
from collections.abc import Sequence
from itertools import product

import google_crc32c
import numpy as np
from numcodecs.zstd import Zstd

from pqpf_core.arrays import Integers
from pqpf_core.forecast import Forecast
from pqpf_core.products.layers import KINDS, layers_of
from pqpf_core.products.zarr.layout import COMPRESSION_LEVEL, TILE_POINTS, Quantisation, shard_key, tile_counts
from pqpf_core.windows import Window

_ZSTD = Zstd(COMPRESSION_LEVEL, checksum=True)
_ENTRY_BYTES, _CHECKSUM_BYTES = 16, 4


def encode_shards(forecast: Forecast) -> dict[str, bytes]:
    """By key. The probabilities come last, so whoever finds them finds the lead's amounts too."""
    window, shards = Window(forecast.lead_hours, forecast.period_hours), {}
    packed = [(layer.kind, Quantisation.of(layer.kind).pack(values)) for layer, values in layers_of(forecast)]
    for kind in reversed(KINDS):
        if maps := [steps for own_kind, steps in packed if own_kind == kind]:
            shards[shard_key(forecast.init_time, window, kind)] = _encode_shard(maps, Quantisation.of(kind))
    return shards


def _encode_shard(maps: Sequence[Integers], steps: Quantisation) -> bytes:
    tiles, (ny, nx) = [], maps[0].shape
    for top, left in product(range(0, ny, TILE_POINTS), range(0, nx, TILE_POINTS)):
        tile = np.full((len(maps), TILE_POINTS, TILE_POINTS), steps.missing, steps.dtype)
        for of_level, values in zip(tile, maps, strict=True):
            of_level[: ny - top, : nx - left] = values[top : top + TILE_POINTS, left : left + TILE_POINTS]
        tiles.append(_ZSTD.encode(tile))
    lengths = np.array([len(tile) for tile in tiles])
    index = np.column_stack([lengths.cumsum() - lengths, lengths]).astype("<u8").tobytes()
    return b"".join([*tiles, index, _checksum(index)])


def index_bytes(shape: tuple[int, int]) -> int:
    """How many of a shard's last bytes are its index."""
    return math.prod(tile_counts(shape)) * _ENTRY_BYTES + _CHECKSUM_BYTES


def decode_index(stored: bytes) -> Integers:
    """Each tile's offset and length, row by row. Raises `ValueError` for anything but a sound index."""
    entries, checksum = stored[:-_CHECKSUM_BYTES], stored[-_CHECKSUM_BYTES:]
    if not entries or checksum != _checksum(entries):
        raise ValueError("the index fails its checksum")
    return np.frombuffer(entries, "<u8").reshape(-1, 2)


def decode_tile(stored: bytes, levels: int, steps: Quantisation) -> Integers:
    """(level, y, x). Raises `ValueError` for anything but a sound tile."""
    try:
        return np.frombuffer(_ZSTD.decode(stored), steps.dtype).reshape(levels, TILE_POINTS, TILE_POINTS)
    except RuntimeError as error:
        raise ValueError(str(error)) from None


def _checksum(data: bytes) -> bytes:
    return google_crc32c.value(data).to_bytes(_CHECKSUM_BYTES, "little")

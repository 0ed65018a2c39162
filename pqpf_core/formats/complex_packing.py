"""GRIB2's complex packing with spatial differencing (templates 5.3 and 7.3), for whole numbers.

ecCodes searches for the best places to cut the values into groups, which takes half a second and 200 MB for a
CONUS map. Cutting at every 16th value is ten times as quick. Probabilities then take a tenth to a third more
room, and amounts in showers a few points across up to twice as much.
"""

import struct
from collections.abc import Iterator

import numpy as np

from pqpf_core.arrays import Floats, Integers
from pqpf_core.formats.framing import BITMAP_HERE

_BLOCK = 16
"""A multiple of 8, so that blocks of any width end on a whole byte and can be packed apart."""

_LENGTH_BITS = 4
_WIDTH_BITS = 5
_DESCRIPTOR_BYTES = 4
_CHUNK = 2**16
"""Values worked on at once, to stay in the processor's cache."""

_NO_BITMAP = 255


def complex_sections(steps: Floats, decimals: int) -> bytes:
    """Sections 5 to 7 for a row of whole numbers, NaN where missing, of which at least two differ."""
    present, reference = ~np.isnan(steps), np.fmin.reduce(steps)
    values = (steps[present] - reference).astype(np.int32)
    order = min((1, 2), key=lambda order: _cost(values, order))
    lows, widths, data = _packed_blocks(values, order)
    starts, lowest = _group_starts(lows, widths), int(lows.min())
    # Decoders take a field whose groups have no reference bits for a constant one.
    low_bits = max(int(lows.max() - lowest).bit_length(), 1)

    template = (
        ("I", len(values)),
        ("H", 3),  # the template's number
        ("f", reference),
        ("H", 0),  # binary scale
        ("H", decimals),
        ("B", low_bits),
        ("B", 0),  # the original values were floats
        ("B", 1),  # general group splitting
        ("B", 0),  # no missing values within groups,
        ("q", -1),  # and so no substitutes for them
        ("I", len(starts)),
        ("B", 0),  # the least width
        ("B", _WIDTH_BITS),
        ("I", _BLOCK),  # the least length,
        ("B", _BLOCK),  # and its step
        ("I", len(values) - _BLOCK * starts[-1]),  # the last group's length
        ("B", _LENGTH_BITS),
        ("B", order),
        ("B", _DESCRIPTOR_BYTES),
    )
    bitmap = bytes([_NO_BITMAP]) if present.all() else bytes([BITMAP_HERE]) + np.packbits(present).tobytes()
    groups = (
        _pack(lows[starts] - lowest, low_bits),
        _pack(widths[starts], _WIDTH_BITS),
        _pack(np.diff(starts, append=len(lows)) - 1, _LENGTH_BITS),
    )
    return (
        _section(5, *(struct.pack(f">{kind}", value) for kind, value in template))
        + _section(6, bitmap)
        + _section(7, *map(_signed, [*values[:order].tolist(), lowest]), *(part.tobytes() for part in (*groups, data)))
    )


def _packed_blocks(values: Integers, order: int) -> tuple[Integers, Integers, Integers]:
    """Each block's lowest difference and width, and the bytes of them all, without the last one's padding."""
    chunks = []
    for blocks in _blocks_of_differences(values, order):
        lows, widths = _ranges(blocks)
        chunks.append((lows, widths, _pack_blocks(blocks - lows[:, None], widths)))
    lows, widths, data = (np.concatenate(column) for column in zip(*chunks, strict=True))
    spare_bytes, spare_bits = divmod(-len(values) % _BLOCK * int(widths[-1]), 8)
    data = data[: len(data) - spare_bytes]
    data[-1:] &= 256 - 2**spare_bits
    return lows, widths, data


def _blocks_of_differences(values: Integers, order: int) -> Iterator[Integers]:
    """(block, value). Decoders ignore the first `order` and the padding, so those repeat their neighbours."""
    for start in range(0, len(values), _CHUNK):
        differences = np.diff(values[max(start - order, 0) : start + _CHUNK], order)
        ends = 0 if start else order, -len(values[start : start + _CHUNK]) % _BLOCK
        yield np.pad(differences, ends, "edge").reshape(-1, _BLOCK)


def _ranges(blocks: Integers) -> tuple[Integers, Integers]:
    """Each block's lowest value, and the bits that the others need above it."""
    across = np.ascontiguousarray(blocks.T)
    lows = across.min(axis=0)
    return lows, np.frexp(across.max(axis=0) - lows)[1]


def _cost(values: Integers, order: int) -> int:
    """The bits of a sample. Second differences suit the reference's smooth maps, and first ones the network's."""
    rows = values[: len(values) // (2 * _BLOCK) * 2 * _BLOCK].reshape(-1, 2 * _BLOCK)[::_BLOCK]
    return int(_ranges(np.diff(rows, order)[:, :_BLOCK])[1].sum())


def _group_starts(lows: Integers, widths: Integers) -> Integers:
    """Neighbouring blocks that are alike, as in dry weather, share one group up to the longest that can be stated."""
    is_start = np.arange(len(lows)) % 2**_LENGTH_BITS == 0
    is_start[1:] |= (lows[1:] != lows[:-1]) | (widths[1:] != widths[:-1])
    return np.flatnonzero(is_start)


def _pack_blocks(blocks: Integers, widths: Integers) -> Integers:
    """Two neighbours are one number of twice the width, which halves the work."""
    wide, widths = blocks[widths > 0].astype(np.int64), widths[widths > 0]
    pairs = wide[:, 0::2] << widths[:, None] | wide[:, 1::2]
    return _pack(pairs.ravel(), np.repeat(2 * widths, _BLOCK // 2))


def _pack(numbers: Integers, widths: Integers | int) -> Integers:
    """As bytes: each number in its width of bits, highest first, and zeros to fill the last byte."""
    ends = np.cumsum(np.broadcast_to(widths, numbers.shape), dtype=np.int64)
    total, before, spill = int(ends[-1:].sum()), ends >> 6, ends & 63
    # A number's last `spill` bits open one 64-bit word, and its others close the word before. In numpy, a
    # shift by all 64 gives 0.
    words = np.zeros(total // 64 + 2, np.int64)
    np.add.at(words, before, numbers >> spill)
    np.add.at(words[1:], before, numbers << (64 - spill))
    return words[1:].astype(">i8").view(np.uint8)[: -(-total // 8)]


def _signed(number: int) -> bytes:
    return (abs(number) | (number < 0) << (8 * _DESCRIPTOR_BYTES - 1)).to_bytes(_DESCRIPTOR_BYTES)


def _section(number: int, *parts: bytes) -> bytes:
    return b"".join([struct.pack(">IB", 5 + sum(map(len, parts)), number), *parts])

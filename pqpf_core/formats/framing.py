"""Finding the GRIB messages in a file, and checking that each is whole before ecCodes sees it."""

import re
from collections.abc import Iterator, Sequence

from pqpf_core.errors import IncompleteInputError, InputError
from pqpf_core.formats.blob import Blob

_START = re.compile(rb"GRIB...[\x01\x02]", re.DOTALL)
_END = b"7777"
INDICATOR_BYTES = 16
_MAY_FOLLOW = {0: {1}, 1: {2, 3}, 2: {3}, 3: {4}, 4: {5}, 5: {6}, 6: {7}, 7: {2, 3, 4}}
BITMAP_HERE, _BITMAP_AS_BEFORE = 0, 254


def split_messages(blob: Blob) -> Iterator[bytes]:
    """Each field of the file as a message of its own, passing over bulletin headers and padding."""
    data, end = blob.data, 0
    while found := _START.search(data, end):
        start, edition = found.start(), data[found.end() - 1]
        length = int.from_bytes(data[start + 4 : start + 7] if edition == 1 else data[start + 8 : start + 16])
        end = start + length
        if max(end, start + INDICATOR_BYTES) > len(data):
            raise IncompleteInputError(blob.name, f"is cut short: it ends at byte {len(data):,}, inside a GRIB message")
        if length < INDICATOR_BYTES or data[end - 4 : end] != _END:
            raise InputError(blob.name, f"is damaged: the GRIB message at byte {start:,} has no end mark")
        if edition == 1:
            yield data[start:end]
        else:
            yield from _fields(blob.name, memoryview(data)[start:end])
    # Less than the whole word is padding: subsets fetched by byte range often end in a stray "G".
    if b"GRIB" in data[max(end, len(data) - 7) :]:
        raise IncompleteInputError(blob.name, "is cut short at the start of a GRIB message")
    if end == 0:
        raise _not_grib(blob)


def framed(like: bytes | memoryview, sections: Sequence[bytes | memoryview]) -> bytes:
    """A GRIB2 message of these sections, in the discipline of another."""
    total = INDICATOR_BYTES + sum(map(len, sections)) + len(_END)
    return b"".join([like[:8], total.to_bytes(8), *sections, _END])


def _fields(name: str, message: memoryview) -> Iterator[bytes]:
    """A GRIB2 message may repeat its later sections; ecCodes would read only the first field."""
    sections: dict[int, memoryview] = {}
    bitmap, last, at, end = None, 0, INDICATOR_BYTES, len(message) - len(_END)
    while at + 5 <= end:
        length, number = int.from_bytes(message[at : at + 4]), message[at + 4]
        if number not in _MAY_FOLLOW[last] or not 5 + (number == 6) <= length <= end - at:
            break
        section = message[at : at + length]
        if number == 6 and section[5] == BITMAP_HERE:
            bitmap = section
        elif number == 6 and section[5] == _BITMAP_AS_BEFORE and bitmap is not None:
            section = bitmap
        sections[number] = section
        if number == 7:
            yield framed(message, [sections[n] for n in sorted(sections)])
        last, at = number, at + length
    if at != end or last != 7:
        raise InputError(name, f"is damaged: a GRIB2 message makes no sense after its section {last}")


def _not_grib(blob: Blob) -> InputError:
    start = blob.data[:400].lstrip(b"\xef\xbb\xbf \t\r\n")
    if start.startswith(b"<"):
        text = " ".join(re.sub(r"<[^>]*>?", " ", start.decode("ascii", "replace")).split())
        return InputError(blob.name, f"is an HTML or XML page, not GRIB: {text[:80]!r}")
    if blob.is_netcdf:
        return InputError(blob.name, "is NetCDF, but this input must be GRIB")
    # A header or zeros with nothing behind them is how some transfers begin.
    return IncompleteInputError(blob.name, f"holds no GRIB message; it starts with {blob.data[:16]!r}")

"""The bytes of an input, freed of their compression and recognised by content."""

import bz2
import gzip
import hashlib
import io
import os
import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeAlias

from pqpf_core.errors import IncompleteInputError, InputError, MissingInputError, UnreadableInputError
from pqpf_core.formats import limits

_CHUNK_BYTES = 2**22
_NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n\x1a\n")
_GZIP, _BZIP2 = b"\x1f\x8b", b"BZh"
_MAX_WRAPPINGS = 2


@dataclass(frozen=True)
class Blob:
    """Bytes, and the name by which an error calls them."""

    name: str
    data: bytes

    @property
    def is_netcdf(self) -> bool:
        return self.data.startswith(_NETCDF_SIGNATURES)

    @cached_property
    def sha256(self) -> str:
        return hashlib.sha256(self.data).hexdigest()


File: TypeAlias = str | os.PathLike[str] | Blob


def read_bytes(path: Path) -> bytes:
    try:
        limits.check_file_size(str(path), path.stat().st_size)
        return path.read_bytes()
    except FileNotFoundError:
        raise MissingInputError(str(path), "no such file") from None
    except OSError as error:
        raise UnreadableInputError.because(str(path), error.strerror) from None


def unpack(file: File) -> Blob:
    """Read a file and undo gzip or bzip2, whatever its name says."""
    blob = file if isinstance(file, Blob) else Blob(str(file), read_bytes(Path(file)))
    # A download tool sometimes compresses what was compressed already.
    for _ in range(_MAX_WRAPPINGS):
        if blob.data.startswith((_GZIP, _BZIP2)):
            blob = _decompress(blob)
    if not blob.data:
        raise IncompleteInputError(blob.name, "is empty")
    return blob


def _decompress(blob: Blob) -> Blob:
    kind, opener = ("gzip", gzip.open) if blob.data.startswith(_GZIP) else ("bzip2", bz2.open)
    unpacked = io.BytesIO()
    try:
        with opener(io.BytesIO(blob.data), "rb") as stream:
            while chunk := stream.read1(_CHUNK_BYTES):
                is_first = unpacked.tell() < _CHUNK_BYTES <= unpacked.tell() + len(chunk)
                unpacked.write(chunk)
                if is_first and not _is_promising(unpacked.getvalue()):
                    raise InputError(blob.name, f"its unpacked {kind} content is neither GRIB nor NetCDF")
                if unpacked.tell() > limits.MAX_UNPACKED_BYTES:
                    limit = f"{limits.MAX_UNPACKED_BYTES:,} bytes"
                    raise InputError(blob.name, f"is over the limit of {limit} on the unpacked size")
    except EOFError:
        raise IncompleteInputError(blob.name, f"is cut short: its {kind} stream does not end") from None
    except (OSError, zlib.error) as error:
        # Bytes after a whole gzip stream, such as a newline, are padding; gzip takes them for a second one.
        if not (unpacked.tell() and str(error).startswith("Not a gzipped file")):
            raise InputError(blob.name, f"is a damaged {kind} file: {error}") from None
    return Blob(blob.name, unpacked.getvalue())


def _is_promising(start: bytes) -> bool:
    return b"GRIB" in start or start.startswith((*_NETCDF_SIGNATURES, _GZIP, _BZIP2))

"""Cache files: named arrays with a stamp that says what they were made from."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pqpf_core.arrays import Floats
from pqpf_core.errors import StorageError
from pqpf_core.storage.atomic import write_atomically
from pqpf_core.storage.documents import refuse_newer
from pqpf_core.storage.packed_maps import PackedMap

FORMAT_VERSION = 2
"""Version 1 has no packed maps."""

SAMPLE_FORMAT_VERSION = 3
"""Only a calibration's samples have it. They state their thresholds, and hold their places and a tally."""

_ABOUT = "about.json"
_LEVELS, _PLANES = ".level_steps", ".byte_planes"


def encode_arrays(
    about: Mapping[str, Any],
    arrays: Mapping[str, NDArray[Any] | None],
    *,
    are_maps: bool = False,
    compress: bool = True,
) -> bytes:
    """An ordinary .npz. With `are_maps`, each array is a float32 map, and is stored as the two of a `PackedMap`.

    An array that is None is left out.
    """
    members: dict[str, Any] = {}
    for name, array in arrays.items():
        if array is None:
            continue
        if are_maps:
            packed = PackedMap.of(array)
            members |= {name + _LEVELS: packed.level_steps, name + _PLANES: packed.byte_planes}
        else:
            members[name] = array
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED) as archive:
        archive.writestr(_ABOUT, json.dumps({"format_version": FORMAT_VERSION, **about}))
        for name, array in members.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array)
    return buffer.getvalue()


def save_encoded(path: Path, encoded: bytes) -> None:
    # Refuses to write over a newer release's file.
    load_arrays(path, only_about=True)
    write_atomically(path, encoded)


def save_arrays(path: Path, about: Mapping[str, Any], arrays: Mapping[str, Floats]) -> None:
    save_encoded(path, encode_arrays(about, arrays))


def load_arrays(path: Path, *, only_about: bool = False) -> tuple[dict[str, Any], dict[str, Floats]] | None:
    """None for a file that is absent or damaged, since a cache can be made again. A newer release's is refused."""
    try:
        with zipfile.ZipFile(path) as archive:
            about = json.loads(archive.read(_ABOUT))
            refuse_newer(str(path), "cache", about["format_version"], SAMPLE_FORMAT_VERSION)
            return about, {} if only_about else _read_arrays(archive)
    except (FileNotFoundError, NotADirectoryError, zipfile.BadZipFile, zlib.error, KeyError, ValueError, EOFError):
        return None
    except OSError as error:
        raise StorageError(f"{path}: cannot be read: {error.strerror}") from None


def _read_arrays(archive: zipfile.ZipFile) -> dict[str, Floats]:
    members = [name for name in archive.namelist() if name != _ABOUT]
    arrays = {name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name))) for name in members}
    for name in [name.removesuffix(_PLANES) for name in arrays if name.endswith(_PLANES)]:
        arrays[name] = PackedMap(arrays.pop(name + _LEVELS), arrays.pop(name + _PLANES)).values()
    return arrays

"""Cache files: named arrays with a stamp that says what they were made from."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pqpf_core.arrays import Floats
from pqpf_core.errors import StorageError
from pqpf_core.storage.atomic import write_atomically
from pqpf_core.storage.versions import refuse_newer

FORMAT_VERSION = 1
_ABOUT = "about.json"


def save_arrays(path: Path, about: Mapping[str, Any], arrays: Mapping[str, Floats]) -> None:
    """An ordinary .npz, compressed lightly: rain is mostly zeros, and time matters more than the rest."""
    # Refuses to write over a newer release's file.
    load_arrays(path, only_about=True)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(_ABOUT, json.dumps({"format_version": FORMAT_VERSION, **about}))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array)
    write_atomically(path, buffer.getvalue())


def load_arrays(path: Path, *, only_about: bool = False) -> tuple[dict[str, Any], dict[str, Floats]] | None:
    """None for a file that is absent or damaged, since a cache can be made again. A newer release's is refused."""
    try:
        with zipfile.ZipFile(path) as archive:
            about = json.loads(archive.read(_ABOUT))
            refuse_newer(str(path), "cache", about["format_version"], FORMAT_VERSION)
            names = [] if only_about else [name for name in archive.namelist() if name != _ABOUT]
            return about, {name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name))) for name in names}
    except (FileNotFoundError, NotADirectoryError, zipfile.BadZipFile, zlib.error, KeyError, ValueError, EOFError):
        return None
    except OSError as error:
        raise StorageError(f"{path}: cannot be read: {error.strerror}") from None

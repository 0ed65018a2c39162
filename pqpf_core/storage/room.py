"""Free space on a disk, and the reserve on the state's disk that only forecasts may use."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from rich.filesize import decimal

from pqpf_core.errors import NoRoomError

_DEFAULT_RESERVE_BYTES = 2 * 10**9
_LARGEST_DEFAULT_SHARE = 0.25
_LEAST_USABLE_BYTES = 2**16

_SPARED: ContextVar["Disk | None"] = ContextVar("spared disk", default=None)


@dataclass(frozen=True)
class Disk:
    """The file system that holds a folder, or will hold it once it is made."""

    folder: Path
    reserve_gb: float | None = None

    def free_bytes(self) -> int:
        found = self._statistics()
        is_out_of_inodes = found.f_files > 0 and found.f_favail == 0
        return 0 if is_out_of_inodes else found.f_bavail * found.f_frsize

    def reserve_bytes(self) -> int:
        if self.reserve_gb is not None:
            return round(self.reserve_gb * 1e9)
        found = self._statistics()
        return min(_DEFAULT_RESERVE_BYTES, round(_LARGEST_DEFAULT_SHARE * found.f_blocks * found.f_frsize))

    def spare_bytes(self) -> int:
        """What anything other than a forecast may use."""
        return max(self.free_bytes() - self.reserve_bytes(), 0)

    def is_full(self) -> bool:
        return self.free_bytes() < _LEAST_USABLE_BYTES

    def describe(self) -> str:
        return f"{decimal(self.free_bytes())} free, and {decimal(self.reserve_bytes())} is reserved for forecasts"

    def shortage(self) -> str | None:
        """Once half the reserve is gone. The words stay the same while the fault lasts."""
        if self.free_bytes() > self.reserve_bytes() / 2:
            return None
        return f"the disk of {self.folder} is {'full' if self.is_full() else 'nearly full'}"

    def require(self, size: int, what: str) -> None:
        if size > self.spare_bytes():
            raise NoRoomError(
                f"{what} needs {decimal(size)}, but the disk of {self.folder} has {self.describe()} (reserve_gb)"
            )

    @contextmanager
    def sparing_reserve(self) -> Iterator[None]:
        """Within the block, a write that would eat into the reserve raises `NoRoomError`."""
        token = _SPARED.set(self)
        try:
            yield
        finally:
            _SPARED.reset(token)

    def holds(self, path: Path) -> bool:
        return _nearest_existing(path).stat().st_dev == _nearest_existing(self.folder).stat().st_dev

    def _statistics(self) -> os.statvfs_result:
        return os.statvfs(_nearest_existing(self.folder))


def check_room(path: Path, size: int) -> None:
    """For every writer to call before it adds so many bytes."""
    if (disk := _SPARED.get()) is not None and disk.holds(path):
        disk.require(size, str(path))


def _nearest_existing(path: Path) -> Path:
    return next(filter(os.path.exists, (path, *path.absolute().parents)))

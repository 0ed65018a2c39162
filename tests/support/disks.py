"""A small file system of its own, which can really be filled."""

import errno
import subprocess
from contextlib import contextmanager

from tests.support import require


@contextmanager
def small_disk(folder, megabytes):
    folder.mkdir(parents=True, exist_ok=True)
    command = ["mount", "-t", "tmpfs", "-o", f"size={megabytes}m", "none", folder]
    require(subprocess.run(command, capture_output=True).returncode == 0, "only root can mount a small file system")
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def fill_up(ballast):
    """Add to this file until its disk has no room left."""
    with ballast.open("ab", buffering=0) as file:
        try:
            while True:
                file.write(bytes(2**20))
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise

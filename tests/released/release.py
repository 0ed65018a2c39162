"""The release's own code, taken from git's history and run in a process of its own."""

import io
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

from tests.support import require

COMMIT = "c247e0f"
HERE = Path(__file__).parent
_PACKAGES = "daemon", "pqpf_core", "trainer", "tests.support"


def run_with_release(module, folder, *arguments):
    """Unpack the release into `folder`, and run one of this folder's modules on it."""
    require(shutil.which("git"), "git is not installed")
    archive = subprocess.run(["git", "archive", COMMIT], cwd=HERE.parents[1], capture_output=True)
    require(archive.returncode == 0, f"git's history does not reach the release, {COMMIT}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        for member in files:
            if member.isfile():
                (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
                (folder / member.name).write_bytes(files.extractfile(member).read())
    shutil.copytree(HERE, folder / "tests/released")

    # Today's code is installed under the same names, and would pass every test in the release's place.
    for package in _PACKAGES:
        found = _python(folder, "-c", f"from importlib.util import find_spec; print(find_spec({package!r}).origin)")
        assert Path(found.strip()).resolve().is_relative_to(folder.resolve()), found
    _python(folder, "-m", f"tests.released.{module}", *arguments)


def _python(folder, *arguments):
    environment = os.environ | {"PYTHONPATH": str(folder)}
    command = [sys.executable, *map(str, arguments)]
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=900)
    assert result.returncode == 0, result.stderr
    return result.stdout

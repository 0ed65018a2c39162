"""The code of an earlier commit, taken from git's history."""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

from tests.support import DEADLINE_SECONDS

CHECKOUT = Path(__file__).resolve().parents[2]
_PACKAGES = "daemon", "pqpf_core", "trainer", "tests.support"


def has_commit(commit):
    command = ["git", "cat-file", "-e", f"{commit}^{{commit}}"]
    return subprocess.run(command, cwd=CHECKOUT, capture_output=True, timeout=DEADLINE_SECONDS).returncode == 0


def export_commit(commit, folder):
    archive = subprocess.check_output(["git", "archive", commit], cwd=CHECKOUT, timeout=DEADLINE_SECONDS)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        for member in files:
            if member.isfile():
                (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
                (folder / member.name).write_bytes(files.extractfile(member).read())

    # Today's code is installed under the same names, and would pass every comparison in the commit's place.
    for package in _PACKAGES:
        found = run_python(folder, "-c", f"from importlib.util import find_spec; print(find_spec({package!r}).origin)")
        assert Path(found.strip()).resolve().is_relative_to(folder.resolve()), found


def run_python(code, *arguments):
    """With the packages in the folder `code`. Gives what was printed."""
    environment = os.environ | {"PYTHONPATH": str(code)}
    command = [sys.executable, *map(str, arguments)]
    result = subprocess.run(
        command, cwd=code, env=environment, capture_output=True, text=True, timeout=8 * DEADLINE_SECONDS
    )
    assert result.returncode == 0, result.stderr
    return result.stdout

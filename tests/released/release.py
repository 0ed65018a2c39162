"""The releases, and running one's own code in a process of its own."""

import shutil
from pathlib import Path

from tests.support import require
from tests.support.history import export_commit, has_commit, run_python

FIRST, SECOND = RELEASES = "c247e0f", "7d06449"
HERE = Path(__file__).parent


def run_with_release(commit, module, folder, *arguments):
    """Unpack the release into `folder`, and run one of this folder's modules on it."""
    require(shutil.which("git"), "git is not installed")
    require(has_commit(commit), f"git's history does not reach the release, {commit}")
    export_commit(commit, folder)
    shutil.copytree(HERE, folder / "tests/released", dirs_exist_ok=True)
    run_python(folder, "-m", f"tests.released.{module}", *arguments)

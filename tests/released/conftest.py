import shutil
import sqlite3
from contextlib import closing
from functools import cache

import pytest

from tests.released.release import FIRST, SECOND, run_with_release
from tests.released.released_site import ReleasedSite, files

MAKERS = {FIRST: "make_first_site", SECOND: "make_second_site"}
LEDGER_VERSIONS = {FIRST: 2, SECOND: 4}


@pytest.fixture(scope="session")
def made_by(tmp_path_factory):
    @cache
    def made_by(commit):
        folder = tmp_path_factory.mktemp(commit)
        site = ReleasedSite(folder / "site", folder / "notes")
        site.notes.mkdir()
        run_with_release(commit, MAKERS[commit], folder / "code", site.root, site.notes)
        for name in ("state", "products"):
            shutil.copytree(site.root / name, site.notes / name)
        with closing(sqlite3.connect(site.root / "state/ledger.sqlite")) as ledger:
            assert ledger.execute("PRAGMA user_version").fetchone() == (LEDGER_VERSIONS[commit],)
        return site

    return made_by


@pytest.fixture
def old(made_by, commit):
    """As the release left it, and in the same place."""
    site = made_by(commit)
    inputs = files(site.root / "feeds")
    for name in ("state", "products"):
        shutil.rmtree(site.root / name)
        shutil.copytree(site.notes / name, site.root / name)
    yield site
    for path in files(site.root / "feeds").keys() - inputs.keys():
        path.unlink()


@pytest.fixture
def moved(old, tmp_path):
    """In another folder, before today's code has seen it in the first."""
    root = old.root.rename(tmp_path / "moved")
    yield ReleasedSite(root, old.notes)
    root.rename(old.root)

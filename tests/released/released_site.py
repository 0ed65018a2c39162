"""A site that a release made, and comparing today's answers with that release's notes."""

import json
import shutil
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from tests.support import pqpf


@dataclass
class ReleasedSite:
    root: Path
    notes: Path

    @property
    def products(self):
        return self.root / "products"

    @property
    def later_products(self):
        """What the release made when it had a lead more."""
        return self.notes / "later/products"

    @property
    def run(self):
        """The newest."""
        return datetime.fromisoformat(self.note("status")["runs"][0]["init_time"])

    @property
    def manifest(self):
        return self.products / f"{self.run:%Y%m%d/%H/pqpf.%Y%m%dT%H}Z.manifest.json"

    def pqpf(self, *arguments):
        return pqpf(*arguments, "-c", self.root / "pqpf.toml").stdout

    def answer(self, *arguments):
        return json.loads(self.pqpf(*arguments, "--json"))

    def note(self, name):
        """What the release answered."""
        return json.loads((self.notes / f"{name}.json").read_text())

    def card(self, version):
        return json.loads((self.root / "state/models/versions" / version / "card.json").read_text())

    def deliver_a_lead_more(self):
        for feed in ("graf", "gfs"):
            later = self.notes / "later/feeds" / feed
            for path in files(later):
                if not (target := self.root / "feeds" / feed / path.relative_to(later)).exists():
                    shutil.copy(path, target)


def files(folder, pattern="*"):
    """The time of writing gives away a file that is made again with the same bytes."""
    return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.rglob(pattern) if path.is_file()}


def changed(before, after):
    return {path for path in {*before, *after} if before.get(path) != after.get(path)}


def as_far_as(released, found):
    """`found` without the keys that have been added since."""
    if isinstance(released, dict) and isinstance(found, dict):
        return {key: as_far_as(released[key], found[key]) for key in released if key in found}
    if isinstance(released, list) and isinstance(found, list) and len(released) == len(found):
        return list(map(as_far_as, released, found))
    return found

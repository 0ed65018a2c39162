"""A model: the weights for each trained lead, and which of them serves a given lead."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from pqpf_core.errors import InputError
from pqpf_core.models.calibration import Calibration
from pqpf_core.models.description import Description, read_description
from pqpf_core.models.predictor_fits import KeptPredictor


@dataclass(frozen=True)
class Model:
    name: str
    files: Mapping[Path, Description]

    def file_for(self, lead_hours: int) -> Path:
        """The weights of the nearest trained lead; of two as near, the shorter."""
        leads = {path: description.lead_hours or 0 for path, description in self.files.items()}
        return min(leads, key=lambda path: (abs(leads[path] - lead_hours), leads[path]))

    def base_for(self, lead_hours: int) -> Calibration | None:
        return self.files[self.file_for(lead_hours)].base

    @property
    def leads(self) -> list[int]:
        """Those that it was trained on, as far as its files say."""
        each = (about.conditions.leads if about.conditions else [about.lead_hours] for about in self.files.values())
        return sorted({lead for leads in each for lead in leads if lead})

    @property
    def kept_predictors(self) -> tuple[KeptPredictor, ...]:
        """By the base of any lead."""
        bases = filter(None, (description.base for description in self.files.values()))
        return tuple(dict.fromkeys(each for base in bases for each in base.kept_predictors))

    @property
    def simulated(self) -> bool:
        return any(description.simulated for description in self.files.values())

    @property
    def data_end(self) -> datetime | None:
        """The last valid time that any of the weights has seen, if all of them say."""
        ends = [description.data_end for description in self.files.values()]
        return None if None in ends else max(filter(None, ends))


def open_model(path: str | os.PathLike[str], name: str | None = None) -> Model:
    """A weights file, which serves all leads, or a folder with one for each trained lead."""
    path = Path(path)
    paths = sorted(path.glob("*.safetensors")) if path.is_dir() else [path]
    if not paths:
        hint = "; convert checkpoints with `pqpf models import`" if any(path.glob("*.pth")) else ""
        raise InputError(str(path), f"holds no .safetensors file{hint}")
    files = {file: read_description(file) for file in paths}
    by_lead: dict[int | None, Path] = {}
    for file, description in files.items():
        refuse_untrained(str(file), description)
        if description.lead_hours is None and len(files) > 1:
            raise InputError(str(file), "does not say which lead it is for, so it cannot share a folder")
        if (other := by_lead.setdefault(description.lead_hours, file)) != file:
            raise InputError(str(file), f"is for +{description.lead_hours} h, as {other.name} is; keep one")
    return Model(name or f"{path.name}@{_revision(paths)}", files)


def refuse_untrained(name: str, description: Description) -> None:
    if description.origin == "untrained":
        raise InputError(name, "holds untrained weights, which are never served")


def _revision(paths: list[Path]) -> str:
    """Changes when a file is replaced, without the cost of reading it."""
    stamps = [(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in paths]
    return hashlib.sha256(repr(stamps).encode()).hexdigest()[:8]

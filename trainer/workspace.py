"""The folder of a training under way, with the decisions that a resumed one must stand by."""

import hashlib
import shutil
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import structlog

from pqpf_core.arrays import Floats
from pqpf_core.config.schema import Config
from pqpf_core.errors import NewerFormatError
from pqpf_core.models.card import Days
from pqpf_core.models.registry import Registry
from pqpf_core.state_folder import StateFolder
from pqpf_core.storage.documents import Document, Format

log = structlog.get_logger()

_DECISIONS = "decisions.json"

_NOT_OF_THE_WEIGHTS = {"schedule", "keep_inputs", "min_days", "memory_gb", "outage_wait"}
"""Settings that may change between a kill and the resumption."""


class Decisions(Document):
    FORMAT = Format("training", indent=None, ending=b"")

    days: Days
    """Fixed at the start, so that a late file can neither restart the training nor move a day to another use."""
    version: str | None = None
    """The name under which it is being added, once it has been tested."""
    compressed: str | None = None
    """Likewise for its quicker form."""
    promotions: list[str] = []
    """Those that the gate's verdict presumes."""


class Workspace:
    """Named for the month and the settings, so that only the same training is ever resumed."""

    def __init__(self, config: Config, month: datetime, height_m: Floats) -> None:
        self.folder = _folder_for(config.portable(), month, height_m)
        # Before 0.3.0 it was named for the feeds' whole paths.
        if not self.folder.exists() and (earlier := _folder_for(config, month, height_m)).exists():
            earlier.rename(self.folder)
        self._month = f"{month:%Y-%m}"
        for other in set(_of_month(config.state, month)) - {self.folder}:
            Decisions.refuse_if_newer(other / _DECISIONS)
            log.warning("dropping an unfinished training with other settings", folder=str(other))
            shutil.rmtree(other)

    def decisions(self, days: Days) -> Decisions:
        """Those of the interrupted training, if it has anything to resume; else new ones for these days."""
        Decisions.refuse_if_newer(self.folder / _DECISIONS)
        has_work = any(path.suffix in (".checkpoint", ".safetensors") for path in self.folder.glob("*"))
        if has_work and (earlier := Decisions.read_if_sound(self.folder / _DECISIONS)):
            return earlier
        self.discard()
        return self.decide(Decisions(days=days))

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def decide(self, decisions: Decisions) -> Decisions:
        decisions.write(self.folder / _DECISIONS)
        return decisions

    def remove(self) -> None:
        """Together with what earlier months left unfinished, which nothing will resume."""
        for folder in self.folder.parent.glob("work-*"):
            if folder.name.removeprefix("work-")[: len(self._month)] <= self._month:
                with suppress(NewerFormatError):
                    Decisions.refuse_if_newer(folder / _DECISIONS)
                    shutil.rmtree(folder)


def was_trained(state: Path, month: datetime) -> bool:
    """To the end, by anyone, once the month had begun and its data were therefore whole."""
    registry, cards = Registry(state), []
    for name in registry.names():
        with suppress(NewerFormatError):
            cards.append(registry.card(name))
    is_there = any(card and card.month == f"{month:%Y-%m}" and card.created >= month for card in cards)
    return is_there and not _of_month(state, month)


def _folder_for(config: Config, month: datetime, height_m: Floats) -> Path:
    settings = config.training.model_dump_json(exclude=_NOT_OF_THE_WEIGHTS, exclude_defaults=True)
    feeds = config.fingerprint("precipitation", "humidity", "observations", "domain")
    digest = hashlib.sha256((settings + feeds).encode() + height_m.tobytes()).hexdigest()[:12]
    return config.paths.training / f"work-{month:%Y-%m}-{digest}"


def _of_month(state: Path, month: datetime) -> list[Path]:
    return list(StateFolder(state).training.glob(f"work-{month:%Y-%m}-*"))

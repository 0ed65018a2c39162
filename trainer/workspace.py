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

    def __init__(
        self, config: Config, month: datetime, height_m: Floats, *, is_trial: bool = False, origin: str = ""
    ) -> None:
        """Trials and the site's own trainings leave each other's alone. `origin` names the model to start from."""
        self._prefix, self._month = _prefix(is_trial=is_trial), f"{month:%Y-%m}"
        stem = config.paths.training / f"{self._prefix}{self._month}"
        self.folder = Path(f"{stem}-{_digest(config.portable(), height_m, origin)}")
        # Before 0.3.0 it was named for the feeds' whole paths.
        if not self.folder.exists() and (earlier := Path(f"{stem}-{_digest(config, height_m, origin)}")).exists():
            earlier.rename(self.folder)
        for other in set(_of_month(config.state, month, is_trial=is_trial)) - {self.folder}:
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
        for folder in self.folder.parent.glob(f"{self._prefix}*"):
            if folder.name.removeprefix(self._prefix)[: len(self._month)] <= self._month:
                with suppress(NewerFormatError):
                    Decisions.refuse_if_newer(folder / _DECISIONS)
                    shutil.rmtree(folder)


def was_trained(state: Path, month: datetime) -> bool:
    """To the end, by anyone, once the month had begun and its data were therefore whole."""
    registry, cards = Registry(state), []
    for name in registry.names():
        with suppress(NewerFormatError):
            cards.append(registry.card(name))
    own = (card for card in cards if card and not card.is_trial)
    is_there = any(card.month == f"{month:%Y-%m}" and card.created >= month for card in own)
    return is_there and not _of_month(state, month)


def _of_month(state: Path, month: datetime, *, is_trial: bool = False) -> list[Path]:
    return list(StateFolder(state).training.glob(f"{_prefix(is_trial=is_trial)}{month:%Y-%m}-*"))


def _prefix(*, is_trial: bool) -> str:
    return "trial-" if is_trial else "work-"


def _digest(config: Config, height_m: Floats, origin: str) -> str:
    settings = config.training.model_dump_json(exclude=_NOT_OF_THE_WEIGHTS, exclude_defaults=True)
    feeds = config.fingerprint("precipitation", "humidity", "observations", "domain", "predictors")
    return hashlib.sha256((settings + feeds + origin).encode() + height_m.tobytes()).hexdigest()[:12]

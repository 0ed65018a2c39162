"""Where a fit has got to, on disk, so that a killed one goes on to the very same weights."""

import io
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import structlog
import torch
from torch import Tensor

from pqpf_core.errors import NewerFormatError
from pqpf_core.models.card import Epoch
from pqpf_core.storage.atomic import write_atomically
from pqpf_core.storage.documents import refuse_newer

log = structlog.get_logger()

FORMAT_VERSION = 2
"""Version 1 has no epochs in parts."""


@dataclass
class Position:
    epochs: list[Epoch] = field(default_factory=list)
    step_losses: list[float] = field(default_factory=list)
    """Of the epoch under way."""
    part: int = 0
    steps_before_part: int = 0
    best: dict[str, Tensor] = field(default_factory=dict)


def save_checkpoint(path: Path, position: Position, optimiser_state: dict[str, Any]) -> None:
    buffer = io.BytesIO()
    plain = vars(position) | {"epochs": [asdict(epoch) for epoch in position.epochs]}
    torch.save({"format_version": FORMAT_VERSION, "position": plain, "optimiser": optimiser_state}, buffer)
    write_atomically(path, buffer.getvalue())


def load_checkpoint(path: Path) -> tuple[Position, dict[str, Any]] | None:
    """None if there is none that can be used, which only costs the time to start this fit again."""
    if not path.exists():
        return None
    try:
        saved = torch.load(path, map_location="cpu", weights_only=True)
        refuse_newer(str(path), "checkpoint", saved["format_version"], FORMAT_VERSION)
        plain = saved["position"]
        return Position(**plain | {"epochs": [Epoch(**epoch) for epoch in plain["epochs"]]}), saved["optimiser"]
    except NewerFormatError:
        raise
    except Exception as error:  # torch lets through whatever its zip and pickle readers raise
        log.warning("checkpoint cannot be used; starting this network again", file=str(path), error=repr(error))
        return None

"""What a weights file says about itself, readable without loading torch."""

from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import Literal, Self

from pydantic import ConfigDict, Field, FiniteFloat, model_validator
from safetensors import SafetensorError, safe_open

from pqpf_core.errors import InputError, MissingInputError
from pqpf_core.formats.blob import Blob
from pqpf_core.grids.regions import LatLonBounds
from pqpf_core.method.conditions import TrainedConditions
from pqpf_core.method.features import CHANNELS, Bounds
from pqpf_core.method.limits import ParameterLimits
from pqpf_core.method.tail_map import TailMap
from pqpf_core.models.calibration import Calibration
from pqpf_core.storage.documents import Document, Format

FORMAT_VERSION = 3
_ADDED_IN_VERSION = {"floor_mm": 2, "base": 2, "region": 2, "tail": 3, "proven_up_to_mm": 3}
"""Weights are written in the earliest version that holds them, so those of an earlier release keep their checksum."""

METADATA_KEY = "pqpf"


class Description(Document):
    """Everything besides the tensors that is needed to use weights rightly, and where they came from."""

    FORMAT = Format(
        "weights", FORMAT_VERSION, if_damaged="has a faulty description: {problem}", must_state_version=True
    )
    model_config = ConfigDict(frozen=True, extra="forbid")

    architecture: Literal["attention-resunet"] = "attention-resunet"
    width: int = Field(gt=0, le=1024)
    channels: tuple[str, ...] = CHANNELS
    bounds: Bounds
    power: float = Field(0.5, gt=0, le=1)
    limits: ParameterLimits = ParameterLimits()
    step_mm: float = Field(0.0, ge=0)
    """The step in which the training observations were reported."""
    floor_mm: float = Field(0.0, ge=0)
    """Under which they were reported as dry."""
    base: Calibration | None = None
    """The regression to whose logits the network's output is added."""
    tail: TailMap | None = None
    """The network's own. That of its base plays no part."""
    proven_up_to_mm: FiniteFloat | None = None
    """Higher thresholds had too few separate storms to be judged. None if they were not counted."""
    lead_hours: int | None = None
    conditions: TrainedConditions | None = None
    """Only for one network for all leads."""
    origin: Literal["trained", "imported", "untrained"]
    simulated: bool = False
    """Trained on simulated weather, so that its products say nothing about real weather."""
    data_start: datetime | None = None
    data_end: datetime | None = None
    """The last valid time that was used to fit or to stop the training."""
    grid_spacing_km: float | None = None
    region: LatLonBounds | None = None
    """If it was trained on a region only."""
    int8_ranges: dict[str, tuple[FiniteFloat, FiniteFloat]] | None = None
    """The lowest and highest value at each place where int8 rounds."""
    scores: dict[str, float] = {}

    @model_validator(mode="after")
    def _has_known_channels(self) -> Self:
        if self.channels != CHANNELS:
            raise ValueError(f"the channels must be {', '.join(CHANNELS)}")
        if not all(lowest <= 0 < highest for lowest, highest in (self.int8_ranges or {}).values()):
            raise ValueError("each of the int8 ranges must hold 0")
        return self

    def unproven(self, thresholds_mm: Iterable[float]) -> tuple[float, ...]:
        highest = self.proven_up_to_mm
        return () if highest is None else tuple(threshold for threshold in thresholds_mm if threshold > highest)

    def encode(self) -> bytes:
        optional = ("int8_ranges", *_ADDED_IN_VERSION)
        unused = {name for name in optional if getattr(self, name) == Description.model_fields[name].default}
        version = max((added for name, added in _ADDED_IN_VERSION.items() if name not in unused), default=1)
        if self.base and self.base.format_version > 1:
            version = FORMAT_VERSION
        return self.model_copy(update={"format_version": version}).model_dump_json(exclude=unused).encode()


def read_description(path: Path) -> Description:
    try:
        with safe_open(path, "numpy") as file:
            return parse_description(str(path), file.metadata())
    except FileNotFoundError:
        raise MissingInputError(str(path), "no such weights file") from None
    except (SafetensorError, OSError) as error:
        raise unreadable(str(path), error) from None


def parse_description(name: str, metadata: dict[str, str] | None) -> Description:
    if METADATA_KEY not in (metadata := metadata or {}):
        raise InputError(name, "is safetensors, but without the description that pqpf's weights carry")
    return Description.parse(Blob(name, metadata[METADATA_KEY].encode()))


def unreadable(name: str, error: Exception) -> InputError:
    hint = "; convert it with `pqpf models import`" if name.endswith((".pth", ".pt")) else ""
    return InputError(name, f"is not a whole safetensors file ({error}){hint}")

"""Taking over weights that pqpf trained at another site."""

from datetime import datetime
from pathlib import Path

from pqpf_core.models.card import CARD_NAME, Card
from pqpf_core.models.model import open_model
from pqpf_core.models.weights import load_weights
from pqpf_core.storage.atomic import write_atomically


def are_own_weights(path: Path) -> bool:
    """And not research checkpoints."""
    return any(path.glob("*.safetensors")) if path.is_dir() else path.suffix == ".safetensors"


def import_version(source: Path, folder: Path, now: datetime) -> Card:
    """Copy a version's folder, or one file of weights. The card that is returned has no verdict of this site's."""
    model = open_model(source)
    for path in model.files:
        load_weights(path)
        write_atomically(folder / path.name, path.read_bytes())
    has_card = (source / CARD_NAME).exists()
    theirs = Card.read(source / CARD_NAME) if has_card else Card(created=now, origin="imported")
    here = {
        "created": now,
        "origin": "imported",
        "simulated": theirs.simulated or model.simulated,
        # Or this site would take the month for trained.
        "month": None,
        "sources": {**theirs.sources, "version": str(source.absolute())},
        "gate": None,
        "gate_elsewhere": theirs.gate or theirs.gate_elsewhere,
        "is_trial": False,
    }
    return theirs.model_copy(update=here)

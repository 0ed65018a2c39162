"""The paper's recipe: a network for each trained lead, each started from the one before."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from pqpf_core.config.schema import Training
from pqpf_core.method.features import Terrain
from trainer.data.case import Case
from trainer.data.patches import Patches
from trainer.fitting.fit import Epoch, cold_start, fit


@dataclass(frozen=True)
class TrainingData:
    """The cases of a lead, for fitting and for stopping. They must share no valid day."""

    terrain: Terrain
    training: Callable[[int], Iterable[Case]]
    validation: Callable[[int], Iterable[Case]]
    first_valid: datetime
    last_valid: datetime
    step_mm: float | None = None
    simulated: bool = False


def train_leads(
    data: TrainingData, settings: Training, folder: Path, on_epoch: Callable[[Epoch], None] = lambda _: None
) -> None:
    """Write `leadNNN.safetensors` into the folder for each of the settings' leads."""
    facts = {
        "simulated": data.simulated,
        "data_start": data.first_valid,
        "data_end": data.last_valid,
        "grid_spacing_km": round(data.terrain.grid.spacing_km, 3),
    }
    weights = None
    with (
        Patches(data.terrain, settings.patch_size) as training,
        Patches(data.terrain, settings.patch_size) as validation,
    ):
        for lead in sorted(set(settings.leads)):
            training.draw(data.training(lead), settings.seed)
            validation.draw(data.validation(lead), settings.seed)
            start = weights or cold_start(training, settings, data.step_mm)
            weights = fit(start, training, validation, settings, on_epoch).weights
            weights.describing(**facts, lead_hours=lead).save(folder / f"lead{lead:03}.safetensors")

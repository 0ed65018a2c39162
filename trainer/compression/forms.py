"""Making the int8 or the distilled form of a model that has just been trained."""

from collections.abc import Callable
from pathlib import Path

from pqpf_core.arrays import spread
from pqpf_core.config.schema import Training
from pqpf_core.models.card import Epoch
from pqpf_core.models.model import Model
from pqpf_core.models.weights import load_weights
from trainer.cluster import HERE, Cluster
from trainer.compression.int8_ranges import HOURS, with_int8_ranges
from trainer.recipes import TrainingData, train_networks

_STUDENT = {"normalisation": "standard", "learning_rate": 0.003, "terrain_dropout": 0.0, "average_weights": False}
"""A teacher's targets hold no noise to overfit, so its student needs no restraint and can take small, bold steps."""

_STUDENT_BATCH = 16


def compress(
    full: Model,
    data: TrainingData,
    settings: Training,
    folder: Path,
    on_progress: Callable[[float], None] = lambda _: None,
    cluster: Cluster = HERE,
) -> dict[Path, tuple[Epoch, ...]]:
    """Write the form that `settings.compress` names, going on from whatever is there. Returns any curves."""
    if settings.compress == "distilled":
        sizes = {"width": settings.student_width, "max_epochs": settings.student_epochs}
        student = _STUDENT | sizes | {"batch_size": min(settings.batch_size, _STUDENT_BATCH)}
        return train_networks(data, settings.model_copy(update=student), folder, on_progress, cluster, teacher=full)
    for done, (path, about) in enumerate(full.files.items(), 1):
        if not (folder / path.name).exists():
            keys = spread([key for key in data.training if about.lead_hours in (None, key.lead_hours)], HOURS)
            cases = (case for key in keys for case in data.load(key))
            with_int8_ranges(load_weights(path), cases, data.terrain).save(folder / path.name)
        on_progress(done / len(full.files))
    return {}

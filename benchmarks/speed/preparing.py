"""Weights for the three paths, made by the product's own training and compression, on simulated weather."""

from pathlib import Path

from benchmarks.simulated import START, simulated_case
from pqpf_core.config.schema import Training
from pqpf_core.models.model import open_model
from pqpf_core.models.weights import load_weights
from pqpf_core.times import DAY
from pqpf_core.windows import ForecastKey
from trainer.compression.forms import compress
from trainer.recipes import TrainingData, train_networks
from trainer.simulator.weather import Weather, simulated_grid

FORMS = ("full", "int8", "distilled")


def prepare_weights(work: Path) -> None:
    """`work/FORM` gets 16 files. They hold one network, but as 16 sets they must each be loaded and compiled."""
    weather = Weather(simulated_grid(192, 256))
    keys = [ForecastKey(START - day * DAY, 12) for day in range(1, 64)]
    data = TrainingData(
        weather.terrain,
        keys[3:],
        keys[:2],
        lambda key: [simulated_case(weather, key.init_time, key.lead_hours)],
        simulated=True,
    )
    # An epoch here has a hundredth of the points of a real one, so the student gets more of them.
    settings = Training(patch_size=48, batch_size=8, max_epochs=1, average_weights=True, student_epochs=12)
    train_networks(data, settings, work / "trained/full")
    for form in FORMS:
        if form != "full":
            full = open_model(work / "trained/full")
            compress(
                full, data, settings.model_copy(update={"compress": form, "batch_size": 4}), work / "trained" / form
            )
        weights = load_weights(work / "trained" / form / "lead012.safetensors")
        for lead in Training().leads:
            if not (path := work / form / f"lead{lead:03}.safetensors").exists():
                weights.describing(lead_hours=lead).save(path)

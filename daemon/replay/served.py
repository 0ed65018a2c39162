"""What a past run is to be replayed with."""

from contextlib import closing, suppress
from dataclasses import replace
from datetime import datetime

from daemon.state.feeds import RunRange
from daemon.state.ledger import Ledger
from daemon.state.records import Snapshot
from daemon.state.serving import ServingModels
from pqpf_core.config.schema import Config
from pqpf_core.errors import PqpfError
from pqpf_core.models.calibration import CalibrationFile
from pqpf_core.models.model import Model
from pqpf_core.models.registry import Registry
from trainer.hindsight import ModelHistory
from trainer.running_scores.steps import Steps


class PastModels(ServingModels):
    """Serves what the history gives the run at `init_time`, which the replay moves on."""

    def __init__(self, config: Config, history: ModelHistory, steps: Steps, init_time: datetime) -> None:
        self.init_time, self._history, self._past_steps = init_time, history, steps
        super().__init__(config)

    def _find_model(self) -> Model | None:
        return self._history.for_run(self.init_time)

    def _find_calibration(self, period_hours: int, errors: list[PqpfError]) -> CalibrationFile | None:
        return self._history.calibration_for_run(self.init_time, period_hours)

    def _find_steps(self) -> Steps:
        return self._past_steps


def as_served(live: Config, history: ModelHistory, runs: RunRange) -> ModelHistory:
    """With the versions that the live service gave each run. None of them lets a run see its own future."""
    with closing(Ledger(live.state, read_only=True)) as ledger:
        recorded = ledger.snapshot(runs)
    files = {file.name: file for file in history.calibrations}
    calibrations = {
        (run, period): files[name]
        for (run, period), name in recorded.run_calibrations.items()
        if name in files and files[name].calibration.data_end < run
    }
    models: dict[datetime, Model | None] = dict.fromkeys(_runs_without_a_network(recorded))
    if not live.model.weights:
        models |= _versions(live, recorded)
    return replace(history, served_models=models, served_calibrations=calibrations)


def _runs_without_a_network(recorded: Snapshot) -> set[datetime]:
    """A run that was passed over also has no model on record, but it has no products and no calibration either."""
    published = {product.init_time for product, history in recorded.leads.items() if history.stored_serial}
    published |= {run for run, _ in recorded.run_calibrations}
    return {run for run in published if recorded.run_models.get(run) is None}


def _versions(live: Config, recorded: Snapshot) -> dict[datetime, Model]:
    """Also those that have been rolled back since, but not those that have been deleted."""
    registry = Registry(live.state)
    found: dict[datetime, Model] = {}
    for name in filter(None, set(recorded.run_models.values())):
        with suppress(PqpfError):
            model = registry.open(name)
            runs = [run for run, served in recorded.run_models.items() if served == name]
            found |= {run: model for run in runs if model.data_end is None or model.data_end < run}
    return found

"""What a past run is to be replayed with."""

from contextlib import closing, suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import Self

from daemon.state.ledger import Ledger, RunRange
from daemon.state.records import Snapshot
from pqpf_core.config.schema import Config
from pqpf_core.errors import PqpfError
from pqpf_core.models.calibration import CalibrationFile
from pqpf_core.models.model import Model
from pqpf_core.models.registry import Registry
from trainer.hindsight import ModelHistory
from trainer.running_scores.steps import Steps, read_steps


@dataclass(frozen=True)
class ServedThen:
    """The versions that the live service gave each run, and its steps. Where it has no record, the history decides."""

    history: ModelHistory
    steps: Steps = field(default_factory=Steps)
    models: dict[datetime, Model | None] = field(default_factory=dict)
    """None for a run that was published without a network."""
    calibrations: dict[tuple[datetime, int], CalibrationFile] = field(default_factory=dict)
    """By run and period."""

    @classmethod
    def of(cls, live: Config, history: ModelHistory, first: datetime, last: datetime) -> Self:
        """Only a site that scores itself goes by its records. None of them lets a run see its own future."""
        steps = read_steps(live.state)
        if not (live.scoring.enabled or steps.all):
            return cls(history)
        with closing(Ledger(live.state, read_only=True)) as ledger:
            recorded = ledger.snapshot(RunRange(first, last))
        files = {file.name: file for file in history.calibrations}
        of_hours = {(run, 1): name for run, name in recorded.run_calibrations.items()}
        calibrations = {
            (run, period): files[name]
            for (run, period), name in {**of_hours, **recorded.total_calibrations}.items()
            if name in files and files[name].calibration.data_end < run
        }
        models: dict[datetime, Model | None] = dict.fromkeys(_runs_without_a_network(recorded))
        return cls(history, steps, models | ({} if live.model.weights else _versions(live, recorded)), calibrations)

    def model(self, init_time: datetime) -> Model | None:
        return self.models[init_time] if init_time in self.models else self.history.for_run(init_time)

    def calibration(self, init_time: datetime, period_hours: int) -> CalibrationFile | None:
        recorded = self.calibrations.get((init_time, period_hours))
        return recorded or self.history.calibration_for_run(init_time, period_hours)


def _runs_without_a_network(recorded: Snapshot) -> set[datetime]:
    """A run that was passed over also has no model on record, but it has no products and no calibration either."""
    published = {product.init_time for product, history in recorded.leads.items() if history.stored_serial}
    published |= {run for run, calibration in recorded.run_calibrations.items() if calibration}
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

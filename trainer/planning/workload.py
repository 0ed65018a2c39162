"""The disk and the time that fitting and testing take, from the number of cases and the cost of one."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime

import torch

from pqpf_core.config.schema import Training
from pqpf_core.grids.grid import Grid
from pqpf_core.method.network import AttentionResUNet
from pqpf_core.times import HOUR, hours_between
from pqpf_core.training_windows import training_windows
from pqpf_core.windows import ForecastKey
from trainer.data.days import on_days, split_days
from trainer.data.epochs import Epochs, epochs_by_network
from trainer.data.patches import patch_record
from trainer.data.tiles import most_tiles
from trainer.gate import sample_keys
from trainer.planning.pace import Pace
from trainer.regression import network_tail

_COPIES_IN_CHECKPOINTS = 10
"""The network, its average, its best state and Adam's two moments; twice, while a checkpoint replaces the last."""

_SCORING_IN_REGRESSIONS = 4
"""The gate's fallback methods and its sums take about so many times as long as the regression's logits."""


@dataclass(frozen=True)
class Workload:
    settings: Training
    keys: Sequence[ForecastKey]
    grid: Grid
    tiles_per_case: float

    def disk_bytes(self) -> int:
        """For patches, checkpoints and the new version, at their peak."""
        networks = self._networks()
        cases_at_once = max(
            (len(each.cases_of_part(0, 0)) + len(each.validation_cases()) for each in networks), default=0
        )
        record = patch_record(self.settings.patch_size, has_base=self.settings.base != "none")
        with torch.device("meta"):
            weights_bytes = sum(tensor.nbytes for tensor in AttentionResUNet(self.settings.width).parameters())
        # Each network lies in the training's folder and in the registry, and so does its int8 form.
        copies = 2 * len(networks) * (2 if self.settings.compress == "int8" else 1) + _COPIES_IN_CHECKPOINTS
        return round(cases_at_once * self.tiles_per_case * record.itemsize) + copies * weights_bytes

    def fitting_seconds(self, pace: Pace) -> float:
        """If no network stops early."""
        epochs, seconds = self.settings.max_epochs, 0.0
        draw = pace.load_case + (pace.regression_per_case if self.settings.base != "none" else 0)
        for network in self._networks():
            fitted, validated = len(network.cases(0)), len(network.validation_cases())
            seconds += (
                epochs * self.tiles_per_case * (fitted * pace.step_per_patch + validated * pace.forward_per_patch)
            )
            seconds += draw * (fitted * (epochs if network.draws_afresh else 1) + validated)
            for_the_tail = min(len(network.training) + len(network.validation), network_tail.cases_wanted(self.grid))
            seconds += for_the_tail * self._forecasting_seconds(pace, networks=1)
        return seconds

    def testing_seconds(self, pace: Pace, networks: int) -> float:
        """With so many networks to compare."""
        tested = sample_keys(on_days(self.keys, split_days(self._days()).test), self.grid)
        return len(tested) * self._forecasting_seconds(pace, networks=networks)

    def _forecasting_seconds(self, pace: Pace, *, networks: int) -> float:
        """To forecast one whole case, and compare it with what fell."""
        patches_per_map = self.grid.ny * self.grid.nx / self.settings.patch_size**2
        forecasting = networks * patches_per_map * pace.forward_per_patch
        return pace.load_case + forecasting + _SCORING_IN_REGRESSIONS * pace.regression_per_case

    def _days(self) -> set[date]:
        return {key.valid_time.date() for key in self.keys}

    def _networks(self) -> list[Epochs]:
        days = split_days(self._days())
        training, validation = on_days(self.keys, days.training), on_days(self.keys, days.validation)
        return list(epochs_by_network(training, validation, self.settings, self.grid.shape).values())


def disk_for_full_windows(
    settings: Training, month: datetime, grid: Grid, inputs_bytes: int, observation_bytes: int
) -> int:
    """Without a listing: as if the archive had every case, each stored in this size and with the most tiles."""
    runs = [
        run for w in training_windows(month) for run in hours_between(w.start, w.end - HOUR, every=settings.run_every)
    ]
    leads = set(settings.leads)
    keys = [ForecastKey(run, lead) for run in runs for lead in leads]
    cases = len(runs) * min(len(leads), settings.leads_per_run or len(leads))
    cache_bytes = cases * inputs_bytes + len({key.valid_time for key in keys}) * observation_bytes
    return cache_bytes + Workload(settings, keys, grid, most_tiles(grid.shape, settings.patch_size)).disk_bytes()

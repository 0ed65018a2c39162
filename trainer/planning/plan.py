"""A month's training as it can be foreseen: its cases, and the disk and time that they will take."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from statistics import mean, median

import structlog

from pqpf_core.config.schema import Training
from pqpf_core.engines.hardware import describe_device, unusable_gpu
from pqpf_core.hours.source import Hours
from pqpf_core.machine import usable_cores
from pqpf_core.models.registry import Registry
from pqpf_core.times import DAY
from pqpf_core.training_windows import training_windows
from trainer.attempts import Progress
from trainer.cluster import HERE, Cluster
from trainer.data.side_by_side import THREADS
from trainer.data.tiles import case_random, choose_tiles
from trainer.data.wanted import WantedHour, wanted_hours
from trainer.planning.pace import measure_pace
from trainer.planning.trial import TriedCase, try_cases
from trainer.planning.workload import Workload

log = structlog.get_logger()

OVERNIGHT = {"base": "regression", "recipe": "pooled", "width": 16, "batch_size": 32, "max_epochs": 5}
"""The `hrrr` preset's settings, which two cores can train on CONUS in a night."""


@dataclass(frozen=True)
class TrainingPlan:
    hours: Hours
    month: datetime
    wanted: Sequence[WantedHour]
    tried: Sequence[TriedCase]
    """Empty if the archive has no whole case, and then nothing costs anything."""

    @classmethod
    def of(
        cls, hours: Hours, month: datetime, progress: Progress, outage_wait: timedelta, cluster: Cluster = HERE
    ) -> "TrainingPlan":
        """Nothing is written to the state."""
        settings = hours.config.training
        if unused := hours.cases.files.unused_warning():
            log.warning(unused)
        with progress("listing the archive") as on_progress:
            wanted = wanted_hours(
                hours,
                training_windows(month),
                settings.leads,
                leads_per_run=settings.leads_per_run,
                outage_wait=outage_wait,
                on_progress=on_progress,
            )
        return cls(hours, month, wanted, try_cases(hours, wanted, outage_wait, cluster))

    def disk_bytes(self) -> int:
        """Beyond what the state holds now."""
        if not self.tried:
            return 0
        inputs = self._new_cases * mean(case.inputs_bytes for case in self.tried)
        observations = self._new_observations * mean(case.observation_bytes for case in self.tried)
        # An interrupted training's files are either part of this one's, or deleted before it writes its own.
        written = sum(
            file.stat().st_size for file in self.hours.config.paths.training.glob(f"work-{self.month:%Y-%m}-*/*")
        )
        return round(inputs + observations) + max(self._workload(self._settings).disk_bytes() - written, 0)

    @cached_property
    def seconds(self) -> dict[str, float]:
        """By stage, on this machine and from the start. Empty if it cannot be told."""
        return self._seconds_with(self._settings)

    def describe_time(self) -> str:
        if not self.seconds:
            return "a time that cannot be told"
        stages = ", ".join(f"{stage} {describe_duration(seconds)}" for stage, seconds in self.seconds.items())
        bound = "about" if self._settings.recipe == "pooled" else "up to"
        return f"{bound} {describe_duration(sum(self.seconds.values()))} on {describe_device()} ({stages})"

    def warnings(self) -> list[str]:
        found = list(filter(None, [unusable_gpu()]))
        days = {hour.valid_time.date() for hour in self.wanted if hour.found}
        if len(days) < self._settings.min_days:
            found.append(f"only {len(days)} days have data, and training.min_days is {self._settings.min_days}")
        if (total := sum(self.seconds.values())) > DAY.total_seconds():
            found.append(f"training may take {describe_duration(total)}; {self._way_to_a_shorter_one(total)}")
        return found

    def _way_to_a_shorter_one(self, seconds: float) -> str:
        shorter = self._seconds_with(self._settings.model_copy(update=OVERNIGHT))
        fitting = shorter["fitting"] + shorter["testing"]
        if fitting > min(seconds / 2, DAY.total_seconds()):
            return "use a GPU or a cluster, or raise training.run_every"
        settings = ", ".join(f"{key} = {json.dumps(value)}" for key, value in OVERNIGHT.items())
        return f"with {settings} under [training], fitting and testing would take about {describe_duration(fitting)}"

    def _seconds_with(self, settings: Training) -> dict[str, float]:
        pace = next(filter(None, (measure_pace(case, settings) for case in self.tried)), None)
        if pace is None:
            return {}
        # The median leaves out the first case, which also works out how the grids lie on each other.
        inputs = self._new_cases * median(case.inputs_seconds for case in self.tried)
        observations = self._new_observations * median(case.observation_seconds for case in self.tried)
        networks = 1 + bool(Registry(self.hours.config.state).promotions()) + (settings.compress != "none")
        workload = self._workload(settings)
        return {
            "reading": (inputs + observations) / min(THREADS, usable_cores()),
            "fitting": workload.fitting_seconds(pace),
            "testing": workload.testing_seconds(pace, networks),
        }

    def _workload(self, settings: Training) -> Workload:
        cases = [tried.case for tried in self.tried]
        tiles = mean(len(choose_tiles(case, settings.patch_size, case_random(case, settings.seed))) for case in cases)
        keys = [key for hour in self.wanted for key in hour.found]
        return Workload(settings, keys, self.tried[0].terrain.grid, tiles)

    @property
    def _settings(self) -> Training:
        return self.hours.config.training

    @property
    def _new_cases(self) -> int:
        return sum(len(hour.new) for hour in self.wanted)

    @property
    def _new_observations(self) -> int:
        return sum(hour.is_observation_new for hour in self.wanted)


def describe_duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    if seconds < 90 * 60:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 2 * DAY.total_seconds() else f"{seconds / 86400:.0f} days"

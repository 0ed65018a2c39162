"""Which cases a network sees in each epoch, and how many of them are on disk as patches at once."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pqpf_core.arrays import spread
from pqpf_core.config.schema import Training
from pqpf_core.windows import ForecastKey
from trainer.data.tiles import most_tiles

MOST_PATCHES_AT_ONCE = 5000
"""About a gigabyte at the paper's size. A whole epoch on CONUS has seven times as many."""


@dataclass(frozen=True)
class Epochs:
    """Of one network. Where tiles are drawn afresh anyway, a large epoch is drawn and trained on in parts."""

    training: Sequence[ForecastKey]
    validation: Sequence[ForecastKey]
    settings: Training
    grid_shape: tuple[int, int]
    has_teacher: bool = False

    @property
    def draws_afresh(self) -> bool:
        return self.settings.fresh_tiles or self._is_pooled or self.has_teacher

    @property
    def parts(self) -> int:
        return max(1, -(-len(self.cases(0)) // self._cases_at_once)) if self.draws_afresh else 1

    def cases(self, epoch: int) -> list[ForecastKey]:
        if self._is_pooled:
            return one_lead_of_each_run(self.training, self.settings.seed, epoch)
        return list(self.training)

    def cases_of_part(self, epoch: int, part: int) -> list[ForecastKey]:
        """A random share of the epoch's cases, so that every part has all seasons."""
        cases = self.cases(epoch)
        shuffled = np.random.default_rng([self.settings.seed, epoch, 2]).permutation(len(cases))
        return [cases[number] for number in sorted(shuffled[part :: self.parts])]

    def validation_cases(self) -> list[ForecastKey]:
        if self._is_pooled:
            return spread(one_lead_of_each_run(self.validation, self.settings.seed, 0), self._cases_at_once)
        return list(self.validation)

    @property
    def _is_pooled(self) -> bool:
        return self.settings.recipe == "pooled"

    @property
    def _cases_at_once(self) -> int:
        return MOST_PATCHES_AT_ONCE // max(most_tiles(self.grid_shape, self.settings.patch_size), 1)


def epochs_by_network(
    training: Sequence[ForecastKey],
    validation: Sequence[ForecastKey],
    settings: Training,
    grid_shape: tuple[int, int],
    *,
    has_teacher: bool = False,
) -> dict[int | None, Epochs]:
    """By ascending lead; None stands for the one network of all leads."""
    if settings.recipe == "pooled":
        return {None: Epochs(training, validation, settings, grid_shape, has_teacher)}
    return {
        lead: Epochs(_of_lead(training, lead), _of_lead(validation, lead), settings, grid_shape, has_teacher)
        for lead in sorted({key.lead_hours for key in training})
    }


def _of_lead(keys: Sequence[ForecastKey], lead_hours: int) -> list[ForecastKey]:
    return [key for key in keys if key.lead_hours == lead_hours]


def one_lead_of_each_run(keys: Sequence[ForecastKey], seed: int, turn: int) -> list[ForecastKey]:
    """Each run takes its leads in an order of its own, so an epoch costs one lead's time and all come round."""
    runs = defaultdict(list)
    for key in keys:
        runs[key.init_time].append(key)
    chosen = []
    for init_time, leads in runs.items():
        order = np.random.default_rng([seed, int(init_time.timestamp())]).permutation(len(leads))
        chosen.append(leads[order[turn % len(leads)]])
    return chosen

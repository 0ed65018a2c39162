"""A trained network's correction of heavy rain, from its forecasts of whole maps. Its patches favour rain too much."""

from collections.abc import Iterable

import numpy as np
import torch

from pqpf_core.grids.grid import Grid
from pqpf_core.inference.network import Predictor
from pqpf_core.method.conditions import Condition
from pqpf_core.method.features import Terrain
from pqpf_core.method.mixture import Mixture
from pqpf_core.models.weights import Weights
from trainer.data.case import Case
from trainer.regression.base import samples_of
from trainer.regression.samples import Sample
from trainer.regression.storms import highest_proven_mm
from trainer.regression.tail import fit_tail

_FEWEST_CASES, _MOST_CASES, _POINTS_TO_FORECAST = 48, 240, 10**8
_POINTS_PER_CASE = 2000


def cases_wanted(grid: Grid) -> int:
    """More of a small grid, which sees fewer storms and takes less time."""
    return int(np.clip(_POINTS_TO_FORECAST // (grid.ny * grid.nx), _FEWEST_CASES, _MOST_CASES))


def with_tail(weights: Weights, cases: Iterable[Case], terrain: Terrain, thresholds_mm: tuple[float, ...]) -> Weights:
    about = weights.description
    if about.base and not weights.tensors["head.weight"].any():
        # It gives exactly its base, whose correction comes from more cases.
        return weights.describing(tail=about.base.tail, proven_up_to_mm=about.base.proven_up_to_mm)
    predictor, samples, parameters = Predictor(weights, "torch"), [], []
    own_rows, own_columns = terrain.grid.place_in_model_grid()[1]
    for case, sample in samples_of(cases, terrain.grid, _POINTS_PER_CASE, thresholds_mm):
        condition = Condition(case.lead_hours, case.init_time.month)
        choice = case.predictor_choice(about.base, terrain.grid)
        whole = predictor(case.model_precipitation_mm, case.humidity_percent, terrain, condition, choice)
        rows, columns = sample.rows_and_columns()
        points = rows - own_rows.start, columns - own_columns.start
        parameters.append(torch.stack([values[points] for values in whole.parameters.values()]))
        samples.append(sample)
    if not samples:
        return weights.describing(tail=None, proven_up_to_mm=0.0)
    dry, weight, shape1, scale1, shape2, scale2 = torch.cat(parameters, dim=1)
    mixture = Mixture(dry, weight, shape1, scale1, shape2, scale2, about.step_mm, about.floor_mm)
    sample = Sample.joined(samples)
    return weights.describing(tail=fit_tail(mixture, sample), proven_up_to_mm=highest_proven_mm(sample))

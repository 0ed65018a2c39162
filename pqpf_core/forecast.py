"""From the inputs of one hour to its probabilities: the one path that every command takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import TYPE_CHECKING

import numpy as np

from pqpf_core.arrays import Floats, Mask
from pqpf_core.engines import Engine, EngineName, load_engine
from pqpf_core.errors import ConfigError, InputError
from pqpf_core.field import Field
from pqpf_core.grids.grid import Grid
from pqpf_core.inputs.humidity import humidity_on
from pqpf_core.method.conditions import Condition
from pqpf_core.method.features import Terrain, build_features
from pqpf_core.method.reference import reference_sigma, smoothed_exceedance
from pqpf_core.models.model import refuse_untrained
from pqpf_core.times import HOUR, MAX_LEAD_HOURS, format_time

if TYPE_CHECKING:
    from pqpf_core.method.mixture import Mixture
    from pqpf_core.models.weights import Weights

THRESHOLDS_MM = (0.25, 1.0, 2.5, 5.0, 10.0, 25.0)
BORDER_POINTS = 16
"""Points this near the edge see padding instead of weather, and are not published."""


class Method(StrEnum):
    NETWORK = "network"
    REFERENCE = "reference"


@dataclass(frozen=True, eq=False)
class Forecast:
    grid: Grid
    init_time: datetime
    lead_hours: int
    method: Method
    thresholds_mm: tuple[float, ...]
    probabilities: Floats
    """(threshold, y, x), from 0 to 1; NaN in the border and where an input is missing."""
    mixture: "Mixture | None" = None
    """The whole distribution, which only the network gives."""
    simulated: bool = False
    notes: tuple[str, ...] = ()

    @property
    def valid_time(self) -> datetime:
        return self.init_time + self.lead_hours * HOUR


class Predictor:
    """One set of weights, loaded into an engine."""

    def __init__(self, weights: "Weights", engine: EngineName = "auto") -> None:
        refuse_untrained(weights.source, weights.description)
        self.weights, self._engine_name = weights, engine
        trained = weights.description.conditions
        self._condition = None if trained is None else Condition(trained.leads[0], trained.months[0])
        self.engine: Engine = self._load()

    def __call__(
        self, precipitation_mm: Floats, humidity_percent: Floats, terrain: Terrain, condition: Condition | None = None
    ) -> "Mixture":
        """The distribution at every point of the terrain's grid, border included, in one pass.

        Only one network for all leads needs the `condition`.
        """
        import torch

        from pqpf_core.method.mixture import Mixture
        from pqpf_core.method.network import STRIDE

        description = self.weights.description
        if description.conditions is not None:
            if condition is None:
                raise ConfigError(f"{self.weights.source}: serves all leads, so it must be told the lead and month")
            if (condition := description.conditions.nearest(condition)) != self._condition:
                self._condition = condition
                self.engine = self._load()
        ny, nx = terrain.grid.shape
        features = build_features(precipitation_mm, humidity_percent, terrain.relief, description.power)
        padding = ((0, 0), (0, -ny % STRIDE), (0, -nx % STRIDE))
        features = np.pad(description.bounds.normalise(features), padding, mode="edge")
        logits = self.engine(features)[:, :ny, :nx]
        if not np.isfinite(logits).all():
            raise InputError(self.weights.source, "gives numbers that are not finite for this hour")
        return Mixture.from_logits(torch.from_numpy(logits), description.limits, step_mm=description.step_mm)

    def _load(self) -> Engine:
        import torch

        network = self.weights.network()
        if self._condition is not None:
            network = network.specialised(torch.tensor(self._condition.encoded()))
        return load_engine(self._engine_name, network)


def forecast_network(
    precipitation: Field,
    humidity: Field,
    terrain: Terrain,
    predictor: Predictor,
    *,
    thresholds_mm: Sequence[float] = THRESHOLDS_MM,
) -> Forecast:
    """Calibrated probabilities. The humidity may be on any grid that covers the forecast's."""
    thresholds, published = _ascending(thresholds_mm), published_points(precipitation)
    if not terrain.grid.matches(precipitation.grid):
        raise InputError(precipitation.source, f"is on {precipitation.grid}, the terrain on {terrain.grid}")
    if humidity.valid_time != precipitation.valid_time:
        times = f"{format_time(humidity.valid_time)}, not {format_time(precipitation.valid_time)}"
        raise InputError(humidity.source, f"has humidity for {times}")
    humidity = humidity_on(humidity, precipitation.grid)
    condition = Condition(precipitation.lead_hours, precipitation.init_time.month)
    mixture = predictor(precipitation.values, humidity.values, terrain, condition)
    return Forecast(
        precipitation.grid,
        precipitation.init_time,
        precipitation.lead_hours,
        Method.NETWORK,
        thresholds,
        _finish(mixture.exceedance(thresholds).numpy(), published & ~np.isnan(humidity.values)),
        mixture,
        precipitation.simulated or predictor.weights.description.simulated,
        (*precipitation.notes, *humidity.notes, *_cautions(predictor.weights, precipitation.grid)),
    )


def forecast_reference(
    precipitation: Field, *, thresholds_mm: Sequence[float] = THRESHOLDS_MM, sigma: float | None = None
) -> Forecast:
    """The smoothed reference, by default with the paper's `sigma` for the lead."""
    thresholds, published = _ascending(thresholds_mm), published_points(precipitation)
    sigma = sigma or reference_sigma(precipitation.lead_hours)
    return Forecast(
        precipitation.grid,
        precipitation.init_time,
        precipitation.lead_hours,
        Method.REFERENCE,
        thresholds,
        _finish(smoothed_exceedance(precipitation, thresholds, sigma), published),
        simulated=precipitation.simulated,
        notes=precipitation.notes,
    )


def published_points(precipitation: Field) -> Mask:
    """The points inside the border that have an amount; refuses an hour that cannot be published."""
    if not 1 <= precipitation.lead_hours <= MAX_LEAD_HOURS:
        leads = f"{precipitation.lead_hours:+} h, but products run from +1 to +{MAX_LEAD_HOURS} h"
        raise InputError(precipitation.source, f"has a lead of {leads}")
    inner = np.s_[BORDER_POINTS:-BORDER_POINTS, BORDER_POINTS:-BORDER_POINTS]
    published = np.zeros(precipitation.grid.shape, bool)
    published[inner] = ~np.isnan(precipitation.values[inner])
    if not published.any():
        grid = f"its grid ({precipitation.grid})"
        raise InputError(precipitation.source, f"has no amount inside the {BORDER_POINTS}-point border of {grid}")
    return published


def _ascending(thresholds_mm: Sequence[float]) -> tuple[float, ...]:
    if len(thresholds_mm) == 0 or not all(0 < threshold < np.inf for threshold in thresholds_mm):
        raise ConfigError(f"thresholds must be positive amounts in mm, not {list(thresholds_mm)}")
    return tuple(sorted(set(map(float, thresholds_mm))))


def _finish(probabilities: Floats, published: Mask) -> Floats:
    # Rounding error alone could let a probability rise with its threshold.
    np.minimum.accumulate(probabilities.clip(0, 1, out=probabilities), out=probabilities)
    probabilities[:, ~published] = np.nan
    return probabilities


def _cautions(weights: "Weights", grid: Grid) -> list[str]:
    trained_km = weights.description.grid_spacing_km
    if trained_km and not 0.8 < grid.spacing_km / trained_km < 1.25:
        return [f"{weights.source}: trained at {trained_km:.1f} km, used at {grid.spacing_km:.1f} km"]
    return []

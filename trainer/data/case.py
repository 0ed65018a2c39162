"""One forecast hour with what was then observed."""

from dataclasses import dataclass, field
from datetime import datetime

from pqpf_core.arrays import Floats, Mask
from pqpf_core.field import Field
from pqpf_core.grids.grid import Grid
from pqpf_core.models.calibration import Calibration
from pqpf_core.models.predictor_fits import OfferedPredictors, PredictorChoice
from pqpf_core.times import HOUR


@dataclass(frozen=True, eq=False)
class Case:
    """(y, x) arrays on the forecast grid, NaN where missing or not to be trusted."""

    init_time: datetime
    lead_hours: int
    precipitation_mm: Floats
    humidity_percent: Floats
    observed_mm: Floats
    uncut_precipitation_mm: Floats | None = None
    """Where the grid is a region's: on the model's whole grid."""
    is_verifiable: Mask | None = None
    """Where the observation is good enough to score on and to map, and not only to fit on. By default, everywhere."""
    predictors: OfferedPredictors = field(default_factory=dict)

    @classmethod
    def of(
        cls, precipitation: Field, humidity_percent: Floats, observed_mm: Floats, is_verifiable: Mask | None = None
    ) -> "Case":
        times = precipitation.init_time, precipitation.lead_hours
        return cls(
            *times, precipitation.values, humidity_percent, observed_mm, precipitation.uncut_values, is_verifiable
        )

    def predictor_choice(self, base: Calibration | None, grid: Grid) -> PredictorChoice | None:
        return base.choose_predictors(self.model_precipitation_mm, grid, self.predictors) if base else None

    @property
    def model_precipitation_mm(self) -> Floats:
        return self.precipitation_mm if self.uncut_precipitation_mm is None else self.uncut_precipitation_mm

    @property
    def valid_time(self) -> datetime:
        return self.init_time + self.lead_hours * HOUR

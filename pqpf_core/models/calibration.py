"""A calibration: the neighbourhood regression's coefficients, as a small JSON file that describes itself."""

import hashlib
import math
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AwareDatetime, ConfigDict, Field, FiniteFloat, model_validator

from pqpf_core.arrays import Floats, Integers
from pqpf_core.formats.blob import Blob, read_bytes
from pqpf_core.grids.grid import Grid
from pqpf_core.grids.regions import LatLonBounds
from pqpf_core.method.correlations import Correlations
from pqpf_core.method.neighbourhoods import LinearMaps, Neighbourhoods, feature_names
from pqpf_core.method.tail_map import TailMap
from pqpf_core.models.card import Verdict
from pqpf_core.models.place_maps import PlaceMaps
from pqpf_core.models.predictor_fits import (
    Coefficients,
    KeptPredictor,
    OfferedPredictors,
    PredictorChoice,
    PredictorFits,
    PredictorTrial,
)
from pqpf_core.storage.atomic import write_atomically
from pqpf_core.storage.documents import Document, Format

FORMAT_VERSION = 2
"""Version 2 adds `tail`, `places`, `proven_up_to_mm`, `correlations`, `longest_lead_hours` and the predictors.

It also lets hours have a `reference_share`.
"""

LEAD_TERMS = 3
_LOGITS = 6
_HIGHEST_TESTED_IN_VERSION_1_MM = 10
_LEAD_SCALE_HOURS = 48
"""Part of the format: the polynomials run from -1 at +1 h to 1 at this lead. Every fit holds at least so far."""


def lead_terms(lead_hours: Floats | Integers | int) -> Floats:
    """(..., term): the first Legendre polynomials of the lead's logarithm, since errors grow fastest early on."""
    position = 2 * np.log(lead_hours) / math.log(_LEAD_SCALE_HOURS) - 1
    return np.stack([np.ones_like(position), position, 1.5 * position**2 - 0.5], axis=-1)


class Calibration(Document):
    """The mixture's six logits as linear functions of the features, with what they were fitted on."""

    FORMAT = Format(
        "calibration",
        FORMAT_VERSION,
        if_damaged="is not a whole calibration ({problem}); `pqpf calibrate` makes one",
        must_state_version=True,
    )
    model_config = ConfigDict(frozen=True, extra="forbid")

    method: Literal["neighbourhood-regression"] = "neighbourhood-regression"
    period_hours: int = Field(1, ge=1, le=24, exclude_if=lambda hours: hours == 1)
    """It is for totals of so many hours."""
    created: AwareDatetime | None = None
    simulated: bool = False
    sources: dict[str, str] = {}
    data_start: AwareDatetime
    data_end: AwareDatetime
    """The last valid time that it was fitted or tested on."""
    longest_lead_hours: int = Field(_LEAD_SCALE_HOURS, ge=1, exclude_if=lambda hours: hours == _LEAD_SCALE_HOURS)
    """That it was fitted on."""
    grid_spacing_km: FiniteFloat = Field(gt=0)
    region: LatLonBounds | None = Field(None, exclude_if=lambda bounds: bounds is None)
    """If it was fitted on a region only."""
    step_mm: FiniteFloat = Field(ge=0)
    floor_mm: FiniteFloat = Field(ge=0)
    reference_share: float = Field(0, ge=0, le=1, exclude_if=lambda share: share == 0)
    """So much of the forecast is the smoothed reference's."""
    verdict: Verdict | None = None
    """From days that were held out in turn."""
    sigmas_km: tuple[Annotated[FiniteFloat, Field(gt=0, le=5000)], ...] = Field(min_length=1)
    features: tuple[str, ...]
    coefficients: Coefficients
    """Of the plain fit, which needs no further predictor."""
    tail: TailMap | None = Field(None, exclude_if=lambda tail: tail is None)
    places: PlaceMaps | None = Field(None, exclude_if=lambda places: places is None)
    """Their features come last."""
    proven_up_to_mm: FiniteFloat | None = Field(None, exclude_if=lambda amount: amount is None)
    """Higher thresholds had too few separate storms to be judged, or failed their test. Version 1 lacks it."""
    correlations: Correlations | None = Field(None, exclude_if=lambda correlations: correlations is None)
    """For scenarios. Only a fit to hours has them, and only if it had enough rain."""
    predictors: PredictorFits | None = Field(None, exclude_if=lambda predictors: predictors is None)
    predictor_trials: tuple[PredictorTrial, ...] = Field((), exclude_if=lambda trials: not trials)
    """One for each that was declared."""

    @model_validator(mode="after")
    def _fits_its_features(self) -> Self:
        built = feature_names(self.sigmas_km) + (self.places.feature_names if self.places else ())
        if self.features != built or list(self.sigmas_km) != sorted(self.sigmas_km):
            raise ValueError("its features are not those that pqpf builds")
        _check_shape(self.coefficients, len(self.features))
        if self.predictors:
            for fit in self.predictors.fits:
                further = sum(each.feature_count for each in self.predictors.of(fit))
                _check_shape(fit.coefficients, len(self.features) + further)
        return self

    @property
    def kept_predictors(self) -> tuple[KeptPredictor, ...]:
        return self.predictors.kept if self.predictors else ()

    def choose_predictors(self, precipitation_mm: Floats, grid: Grid, offered: OfferedPredictors) -> PredictorChoice:
        return self.predictors.choose(precipitation_mm, grid, offered) if self.predictors else PredictorChoice()

    def logits(
        self, precipitation_mm: Floats, grid: Grid, lead_hours: int, choice: PredictorChoice | None = None
    ) -> LinearMaps:
        """From precipitation on the model's whole grid. Index the result with a rectangle of `grid`, for its logits."""
        choice = choice or PredictorChoice()
        at_lead = np.einsum("t,tlf->lf", lead_terms(self.held_lead(lead_hours)), (choice.fit or self).coefficients)
        around = Neighbourhoods(precipitation_mm, grid, self.sigmas_km)
        if self.places and self.places.are_for(grid):
            return around.combined(at_lead, [*self.places.unpacked(), *choice.features])
        # A neutral map is 0 everywhere.
        of_places = range(1 + len(feature_names(self.sigmas_km)), 1 + len(self.features))
        return around.combined(np.delete(at_lead, of_places, axis=1), choice.features)

    def held_lead(self, lead_hours: Integers | int) -> Integers:
        """A polynomial runs wild beyond its data, so a longer lead takes the coefficients of the last that it knows."""
        return np.minimum(lead_hours, max(self.longest_lead_hours, _LEAD_SCALE_HOURS))

    def unproven(self, thresholds_mm: Iterable[float]) -> tuple[float, ...]:
        """Those of the thresholds for which it has not been shown to be right."""
        highest = self.proven_up_to_mm
        if highest is None:
            highest = _HIGHEST_TESTED_IN_VERSION_1_MM
        return tuple(threshold for threshold in thresholds_mm if threshold > highest)

    def save(self, path: str | os.PathLike[str]) -> None:
        write_atomically(Path(path), self.encode())


def _check_shape(coefficients: Coefficients, features: int) -> None:
    if [[len(row) for row in term] for term in coefficients] != [[1 + features] * _LOGITS] * LEAD_TERMS:
        raise ValueError(f"it needs {LEAD_TERMS} x {_LOGITS} x {1 + features} coefficients")


@dataclass(frozen=True)
class CalibrationFile:
    """A calibration with what a manifest says of it."""

    name: str
    path: Path
    sha256: str
    calibration: Calibration


def load_calibration(path: str | os.PathLike[str]) -> Calibration:
    return open_calibration(Path(path)).calibration


def open_calibration(path: Path) -> CalibrationFile:
    data = read_bytes(path)
    calibration = Calibration.parse(Blob(str(path), data))
    return CalibrationFile(path.stem, path, hashlib.sha256(data).hexdigest(), calibration)

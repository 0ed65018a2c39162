"""A calibration's fits with further predictors, and which of them serves with the predictors that are at hand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Self, TypeAlias

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, model_validator

from pqpf_core.arrays import Floats
from pqpf_core.grids.grid import Grid
from pqpf_core.method.blocks import Blocks
from pqpf_core.method.predictor_maps import FEATURES_OF_A_FIELD, OWN_FEATURES, PredictorMaps, precipitation_maps
from pqpf_core.method.tail_map import TailMap

Coefficients: TypeAlias = tuple[tuple[tuple[FiniteFloat, ...], ...], ...]
"""(lead term, logit, 1 + feature). The first of each row is the constant."""

OfferedPredictors: TypeAlias = Mapping[str, PredictorMaps]
"""By their definitions."""

NO_FIT = "no fit has it without those that are lacking"
"""Why a sound predictor is left out."""

_SPREAD = 0.25
"""That a field's features are given: about that of the features of rain."""

_FARTHEST = 6 * _SPREAD
"""A field counts as no further from its usual values than this."""

LARGEST_GAP = 0.05
"""The share of the forecast that a predictor may leave uncovered."""


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class PredictorTrial(_Part):
    """What a declared predictor did on days that were held out."""

    name: str
    kept: bool
    gain: FiniteFloat | None = None
    """The share by which it lowered the Brier score, beside the others still in. None if it was not tested."""
    reason: str

    def __str__(self) -> str:
        return f"predictor {self.name!r} {'kept' if self.kept else 'dropped'}: {self.reason}"


class KeptPredictor(_Part):
    name: str
    definition: str
    means: tuple[FiniteFloat, ...] = ()
    spreads: tuple[Annotated[FiniteFloat, Field(gt=0)], ...] = ()
    """Of a field's features in the fit. Precipitation has neither."""

    @model_validator(mode="after")
    def _scales_every_feature(self) -> Self:
        if not len(self.means) == len(self.spreads) in (0, FEATURES_OF_A_FIELD):
            raise ValueError(f"a field needs {FEATURES_OF_A_FIELD} means and spreads")
        return self

    @property
    def is_precipitation(self) -> bool:
        return not self.means

    @property
    def feature_count(self) -> int:
        return len(self.means) or len(OWN_FEATURES)

    def features(self, maps: Floats, own: Floats) -> Floats:
        """All are (..., feature). 0 is neutral: rain that equals the forecast's `own`, or a field's usual value."""
        if self.is_precipitation:
            return np.nan_to_num(maps - own)
        scaled = _SPREAD * (maps - np.array(self.means)) / np.array(self.spreads)
        return np.nan_to_num(scaled).clip(-_FARTHEST, _FARTHEST).astype(np.float32)


class PredictorFit(_Part):
    predictors: tuple[str, ...] = Field(min_length=1)
    """Their names. Their features follow the calibration's own, in this order."""
    coefficients: Coefficients
    tail: TailMap | None = None


@dataclass(frozen=True, eq=False)
class PredictorChoice:
    """For one hour. Without a `fit`, the calibration's plain one serves."""

    fit: PredictorFit | None = None
    features: Sequence[Blocks] = ()
    left_out: Mapping[str, str] = field(default_factory=dict)
    """Why, by the name of a kept predictor."""
    simulated: bool = False

    @property
    def used(self) -> tuple[str, ...]:
        return self.fit.predictors if self.fit else ()


class PredictorFits(_Part):
    kept: tuple[KeptPredictor, ...] = Field(min_length=1)
    fits: tuple[PredictorFit, ...]
    """In order of preference."""

    @model_validator(mode="after")
    def _knows_its_predictors(self) -> Self:
        if {name for fit in self.fits for name in fit.predictors} - {each.name for each in self.kept}:
            raise ValueError("a fit names a predictor that it lacks")
        return self

    def of(self, fit: PredictorFit) -> list[KeptPredictor]:
        by_name = {each.name: each for each in self.kept}
        return [by_name[name] for name in fit.predictors]

    def choose(self, precipitation_mm: Floats, grid: Grid, offered: OfferedPredictors) -> PredictorChoice:
        """The first fit that has all it needs. The precipitation is on the model's whole grid."""
        maps = {each.name: offered[each.definition] for each in self.kept if each.definition in offered}
        left_out = {each.name: "it was not given" for each in self.kept if each.name not in maps}
        if not maps:
            return PredictorChoice(left_out=left_out)
        own, features = precipitation_maps(precipitation_mm, grid.place_in_model_grid()[0]), {}
        for each in (each for each in self.kept if each.name in maps):
            theirs, ours = (np.moveaxis(blocks.values, 0, -1) for blocks in (maps[each.name].blocks, own))
            features[each.name] = np.moveaxis(each.features(theirs, ours), -1, 0)
            if fault := _fault(each, maps[each.name], features[each.name], own, grid):
                left_out[each.name] = fault
        fit = next((fit for fit in self.fits if left_out.keys().isdisjoint(fit.predictors)), None)
        unused = [name for name in maps if name not in left_out and not (fit and name in fit.predictors)]
        left_out |= dict.fromkeys(unused, NO_FIT)
        if fit is None:
            return PredictorChoice(left_out=left_out)
        together = Blocks(np.concatenate([features[name] for name in fit.predictors]), own.size)
        return PredictorChoice(fit, [together], left_out, any(maps[name].simulated for name in fit.predictors))


def uncovered_share(maps: PredictorMaps, grid: Grid, own: Blocks | None = None) -> float:
    """Of the grid, or of that part of it for which the forecast's `own` maps have values."""
    blocks = _blocks_of(grid, maps.blocks)
    is_uncovered = np.isnan(maps.blocks.values[0][blocks])
    return float(is_uncovered[~np.isnan(own.values[0][blocks])].mean() if own else is_uncovered.mean())


def fault_as_rain(maps: PredictorMaps, own: Blocks, grid: Grid) -> str | None:
    """Judged on the model's whole grid."""
    theirs, ours = (blocks.values.reshape(len(blocks.values), -1).T for blocks in (maps.blocks, own))
    return maps.fault_as_rain(theirs, ours, np.full(len(ours), np.prod(own.size) * grid.spacing_km**2))


def _blocks_of(grid: Grid, blocks: Blocks) -> tuple[slice, ...]:
    own_points = grid.place_in_model_grid()[1]
    return tuple(slice(each.start // n, -(-each.stop // n)) for each, n in zip(own_points, blocks.size, strict=True))


def _fault(kept: KeptPredictor, maps: PredictorMaps, features: Floats, own: Blocks, grid: Grid) -> str | None:
    """What is wrong with a predictor that could be read, if anything is."""
    if (gap := uncovered_share(maps, grid, own)) > LARGEST_GAP:
        return f"it has no values for {gap:.0%} of the forecast"
    if kept.is_precipitation:
        return fault_as_rain(maps, own, grid)
    if np.median(np.abs(features[0][_blocks_of(grid, own)])) >= _FARTHEST:
        return "its values lie far from those that it was fitted on; have its units changed?"
    return None

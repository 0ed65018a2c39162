"""The features of a further predictor: a few smooth maps of it, on blocks of the model's grid."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pqpf_core.arrays import Floats, Mask
from pqpf_core.field import Field
from pqpf_core.grids.grid import Grid
from pqpf_core.grids.sampling import nearest
from pqpf_core.method.blocks import Blocks, block_sums, gaussian_sums
from pqpf_core.method.neighbourhoods import PACKING_SLACK_MM, SIGMAS_KM, feature_names, root_amount, smoothing_scales

_SIGMAS_KM = (25.0, 80.0)
_LEVELS_MM = (0.25, 5.0)
_OF_PRECIPITATION = (*(f"share reaching {level:g} mm" for level in _LEVELS_MM), "mean root amount")

OWN_FEATURES = [
    feature_names(SIGMAS_KM).index(f"{quantity}, sigma {sigma:g} km")
    for sigma in _SIGMAS_KM
    for quantity in _OF_PRECIPITATION
]
"""Where the forecast's own features have the same quantities as the maps of precipitation."""

FEATURES_OF_A_FIELD = 2 * len(_SIGMAS_KM)

_STEPS_PER_UNIT = 256
"""Maps of precipitation are rounded to these, so that they take little room on disk."""

_WIDE_RAIN_KM2, _WIDE_RAIN_SHARE = 30_000, 0.15

_VAST_RAIN_KM2, _FAINTEST = 100_000, 0.3
"""Over so much rain, two models' mean root amounts differ far less than by this factor. Inches have 0.2 of mm's."""


@dataclass(frozen=True, eq=False)
class PredictorMaps:
    blocks: Blocks
    """One map for each feature, NaN where the predictor has no value nearby."""
    simulated: bool = False

    @classmethod
    def of(cls, predictor: Field, model_grid: Grid, *, is_precipitation: bool) -> "PredictorMaps":
        """The predictor may be on any grid."""
        values = nearest(predictor.model_values, predictor.grid.place_in_model_grid()[0], model_grid)
        blocks = precipitation_maps(values, model_grid) if is_precipitation else _field_maps(values, model_grid)
        return cls(blocks, predictor.simulated)

    def fault_as_rain(self, theirs: Floats, own: Floats, areas_km2: Floats) -> str | None:
        """Why this cannot be the same weather's precipitation in mm, if it cannot.

        `theirs` and the forecast's `own` are (place, feature), for places of these areas.
        """
        areas_km2 = np.where(np.isnan(theirs[:, 0] + own[:, 0]), 0, areas_km2)
        (own_wet_km2, _, own_root), (_, _, their_root) = (
            areas_km2 @ np.nan_to_num(x[:, :3]) ** 3 for x in (own, theirs)
        )
        is_widespread = own_wet_km2 >= min(_WIDE_RAIN_SHARE * areas_km2.sum(), _WIDE_RAIN_KM2) > 0
        if is_widespread and not (self.blocks.values[0] > 0).any():
            return "it is dry everywhere, although the forecast has widespread rain; is it in mm?"
        if own_wet_km2 >= _VAST_RAIN_KM2 and their_root < _FAINTEST * own_root:
            return "its rain is far fainter than the forecast's; is it in mm?"
        return None


def precipitation_maps(amount_mm: Floats, model_grid: Grid) -> Blocks:
    """As the regression's own features at the same distances."""
    reached = [amount_mm >= level - PACKING_SLACK_MM for level in _LEVELS_MM]
    means = _smoothed_means([*reached, root_amount(amount_mm)], ~np.isnan(amount_mm), model_grid)
    maps = _together([Blocks(np.cbrt(each.values), each.size) for each in means])
    return Blocks(np.rint(maps.values * _STEPS_PER_UNIT) / _STEPS_PER_UNIT, maps.size)


def _field_maps(values: Floats, model_grid: Grid) -> Blocks:
    """The mean suits a field such as a temperature, and the mean root a skewed one such as CAPE."""
    has_value = np.isfinite(values)
    values = np.where(has_value, values, 0).astype(np.float32)
    return _together(_smoothed_means((values, np.sign(values) * np.sqrt(np.abs(values))), has_value, model_grid))


def _smoothed_means(quantities: Iterable[Floats | Mask], has_value: Mask, model_grid: Grid) -> list[Blocks]:
    """For each sigma. The quantities must be 0 where there is no value."""
    scales = dict(zip(SIGMAS_KM, smoothing_scales(model_grid), strict=True))
    sums, found = block_sums([has_value, *quantities], scales[_SIGMAS_KM[0]].block_size), []
    for sigma_km in _SIGMAS_KM:
        sigma, size = scales[sigma_km]
        sums = sums.summed(size)
        weight, *totals = gaussian_sums(sums, sigma)
        found.append(Blocks(np.stack(totals) / np.where(weight > 0, weight, np.float32("nan")), size))
    return found


def _together(by_sigma: list[Blocks]) -> Blocks:
    finest = by_sigma[0]
    return Blocks(np.concatenate([each.like(finest).values for each in by_sigma]), finest.size)

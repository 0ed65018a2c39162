"""One function for each method, from the inputs of an hour to its forecast."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from pqpf_core.arrays import Floats, Mask, Rectangle, pieces
from pqpf_core.errors import ConfigError, InputError
from pqpf_core.field import Field
from pqpf_core.forecast import THRESHOLDS_MM, Forecast, Method, published_points
from pqpf_core.grids.grid import Grid
from pqpf_core.grids.regions import LatLonBounds, bounds_of
from pqpf_core.inference.matching_amounts import with_probabilities
from pqpf_core.inference.network import Predictor
from pqpf_core.inputs.humidity import humidity_on
from pqpf_core.method.conditions import Condition
from pqpf_core.method.features import Terrain
from pqpf_core.method.neighbourhoods import quickly_smoothed
from pqpf_core.method.predictor_maps import PredictorMaps
from pqpf_core.method.reference import reference_sigma, smoothed_exceedance
from pqpf_core.models.calibration import Calibration
from pqpf_core.models.predictor_fits import PredictorChoice
from pqpf_core.regions import cut_to_region, other_region
from pqpf_core.times import format_time

if TYPE_CHECKING:
    from pqpf_core.method.mixture import Mixture

GivenPredictors: TypeAlias = Mapping[str, Field | PredictorMaps]
"""A user gives fields by name. The source of hours gives maps by definition, so that a name can change."""


def forecast_network(
    precipitation: Field,
    humidity: Field,
    terrain: Terrain,
    predictor: Predictor,
    *,
    thresholds_mm: Sequence[float] = THRESHOLDS_MM,
    percentiles: Sequence[int] = (),
    mean: bool = False,
    keep_mixture: bool = True,
    predictors: GivenPredictors | None = None,
) -> Forecast:
    """Calibrated probabilities. The humidity may be on any grid that covers the forecast's.

    Without `keep_mixture` the forecast has no `mixture`, and takes half the memory. `predictors` are the further
    inputs of its base, as `Field`s on any grid, by name.
    """
    published, about = published_points(precipitation), predictor.weights.description
    if precipitation.period_hours != 1:
        raise InputError(precipitation.source, "is a total of several hours, which the network cannot forecast")
    if not terrain.grid.matches(precipitation.grid):
        raise InputError(precipitation.source, f"is on {precipitation.grid}, the terrain on {terrain.grid}")
    if humidity.valid_time != precipitation.valid_time:
        times = f"{format_time(humidity.valid_time)}, not {format_time(precipitation.valid_time)}"
        raise InputError(humidity.source, f"has humidity for {times}")
    humidity = humidity_on(humidity, precipitation.grid)
    published &= ~np.isnan(humidity.values)
    condition = Condition(precipitation.lead_hours, precipitation.init_time.month)
    choice = _choose_predictors(about.base, precipitation, predictors)
    mixtures = predictor.pieces(precipitation.model_values, humidity.values, terrain, condition, choice)
    forecast = _from_mixtures(
        Method.NETWORK, precipitation, published, mixtures, thresholds_mm, percentiles, mean, keep_mixture
    )
    cautions = _cautions(
        f"{predictor.weights.source}: trained", about.grid_spacing_km, about.region, precipitation.grid
    )
    return replace(
        forecast,
        simulated=forecast.simulated or about.simulated or choice.simulated,
        predictors=choice.used,
        predictors_left_out=choice.left_out,
        notes=(*forecast.notes, *humidity.notes, *cautions, *_unused_maps(about.base, precipitation.grid)),
        unproven_mm=about.unproven(forecast.thresholds_mm),
    )


def forecast_regression(
    precipitation: Field,
    calibration: Calibration,
    *,
    thresholds_mm: Sequence[float] = THRESHOLDS_MM,
    percentiles: Sequence[int] = (),
    mean: bool = False,
    keep_mixture: bool = True,
    predictors: GivenPredictors | None = None,
) -> Forecast:
    """Calibrated probabilities without humidity or terrain. The options are those of `forecast_network`."""
    if calibration.period_hours != precipitation.period_hours:
        periods = f"{precipitation.period_hours} h, but the calibration is for {calibration.period_hours} h"
        raise InputError(precipitation.source, f"is the precipitation of {periods}")
    published, choice = published_points(precipitation), _choose_predictors(calibration, precipitation, predictors)
    mixtures = _regression_pieces(precipitation, calibration, choice)
    forecast = _from_mixtures(
        Method.REGRESSION, precipitation, published, mixtures, thresholds_mm, percentiles, mean, keep_mixture
    )
    if calibration.reference_share:
        forecast = _mixed_with_reference(forecast, precipitation, calibration.reference_share)
    cautions = _cautions(
        "the calibration was fitted", calibration.grid_spacing_km, calibration.region, precipitation.grid
    )
    return replace(
        forecast,
        simulated=forecast.simulated or calibration.simulated or choice.simulated,
        predictors=choice.used,
        predictors_left_out=choice.left_out,
        notes=(*forecast.notes, *cautions, *_unused_maps(calibration, precipitation.grid)),
        unproven_mm=calibration.unproven(forecast.thresholds_mm),
        reference_share=calibration.reference_share,
    ).fitted_up_to(calibration.longest_lead_hours)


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
        period_hours=precipitation.period_hours,
    )


def _mixed_with_reference(forecast: Forecast, precipitation: Field, share: float) -> Forecast:
    """In place. Its `mixture` stays the regression's own."""
    ours = list(forecast.probabilities)
    # The smoothing works in blocks, which must lie for a region as they do on the whole grid.
    uncut, own_points = cut_to_region(precipitation, None), precipitation.grid.place_in_model_grid()[1]
    to_smooth: list[Floats | Mask] = [uncut.reaches(threshold) for threshold in forecast.thresholds_mm]
    if forecast.mean_mm is not None:
        ours.append(forecast.mean_mm)
        to_smooth.append(np.nan_to_num(uncut.values))
    smoothed = quickly_smoothed(to_smooth, ~np.isnan(uncut.values), reference_sigma(uncut.lead_hours), own_points)
    for own, reference in zip(ours, smoothed, strict=True):
        own += share * (reference - own)
    published = ~np.isnan(forecast.probabilities[0])
    return with_probabilities(forecast, _finish(forecast.probabilities, published))


def _choose_predictors(
    calibration: Calibration | None, precipitation: Field, given: GivenPredictors | None
) -> PredictorChoice:
    if calibration is None:
        return PredictorChoice()
    given, model_grid, offered = given or {}, precipitation.grid.place_in_model_grid()[0], {}
    for kept in calibration.kept_predictors:
        found = given.get(kept.definition) or given.get(kept.name)
        if isinstance(found, Field):
            found = PredictorMaps.of(found, model_grid, is_precipitation=kept.is_precipitation)
        if found is not None:
            offered[kept.definition] = found
    return calibration.choose_predictors(precipitation.model_values, precipitation.grid, offered)


def _regression_pieces(
    precipitation: Field, calibration: Calibration, choice: PredictorChoice
) -> Iterator[tuple[Rectangle, "Mixture"]]:
    import torch

    from pqpf_core.method.mixture import Mixture

    logits = calibration.logits(precipitation.model_values, precipitation.grid, precipitation.lead_hours, choice)
    tail = (choice.fit or calibration).tail
    for rows in pieces(*precipitation.grid.shape):
        rectangle = rows, slice(None)
        own = torch.from_numpy(logits[rectangle])
        yield (
            rectangle,
            Mixture.from_logits(own, step_mm=calibration.step_mm, floor_mm=calibration.floor_mm, tail=tail),
        )


def _from_mixtures(
    method: Method,
    precipitation: Field,
    published: Mask,
    mixtures: Iterable[tuple[Rectangle, "Mixture"]],
    thresholds_mm: Sequence[float],
    percentiles: Sequence[int],
    mean: bool,
    keep_mixture: bool,
) -> Forecast:
    """Work out the product's maps from a distribution that comes a rectangle at a time."""
    thresholds, levels = _ascending(thresholds_mm), _whole_percentiles(percentiles)
    probabilities = np.empty((len(thresholds), *published.shape), np.float32)
    amounts = np.empty((len(levels), *published.shape), np.float32) if levels else None
    means = np.empty(published.shape, np.float32) if mean else None
    whole = None
    for rectangle, piece in mixtures:
        _finish(piece.quick_exceedance(thresholds).numpy(), published[rectangle], probabilities[:, *rectangle])
        if amounts is not None:
            lowest = np.where(published[rectangle], np.float32(0), np.float32("nan"))
            for amount, found in zip(amounts, piece.quantiles([level / 100 for level in levels]).numpy(), strict=True):
                lowest = np.maximum(found, lowest, out=amount[rectangle])
        if means is not None:
            means[rectangle] = np.where(published[rectangle], piece.mean().numpy(), np.nan)
        if keep_mixture:
            whole = whole or piece.blank(published.shape, piece.step_mm, piece.floor_mm, piece.tail)
            whole.fill(rectangle, piece)
    return Forecast(
        precipitation.grid,
        precipitation.init_time,
        precipitation.lead_hours,
        method,
        thresholds,
        probabilities,
        whole,
        precipitation.simulated,
        precipitation.notes,
        levels,
        amounts,
        means,
        precipitation.period_hours,
    )


def _ascending(thresholds_mm: Sequence[float]) -> tuple[float, ...]:
    if len(thresholds_mm) == 0 or not all(0 < threshold < np.inf for threshold in thresholds_mm):
        raise ConfigError(f"thresholds must be positive amounts in mm, not {list(thresholds_mm)}")
    return tuple(sorted(set(map(float, thresholds_mm))))


def _whole_percentiles(percentiles: Sequence[int]) -> tuple[int, ...]:
    if not all(percentile in range(1, 100) for percentile in percentiles):
        raise ConfigError(f"percentiles must be whole numbers from 1 to 99, not {list(percentiles)}")
    return tuple(sorted(set(map(int, percentiles))))


def _finish(probabilities: Floats, published: Mask, out: Floats | None = None) -> Floats:
    """In place, unless there is an `out`."""
    out = probabilities if out is None else out
    # Rounding error alone could let a probability rise with its threshold.
    ceiling = np.where(published, np.float32(1), np.float32("nan"))
    for layer, finished in zip(probabilities, out, strict=True):
        ceiling = np.minimum(np.maximum(layer, 0, out=layer), ceiling, out=finished)
    return out


def _cautions(made: str, made_at_km: float | None, made_for: LatLonBounds | None, grid: Grid) -> Iterator[str]:
    """For a model that is used on another grid than its own."""
    if made_at_km and not 0.8 < grid.spacing_km / made_at_km < 1.25:
        yield f"{made} at {made_at_km:.1f} km, used at {grid.spacing_km:.1f} km"
    if elsewhere := other_region(made_for, bounds_of(grid)):
        yield f"{made} {elsewhere}"


def _unused_maps(calibration: Calibration | None, grid: Grid) -> Iterator[str]:
    if calibration and calibration.places and not calibration.places.are_for(grid):
        yield f"the regression's maps of places are left out, since they are for {calibration.places.model_grid}"

"""Fitting the regression to a sample by maximum likelihood, shrunk towards the smoothed reference."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import torch
from scipy import special
from torch import Tensor

from pqpf_core.arrays import Floats, Integers
from pqpf_core.config.feeds import DeclaredPredictor
from pqpf_core.errors import PqpfError
from pqpf_core.method.limits import ParameterLimits
from pqpf_core.method.mixture import Mixture
from pqpf_core.method.neighbourhoods import SIGMAS_KM, feature_names
from pqpf_core.method.network import OUTPUTS
from pqpf_core.method.predictor_maps import OWN_FEATURES
from pqpf_core.method.steps import find_floor, find_step
from pqpf_core.method.tail_map import TailMap
from pqpf_core.models.calibration import FORMAT_VERSION, LEAD_TERMS, Calibration, lead_terms
from pqpf_core.models.predictor_fits import Coefficients, KeptPredictor, PredictorFit, PredictorFits
from pqpf_core.windows import LONGEST_STRIDE_HOURS
from trainer.fitting.likelihood import negative_log_likelihood
from trainer.regression.places import can_learn_places, learn_places, place_features
from trainer.regression.prior import made_up_storms
from trainer.regression.samples import Sample
from trainer.regression.storms import highest_proven_mm
from trainer.regression.tail import fit_tail
from trainer.regression.tallies import RAIN_MM

MOST_POINTS = 80_000
"""A larger sample is thinned, since more points from the same hours add time and little else."""

_FEWEST_POINTS = 200
"""For a fit with predictors."""

_PRIOR_DAYS = 0.07
"""The made-up storms weigh as much as this many real days. They are far wetter, so they still decide heavy rain."""

_RIDGE_DAYS = 0.02
"""Divided by the sample's days, the cost of a standardised coefficient of 1."""

_RIDGE_BY_LEAD_TERM = (1.0, 3.0, 9.0)
"""An effect that differs between leads needs more evidence than one that they share."""

_PREDICTOR_RIDGE_BY_LEAD_TERM = (0.2, 12.0, 36.0)
"""A predictor's features are small differences, so their shared effect is freer. It seldom varies with the lead."""

_MAP_SPREAD = 0.25
"""By which places and predictors are standardised. Their own spread would blow up the noise of maps that say little."""

_LARGEST_SHIFT = 0.15
"""Of the logit of a dry hour, in `_dry_shift`. Unbounded, a dry spell would undo the shrinking."""

_ITERATIONS = 40
_LOSS_CURVATURE = 0.1
"""Roughly the loss's second derivative by a logit. It sets only how quickly the fit converges."""

_FIRST_LOGITS = (1.0, 0.0, 0.0, 0.0, 0.0, 2.0)
"""Mostly dry, with one Gamma for light rain and one for heavy."""


def fit_regression(
    sample: Sample,
    spacing_km: float,
    *,
    step_mm: float | None = None,
    simulated: bool = False,
    period_hours: int = 1,
    with_places: bool | None = None,
    predictor_sets: Sequence[Sequence[DeclaredPredictor]] = (),
    is_trial: bool = False,
) -> Calibration:
    """By default the sample tells the step in which the radar reports, and whether it is long enough for maps.

    Beside the plain fit there is one for each of the `predictor_sets`, on the points that have all of the set.
    A trial of a set is judged only there, and saves the plain fit: the set's stands in, with neutral predictors.
    """
    wet_mm = sample.observed_mm[sample.observed_mm > 0]
    step_mm = find_step(wet_mm) if step_mm is None else step_mm
    floor_mm = find_floor(wet_mm, step_mm)
    spacing_km, (data_start, data_end) = round(spacing_km, 3), sample.period
    proven_up_to_mm, longest_lead_hours = highest_proven_mm(sample), int(sample.lead_hours.max())
    sample = sample.thinned(MOST_POINTS)
    places, of_places = None, np.zeros((len(sample), 0), np.float32)
    if can_learn_places(sample) if with_places is None else with_places:
        places, of_places = learn_places(sample)

    def fitted(sample: Sample, further: Floats) -> tuple[Coefficients, TailMap | None]:
        ridge = _ridge(sample, period_hours, of_places.shape[1], further.shape[1] - of_places.shape[1])
        coefficients = _fitted_coefficients(sample, further, ridge, spacing_km, step_mm, floor_mm)
        design = _design_matrix(np.hstack([sample.features, further]), sample.lead_hours)
        coefficients[0, 0, 0] += _dry_shift(_mixture(coefficients, design, step_mm, floor_mm), sample)
        return coefficients.round(6).tolist(), fit_tail(_mixture(coefficients, design, step_mm, floor_mm), sample)

    kept, fits = dict[str, KeptPredictor](), []
    for declared in predictor_sets:
        if (points := sample.has_predictors(each.definition for each in declared)).sum() >= _FEWEST_POINTS:
            kept |= (of_set := {each.name: _as_kept(each, sample) for each in declared})
            further = np.hstack([of_places, _predictor_features(of_set.values(), sample)])
            coefficients, tail = fitted(sample[points], further[points])
            fits.append(PredictorFit(predictors=tuple(of_set), coefficients=coefficients, tail=tail))
    if is_trial and fits:
        coefficients, tail = (
            np.array(coefficients)[..., : 1 + sample.features.shape[1] + of_places.shape[1]].tolist(),
            None,
        )
    else:
        coefficients, tail = fitted(sample, of_places)
    return Calibration(
        format_version=FORMAT_VERSION,
        period_hours=period_hours,
        simulated=simulated,
        data_start=data_start,
        data_end=data_end,
        longest_lead_hours=longest_lead_hours,
        grid_spacing_km=spacing_km,
        step_mm=step_mm,
        floor_mm=floor_mm,
        sigmas_km=SIGMAS_KM,
        features=feature_names(SIGMAS_KM) + (places.feature_names if places else ()),
        coefficients=coefficients,
        tail=tail,
        places=places,
        proven_up_to_mm=proven_up_to_mm,
        predictors=PredictorFits(kept=tuple(kept.values()), fits=tuple(fits)) if fits else None,
    )


def _as_kept(declared: DeclaredPredictor, sample: Sample) -> KeptPredictor:
    if declared.is_precipitation:
        return KeptPredictor(name=declared.name, definition=declared.definition)
    values = sample.predictors[declared.definition].astype(np.float64)
    means, spreads = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    # The spread of a constant field is rounding error.
    spreads = np.maximum(spreads, 1e-4 * np.abs(means) + 1e-30)
    return KeptPredictor(name=declared.name, definition=declared.definition, means=means, spreads=spreads)


def _predictor_features(kept: Iterable[KeptPredictor], sample: Sample) -> Floats:
    own = sample.features[:, OWN_FEATURES]
    return np.hstack([each.features(sample.predictors[each.definition], own) for each in kept])


def _ridge(sample: Sample, period_hours: int, of_places: int, of_predictors: int) -> Tensor:
    """For each column of a design matrix with so many further features."""
    # A day has fewer totals than hours, and so counts for less against the ridge.
    days = len(sample.dates) / min(period_hours, LONGEST_STRIDE_HOURS)
    columns = [_RIDGE_BY_LEAD_TERM] * (1 + sample.features.shape[1] + of_places)
    columns += [_PREDICTOR_RIDGE_BY_LEAD_TERM] * of_predictors
    ridge = _RIDGE_DAYS / days * torch.tensor(columns).T.flatten()
    # The constant that all leads share is the climate, and is free.
    ridge[0] = 0
    return ridge


def _fitted_coefficients(
    sample: Sample, further: Floats, ridge: Tensor, spacing_km: float, step_mm: float, floor_mm: float
) -> Floats:
    """(lead term, logit, 1 + feature), from the sample and the made-up storms, whose `further` features are neutral."""
    prior, days = made_up_storms(spacing_km), len(sample.dates)
    of_rain = np.concatenate([sample.features, prior.features])
    features = np.hstack([of_rain, np.pad(further, [(0, len(prior.features)), (0, 0)])])
    amounts = np.concatenate([sample.observed_mm, _as_reported(prior.amount_mm, step_mm)])
    weights = np.concatenate([sample.weight / sample.weight.sum(), _PRIOR_DAYS / days * prior.weight])

    means, spreads = features.mean(axis=0, dtype=np.float64), features.std(axis=0, dtype=np.float64)
    means[of_rain.shape[1] :], spreads[of_rain.shape[1] :] = 0, _MAP_SPREAD
    design = _design_matrix((features - means) / spreads, np.concatenate([sample.lead_hours, prior.lead_hours]))
    fitted = _minimise(design, torch.from_numpy(amounts), torch.from_numpy(weights), ridge, step_mm, floor_mm)
    return _for_raw_features(fitted, means, spreads)


def _dry_shift(mixture: Mixture, sample: Sample) -> float:
    """Shrinking moves the overall chance of rain by a few percent, which even a short sample knows better.

    This is what to add to the first logit, so that the mean chance of rain is its frequency.
    """
    when_wet = replace(mixture, dry=torch.zeros_like(mixture.dry)).quick_exceedance([RAIN_MM])[0].numpy()
    shifts, dry_logits = np.linspace(-_LARGEST_SHIFT, _LARGEST_SHIFT, 101), mixture.dry.logit().numpy()
    weight = sample.trusted_weight
    expected = np.array([weight @ (when_wet * special.expit(-dry_logits - shift)) for shift in shifts])
    return float(shifts[np.abs(expected - weight @ sample.reaches(RAIN_MM)).argmin()])


@contextmanager
def _on_one_thread() -> Iterator[None]:
    """Its steps are too small to share, and at low priority threads spend their turns waiting for each other."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@_on_one_thread()
def _minimise(
    design: Tensor, amounts: Tensor, weights: Tensor, ridge: Tensor, step_mm: float, floor_mm: float
) -> Tensor:
    """The (column, logit) coefficients with the lowest weighted loss plus ridge penalty."""
    start = torch.zeros(design.shape[1], OUTPUTS)
    start[0] = torch.tensor(_FIRST_LOGITS)
    # The features are much alike. L-BFGS needs few steps only along directions in which they are unrelated.
    curvature = _LOSS_CURVATURE * ((design.T * weights) @ design).double() + torch.diag(2 * ridge)
    directions = torch.linalg.inv(torch.linalg.cholesky(curvature)).T.float()
    steps = torch.zeros_like(start, requires_grad=True)
    optimiser = torch.optim.LBFGS([steps], max_iter=_ITERATIONS, line_search_fn="strong_wolfe")

    def loss() -> Tensor:
        optimiser.zero_grad()
        coefficients = start + directions @ steps
        losses = negative_log_likelihood(
            design @ coefficients, amounts, limits=ParameterLimits(), power=0.5, step_mm=step_mm, floor_mm=floor_mm
        )
        # A float32 sum hides the last gains, and the search then stops early, at another place on each processor.
        total = losses.double() @ weights.double() + (ridge @ coefficients.square()).sum()
        total.backward()
        return total

    optimiser.step(loss)
    if not steps.isfinite().all():
        raise PqpfError("the regression's fit diverged; check the units of the forecasts and the observations")
    return start + directions @ steps.detach()


def _for_raw_features(fitted: Tensor, means: Floats, spreads: Floats) -> Floats:
    """(lead term, logit, 1 + feature), with the standardisation folded in."""
    standardised = fitted.double().numpy().reshape(LEAD_TERMS, -1, OUTPUTS).swapaxes(1, 2)
    slopes = standardised[..., 1:] / spreads
    constants = standardised[..., 0] - slopes @ means
    return np.concatenate([constants[..., None], slopes], axis=-1).round(6)


def chances(calibration: Calibration, sample: Sample) -> Floats:
    """(point, threshold): what the calibration's products would say at the sample's points."""
    features = sample.features
    if calibration.places:
        features = np.hstack([features, place_features(calibration.places, sample)])

    def by_fit(fit: Calibration | PredictorFit, features: Floats, lead_hours: Integers) -> Floats:
        design = _design_matrix(features, calibration.held_lead(lead_hours))
        mixture = _mixture(np.array(fit.coefficients), design, calibration.step_mm, calibration.floor_mm)
        return replace(mixture, tail=fit.tail).quick_exceedance(sample.thresholds_mm).numpy().T

    own = by_fit(calibration, features, sample.lead_hours)
    if predictors := calibration.predictors:
        # The best fit goes last, and so has the last word.
        for fit in reversed(predictors.fits):
            if (points := sample.has_predictors(each.definition for each in predictors.of(fit))).any():
                with_predictors = np.hstack([features, _predictor_features(predictors.of(fit), sample)])
                own[points] = by_fit(fit, with_predictors[points], sample.lead_hours[points])
    return with_reference(own, sample, calibration.reference_share)


def with_reference(own: Floats, sample: Sample, share: float) -> Floats:
    """(point, threshold) chances with this share of the reference's, where the sample has them."""
    return own + share * np.nan_to_num(sample.reference - own)


def _mixture(coefficients: Floats, design: Tensor, step_mm: float, floor_mm: float) -> Mixture:
    logits = torch.from_numpy(coefficients).float().transpose(0, 1).flatten(1) @ design.T
    return Mixture.from_logits(logits, step_mm=step_mm, floor_mm=floor_mm)


def _design_matrix(features: Floats, lead_hours: Integers) -> Tensor:
    """(point, column): each lead term times a constant and times each feature."""
    with_constant = np.column_stack([np.ones(len(features), np.float32), features])
    products = lead_terms(lead_hours.astype(np.float32))[:, :, None] * with_constant[:, None, :]
    return torch.from_numpy(products.reshape(len(features), -1).astype(np.float32))


def _as_reported(amount_mm: Floats, step_mm: float) -> Floats:
    """Rounded as the radar would. A radar without steps is taken to miss what would round to 0.0 mm."""
    if step_mm == 0:
        return np.where(amount_mm < 0.05, np.float32(0), amount_mm)
    return (np.rint(amount_mm / step_mm) * step_mm).astype(np.float32)

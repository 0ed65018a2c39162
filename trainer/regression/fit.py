"""Fitting the regression to a sample by maximum likelihood, shrunk towards the smoothed reference."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import torch
from scipy import special
from torch import Tensor

from pqpf_core.arrays import Floats, Integers
from pqpf_core.errors import PqpfError
from pqpf_core.method.limits import ParameterLimits
from pqpf_core.method.mixture import Mixture
from pqpf_core.method.neighbourhoods import SIGMAS_KM, feature_names
from pqpf_core.method.network import OUTPUTS
from pqpf_core.method.steps import find_floor, find_step
from pqpf_core.models.calibration import LEAD_TERMS, Calibration, lead_terms
from pqpf_core.windows import LONGEST_STRIDE_HOURS
from trainer.fitting.likelihood import negative_log_likelihood
from trainer.regression.prior import made_up_storms
from trainer.regression.samples import THRESHOLDS_MM, Sample

MOST_POINTS = 80_000
"""A larger sample is thinned, since more points from the same hours add time and little else."""

_PRIOR_DAYS = 0.07
"""The made-up storms weigh as much as this many real days. They are far wetter, so they still decide heavy rain."""

_RIDGE_DAYS = 0.02
"""Divided by the sample's days, the cost of a standardised coefficient of 1."""

_RIDGE_BY_LEAD_TERM = (1.0, 3.0, 9.0)
"""An effect that differs between leads needs more evidence than one that they share."""

_LARGEST_SHIFT = 0.15
"""Of the logit of a dry hour, in `_levelled`. Unbounded, a dry spell would undo the shrinking."""

_ITERATIONS = 40
_LOSS_CURVATURE = 0.1
"""Roughly the loss's second derivative by a logit. It sets only how quickly the fit converges."""

_FIRST_LOGITS = (1.0, 0.0, 0.0, 0.0, 0.0, 2.0)
"""Mostly dry, with one Gamma for light rain and one for heavy."""


def fit_regression(
    sample: Sample, spacing_km: float, *, step_mm: float | None = None, simulated: bool = False, period_hours: int = 1
) -> Calibration:
    """Without `step_mm`, the sample tells the step in which the radar reports."""
    wet_mm, days = sample.observed_mm[sample.observed_mm > 0], len(sample.dates)
    step_mm = find_step(wet_mm) if step_mm is None else step_mm
    floor_mm = find_floor(wet_mm, step_mm)
    spacing_km, (data_start, data_end) = round(spacing_km, 3), sample.period
    sample = sample.thinned(MOST_POINTS)
    prior = made_up_storms(spacing_km)
    features = np.concatenate([sample.features, prior.features])
    amounts = np.concatenate([sample.observed_mm, _as_reported(prior.amount_mm, step_mm)])
    prior_weight = np.full(len(prior.amount_mm), _PRIOR_DAYS / days / len(prior.amount_mm), np.float32)
    weights = np.concatenate([sample.weight / sample.weight.sum(), prior_weight])

    means, spreads = features.mean(axis=0, dtype=np.float64), features.std(axis=0, dtype=np.float64)
    design = _design_matrix((features - means) / spreads, np.concatenate([sample.lead_hours, prior.lead_hours]))
    # A day has fewer totals than hours, and so counts for less against the ridge.
    evidence = days / min(period_hours, LONGEST_STRIDE_HOURS)
    fitted = _minimise(design, torch.from_numpy(amounts), torch.from_numpy(weights), evidence, step_mm, floor_mm)
    calibration = Calibration(
        period_hours=period_hours,
        simulated=simulated,
        data_start=data_start,
        data_end=data_end,
        grid_spacing_km=spacing_km,
        step_mm=step_mm,
        floor_mm=floor_mm,
        sigmas_km=SIGMAS_KM,
        features=feature_names(SIGMAS_KM),
        coefficients=_for_raw_features(fitted, means, spreads).tolist(),
    )
    return _levelled(calibration, sample)


def _levelled(calibration: Calibration, sample: Sample) -> Calibration:
    """Shrinking moves the overall chance of rain by a few percent, which even a short sample knows better.

    So the constant of the first logit is shifted until the lowest threshold's mean chance is its frequency.
    """
    mixture, events = _mixture(calibration, sample), sample.weight @ sample.events[:, 0]
    when_wet = replace(mixture, dry=torch.zeros_like(mixture.dry)).quick_exceedance(THRESHOLDS_MM[:1])[0].numpy()
    shifts, dry_logits = np.linspace(-_LARGEST_SHIFT, _LARGEST_SHIFT, 101), mixture.dry.logit().numpy()
    expected = np.array([sample.weight @ (when_wet * special.expit(-dry_logits - shift)) for shift in shifts])
    coefficients = np.array(calibration.coefficients)
    coefficients[0, 0, 0] += shifts[np.abs(expected - events).argmin()]
    return Calibration.model_validate(dict(calibration) | {"coefficients": coefficients.round(6).tolist()})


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
def _minimise(design: Tensor, amounts: Tensor, weights: Tensor, days: float, step_mm: float, floor_mm: float) -> Tensor:
    """The (column, logit) coefficients with the lowest weighted loss plus ridge penalty."""
    ridge = _RIDGE_DAYS / days * torch.tensor(_RIDGE_BY_LEAD_TERM).repeat_interleave(design.shape[1] // LEAD_TERMS)
    # The constant that all leads share is the climate, and is free.
    ridge[0] = 0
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
        total = losses @ weights + (ridge @ coefficients.square()).sum()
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
    own = _mixture(calibration, sample).quick_exceedance(THRESHOLDS_MM).numpy().T
    return own + calibration.reference_share * (sample.reference - own)


def _mixture(calibration: Calibration, sample: Sample) -> Mixture:
    coefficients = torch.tensor(calibration.coefficients).transpose(0, 1).flatten(1)
    logits = coefficients @ _design_matrix(sample.features, sample.lead_hours).T
    return Mixture.from_logits(logits, step_mm=calibration.step_mm, floor_mm=calibration.floor_mm)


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

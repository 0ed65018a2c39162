"""What a sample says of a fit: its scores on days that it has not seen."""

from collections.abc import Callable, Mapping

import numpy as np

from pqpf_core.arrays import Floats, Mask
from pqpf_core.hours.observed import VERIFICATION_QUALITY
from pqpf_core.models.calibration import Calibration
from pqpf_core.models.card import Score
from trainer.fitting.survey import TooLittleDataError
from trainer.regression.fit import chances
from trainer.regression.samples import Sample
from trainer.regression.storms import FEWEST_STORMS, count_storms
from trainer.verdicts import BASE_RATE, REFERENCE

_FOLDS = 3
_POINTS_FOR_A_TRIAL = 15_000
"""Fewer than the final fit has. That saves most of the time, and can only understate its skill."""

_LARGEST_REFERENCE_SHARE = 0.5
_SHARE_FOR_EACH_LACKING_STORM = 0.07
"""With under `FEWEST_STORMS`, the held-out days can flatter a fit by luck, and no longer decide alone."""

_MOST_SHARE_FOR_SAFETY = 0.2
"""Above what those days ask for. Even a few show a model whose reference is badly biased."""

_STORMS_OF_A_LONG_FIT = 30
"""From here on hours go without the reference, which then gains them next to nothing and takes time."""


def cross_validated(
    sample: Sample, fit: Callable[[Sample], Calibration], most_points: int = _POINTS_FOR_A_TRIAL
) -> Floats:
    """(point, threshold) chances, each from a fit without the point's day. Every third day is left out at once."""
    fold = np.unique(sample.day, return_inverse=True)[1] % _FOLDS
    found = np.empty_like(sample.reference)
    for held_out in (fold == number for number in np.unique(fold)):
        found[held_out] = chances(fit(sample[~held_out].thinned(most_points)), sample[held_out])
    return found


def best_reference_share(sample: Sample, held_out: Floats, period_hours: int) -> float:
    """How much of the reference to mix into these chances, for the lowest Brier score.

    A fit to a few storms misjudges the one that it has not seen.
    """
    storms = count_storms(sample)[0]
    if period_hours == 1 and storms >= _STORMS_OF_A_LONG_FIT:
        return 0.0
    if period_hours > 1:
        # A storm fills many hours, but only a total or two.
        storms /= 2
    towards_reference, weight = np.nan_to_num(sample.reference - held_out), sample.weight.astype(np.float64)
    gain = (weight @ (towards_reference * (sample.events - held_out))).sum()
    for_the_trials = gain / max((weight @ np.square(towards_reference)).sum(), 1e-12)
    # The final fit has more days than a trial, and needs that much less help.
    by_the_trials = for_the_trials * (_FOLDS - 1) / _FOLDS
    for_safety = min(_SHARE_FOR_EACH_LACKING_STORM * (FEWEST_STORMS - storms), for_the_trials + _MOST_SHARE_FOR_SAFETY)
    share = max(by_the_trials, for_safety)
    return round(float(np.clip(share, 0, _LARGEST_REFERENCE_SHARE)), 2)


def biases(sample: Sample, held_out: Floats) -> Floats:
    """By threshold, the mean chance over the observed frequency. Infinite for one that was never reached."""
    weight = sample.weight.astype(np.float64) * sample.is_verifiable
    with np.errstate(divide="ignore", invalid="ignore"):
        return (weight @ held_out) / (weight @ sample.events)


def sample_scores(sample: Sample, methods: Mapping[str, Floats]) -> list[Score]:
    """The Brier scores of these (point, threshold) chances, of the reference and of the base rate, over all leads."""
    if not sample.is_verifiable.any():
        raise TooLittleDataError(
            f"no observation has a quality index of {VERIFICATION_QUALITY} or more, to test a fit on"
        )
    is_scored = sample.is_verifiable[:, None] & ~np.isnan(sample.reference)
    weight = sample.weight.astype(np.float64)[:, None] * is_scored
    points = weight.sum(axis=0)

    def mean(values: Floats | Mask) -> Floats:
        return np.nansum(weight * values, axis=0) / np.maximum(points, 1e-12)

    briers = {name: mean(np.square(p - sample.events)) for name, p in {**methods, REFERENCE: sample.reference}.items()}
    frequency = mean(sample.events)
    briers[BASE_RATE] = frequency * (1 - frequency)
    distinct_events = _is_shortest_lead_of_its_hour(sample) @ (weight * sample.events)
    return [
        Score(
            lead_hours=None,
            threshold_mm=threshold,
            points=round(points[number]),
            events=round(distinct_events[number]),
            brier={name: brier[number] for name, brier in briers.items()},
        )
        for number, threshold in enumerate(sample.thresholds_mm)
        if points[number] > 0
    ]


def _is_shortest_lead_of_its_hour(sample: Sample) -> Mask:
    """Several leads forecast one observed hour, whose events must count once."""
    hours, hour_of_point = np.unique(sample.valid_hour, return_inverse=True)
    shortest = np.full(len(hours), sample.lead_hours.max())
    np.minimum.at(shortest, hour_of_point, sample.lead_hours)
    return sample.lead_hours == shortest[hour_of_point]

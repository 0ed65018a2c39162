"""What a sample says of a fit: its scores on days that it has not seen."""

from collections.abc import Callable, Mapping

import numpy as np

from pqpf_core.arrays import Floats, Mask
from pqpf_core.hours.observed import VERIFICATION_QUALITY
from pqpf_core.models.calibration import Calibration
from pqpf_core.models.card import Score
from trainer.fitting.survey import TooLittleDataError
from trainer.regression.fit import chances
from trainer.regression.samples import THRESHOLDS_MM, Sample
from trainer.verdicts import BASE_RATE, REFERENCE

_FOLDS = 3
_POINTS_FOR_A_TRIAL = 15_000
"""Fewer than the final fit has. That saves most of the time, and can only understate its skill."""

_LARGEST_REFERENCE_SHARE = 0.5
_USUAL_SHARE, _USUAL_SHARE_DAYS = 0.3, 4
"""A few days tell the share poorly, so it is drawn towards one that has served well, as if by so many more days."""


def cross_validated(sample: Sample, fit: Callable[[Sample], Calibration]) -> Floats:
    """(point, threshold) chances, each from a fit without the point's day. Every third day is left out at once."""
    fold = np.unique(sample.day, return_inverse=True)[1] % _FOLDS
    found = np.empty_like(sample.reference)
    for held_out in (fold == number for number in np.unique(fold)):
        found[held_out] = chances(fit(sample[~held_out].thinned(_POINTS_FOR_A_TRIAL)), sample[held_out])
    return found


def best_reference_share(sample: Sample, held_out: Floats) -> float:
    """How much of the reference to mix into these chances, for the lowest Brier score.

    A few days have few totals, and a fit to them misjudges the storm that it has not seen.
    """
    towards_reference, weight = sample.reference - held_out, sample.weight.astype(np.float64)
    gain = (weight @ (towards_reference * (sample.events - held_out))).sum()
    best = gain / max((weight @ np.square(towards_reference)).sum(), 1e-12)
    shares, days = (np.clip(best, 0, _LARGEST_REFERENCE_SHARE), _USUAL_SHARE), (len(sample.dates), _USUAL_SHARE_DAYS)
    return round(float(np.average(shares, weights=days)), 2)


def sample_scores(sample: Sample, methods: Mapping[str, Floats]) -> list[Score]:
    """The Brier scores of these (point, threshold) chances, of the reference and of the base rate, over all leads."""
    weight = sample.weight.astype(np.float64) * sample.is_verifiable
    if (points := weight.sum()) == 0:
        raise TooLittleDataError(
            f"no observation has a quality index of {VERIFICATION_QUALITY} or more, to test a fit on"
        )
    briers = {name: weight @ np.square(p - sample.events) / points for name, p in methods.items()}
    briers[REFERENCE] = weight @ np.square(sample.reference - sample.events) / points
    frequency = weight @ sample.events / points
    briers[BASE_RATE] = frequency * (1 - frequency)
    distinct_events = (weight * _is_shortest_lead_of_its_hour(sample)) @ sample.events
    return [
        Score(
            lead_hours=None,
            threshold_mm=threshold,
            points=round(points),
            events=round(distinct_events[number]),
            brier={name: brier[number] for name, brier in briers.items()},
        )
        for number, threshold in enumerate(THRESHOLDS_MM)
    ]


def _is_shortest_lead_of_its_hour(sample: Sample) -> Mask:
    """Several leads forecast one observed hour, whose events must count once."""
    hours, hour_of_point = np.unique(sample.valid_hour, return_inverse=True)
    shortest = np.full(len(hours), sample.lead_hours.max())
    np.minimum.at(shortest, hour_of_point, sample.lead_hours)
    return sample.lead_hours == shortest[hour_of_point]
